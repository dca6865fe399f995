"""Runs on one measurement that differ in γ, in p/n or in the design of S. They share a baseline, and run in batches."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from ..core.errors import InputError, unknown
from ..nullspace import DESIGNS, LEARNED_P_RATIOS, designs_for
from ..problems.experiment import Experiment
from ..problems.posing import OwnWeights, pose, simulate
from ..problems.problem import Problem
from ..problems.source import Source
from ..solve import BatchItem, Monitor, Result, Trace, batch_size, choose, initial_method, iterate, run_batch
from .scores import reference_of

GAMMAS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
MOST_POINTS = 64


@dataclass(frozen=True)
class Point:
    """One run of a sweep. PSNR and SSIM are those of its last iterate, or None if it diverged."""

    value: float
    experiment: Experiment
    psnr: float | None
    ssim: float | None
    baseline_psnr: float
    """The baseline at its best iteration."""
    g_relative_error: float | None
    coverage: float | None
    curve: tuple[float, ...] = ()
    """The PSNR at each iteration."""
    baseline_curve: tuple[float, ...] = ()


def sweep(
    experiment: Experiment,
    image: Tensor | np.ndarray | Source,
    over: str = "gamma",
    values: Sequence[float] | None = None,
    weights: OwnWeights = (),
) -> Iterator[Point]:
    """Run NPN for many values of one setting, in batches that share a baseline.

    Args:
        experiment, weights: As for `simulate`.
        image: (C, H, W) in [0, 1]; or a `Source`, which has its own weights.
        over: `gamma` or `p_ratio`.
        values: Up to 64. By default, a range that suits.

    Yields:
        For each value a point, with `value`, `experiment`, `psnr`, `ssim`, `baseline_psnr`, `g_relative_error` and
        `coverage`.

    Example:
        >>> points = npn.sweep(npn.Experiment(npn.MRI(), size=32), npn.load_sample("brain-axial"), values=[0.01, 1])
        >>> [point.value for point in points]
        [0.01, 1.0]
    """
    problem = image.problem(experiment) if isinstance(image, Source) else simulate(experiment, image, weights)
    yield from filter(None, sweep_problem(problem, experiment, over, values))


def sweep_problem(
    problem: Problem, experiment: Experiment, over: str, values: Sequence[float] | None = None
) -> Iterator[Point | None]:
    """A point for each value, and a None after each iteration, so that a caller can stop or share the processor."""
    reference_of(problem)
    method = initial_method(experiment, problem)
    variants = _variants(problem, method.pinned(experiment), over, values)
    items, baseline = [BatchItem(problem, method.baseline)], tuple[float, ...]()
    while variants:  # a batch at a time, so that the first points come early and few S are held at once
        count = batch_size(problem) - len(items)
        batch, variants = variants[:count], variants[count:]
        for variant in batch:
            posed = _with_s_of(variant, problem)
            items.append(BatchItem(posed, (yield from choose(initial_method(variant, posed), posed)).npn))
        outcomes = yield from run_batch(method, items, ["psnr"])
        baseline = baseline or tuple(outcomes[0].curves[0].tolist())
        for variant, item, outcome in zip(batch, items[-len(batch) :], outcomes[-len(batch) :], strict=True):
            (side,), curve = Monitor(item.problem)(outcome.x), tuple(outcome.curves[0].tolist())
            scores = (None, None) if side.diverged else (side.psnr, side.ssim)
            of_s = (item.problem.g_relative_error, item.problem.coverage)
            yield Point(getattr(variant, over), variant, *scores, max(baseline), *of_s, curve, baseline)
        items = []


def _variants(problem: Problem, experiment: Experiment, over: str, values: Sequence[float] | None) -> list[Experiment]:
    if over not in ("gamma", "p_ratio"):
        raise unknown("setting to sweep", over, ("gamma", "p_ratio"))
    if over == "p_ratio":
        experiment = experiment.replace(s_design=experiment.s_design or experiment.task.small_design)
        if not DESIGNS[experiment.design].sized:
            sized = ", ".join(name for name in designs_for(experiment.task) if DESIGNS[name].sized)
            raise InputError(f"The {experiment.design} design has no p/n to sweep. Choose one of: {sized}.")
    values = _usual_values(problem, experiment, over) if values is None else list(values)
    if not 0 < len(values) <= MOST_POINTS:
        raise InputError(f"A sweep takes 1 to {MOST_POINTS} values, not {len(values)}.")
    return [experiment.replace(**{over: value}) for value in values]


def _usual_values(problem: Problem, experiment: Experiment, over: str) -> Sequence[float]:
    if over == "gamma":
        return GAMMAS
    if experiment.design == "learned":
        return LEARNED_P_RATIOS
    most = math.floor(1000 * problem.H.room / math.prod(problem.H.shape)) / 1000
    return sorted({*(p for p in (0.05, 0.1, 0.2, 0.3, 0.5, 0.7) if p < 0.9 * most), min(most, 1.0)})


def _with_s_of(experiment: Experiment, problem: Problem) -> Problem:
    """The same H and y, with the S that `experiment` names."""
    if (problem.experiment.design, problem.experiment.p_ratio) == (experiment.design, experiment.p_ratio):
        return problem
    has_same_g = "learned" not in (experiment.design, problem.experiment.design)
    return pose(experiment, problem, problem.weights, image=problem.f_image if has_same_g else None)


@dataclass(frozen=True)
class Designs:
    """Runs with several designs of S, by name."""

    results: dict[str, Result]
    refused: dict[str, str]
    """Why each of the other designs cannot serve this measurement."""


def side_by_side(problem: Problem, experiment: Experiment, designs: Sequence[str]) -> Iterator[Designs | None]:
    """Run the designs in step, and yield their growing results after each iteration, or None for a pause.

    A γ that is given as a number, and tuned values, apply only to the experiment's own design.
    """
    reference_of(problem)
    if not designs:
        raise InputError("Tick at least one design.")
    shared, shown = initial_method(experiment, problem), Designs({}, {})
    for design in dict.fromkeys(designs):
        variant = shared.pinned(experiment).replace(s_design=design)
        if design != experiment.design:
            variant = variant.replace(gamma=None if isinstance(variant.gamma, float) else variant.gamma, tuned=None)
        try:
            posed = _with_s_of(variant, problem)
        except InputError as error:
            shown.refused[design] = str(error)
            continue
        method = replace((yield from choose(initial_method(variant, posed), posed)), baseline=shared.baseline)
        shown.results[design] = Result(posed, method, Trace(method.baseline), Trace(method.npn))
    if not (results := [*shown.results.values()]):
        raise InputError(next(iter(shown.refused.values())))
    items = [BatchItem(result.problem, result.method.npn) for result in results]
    monitors = [Monitor(result.problem) for result in results]
    for x in iterate(shared, [BatchItem(results[0].problem, shared.baseline), *items]):
        for place, (result, monitor) in enumerate(zip(results, monitors, strict=True), 1):
            result.add(*monitor(x[[0, place]]))
        yield shown
