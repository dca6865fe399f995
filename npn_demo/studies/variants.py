"""Runs on one measurement that differ in γ, in p/n or in the design of S. They share a baseline, and run in batches."""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass

from torch import Tensor

from ..core.errors import InputError, unknown
from ..core.metrics import psnr
from ..nullspace.designs import DESIGNS, LEARNED_P_RATIOS
from ..problems.experiment import Experiment
from ..problems.posing import pose
from ..problems.problem import Problem
from ..solve import choice
from ..solve.defaults import sides
from ..solve.diagnostics import Monitor
from ..solve.engine import Lane, iterate
from ..solve.methods import method_on
from ..solve.results import Result
from ..solve.running import check_finite, make_frame
from ..solve.trace import Trace

GAMMAS = (0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0)
MOST_POINTS = 64
_PIXELS_A_BATCH = 5 * 128 * 128


@dataclass(frozen=True)
class Point:
    """One run of a sweep. PSNR and SSIM are those of its last iterate; they are None if it diverged."""

    value: float
    experiment: Experiment
    psnr: float | None
    ssim: float | None
    baseline_psnr: float
    """The baseline at its best iteration."""
    g_relative_error: float | None
    coverage: float | None
    curve: tuple[float, ...] = ()
    """PSNR at each iteration."""
    baseline_curve: tuple[float, ...] = ()


def reference_of(problem: Problem) -> Tensor:
    if problem.reference is None:
        raise InputError(
            "This needs the ground truth, and a measurement has none. Choose an image in Explore, "
            "or load a fully sampled scan and undersample it."
        )
    return problem.reference


def with_another_s(problem: Problem, experiment: Experiment) -> Problem:
    """The same H and y, with the S that `experiment` names."""
    if (problem.experiment.design, problem.experiment.p_ratio) == (experiment.design, experiment.p_ratio):
        return problem
    return pose(experiment, problem, problem.weights)


def npn_lane(problem: Problem, method: Experiment) -> Generator[None, None, Lane]:
    """NPN's settings on this problem, with a pause after each iteration that choosing γ takes."""
    yield from choice.steps(problem, method)
    return Lane(problem, choice.settings_for(problem, method)[1])


def _usual_values(problem: Problem, experiment: Experiment, over: str) -> Sequence[float]:
    if over == "gamma":
        return GAMMAS
    if experiment.design == "learned":
        return LEARNED_P_RATIOS
    most = math.floor(1000 * problem.H.room / math.prod(problem.H.shape)) / 1000
    return sorted({*(p for p in (0.05, 0.1, 0.2, 0.3, 0.5, 0.7) if p < 0.9 * most), min(most, 1.0)})


def sweep_problem(
    problem: Problem, method: Experiment, over: str, values: Sequence[float] | None = None
) -> Iterator[Point | None]:
    """A point for each value, and a None after each iteration, so that a caller can stop or share the processor."""
    experiment, reference = method_on(problem, method), reference_of(problem)
    if over not in ("gamma", "p_ratio"):
        raise unknown("setting to sweep", over, ("gamma", "p_ratio"))
    if over == "p_ratio":
        experiment = experiment.replace(s_design=experiment.s_design or experiment.task.small_design)
    if over == "p_ratio" and not DESIGNS[experiment.design].sized:
        sized = ", ".join(name for name in experiment.task.designs if DESIGNS[name].sized)
        raise InputError(f"The {experiment.design} design has no p/n to sweep. Choose one of: {sized}.")
    values = _usual_values(problem, experiment, over) if values is None else list(values)
    if not 0 < len(values) <= MOST_POINTS:
        raise InputError(f"A sweep takes 1 to {MOST_POINTS} values, not {len(values)}.")
    waiting: list[Experiment | None] = [None, *(experiment.replace(**{over: value}) for value in values)]
    size = max(2, _PIXELS_A_BATCH // problem.linear.numel())
    for start in range(0, len(waiting), size):
        batch, lanes, rows = waiting[start : start + size], [], []
        for each in batch:  # None is the baseline
            lanes.append(
                (yield from npn_lane(with_another_s(problem, each), each))
                if each
                else Lane(problem, sides(experiment, problem)[0])
            )
        for x in iterate(experiment, lanes):
            rows.append(psnr(problem.shown(x), reference).nan_to_num(0).tolist())
            yield None
        for each, lane, last, curve in zip(batch, lanes, x.split(1), zip(*rows, strict=True), strict=True):
            if each is None:
                baseline = curve
                continue
            (side,), posed = Monitor(lane.problem)(last), lane.problem
            final, similarity = (None, None) if side.diverged else (side.psnr, side.ssim)
            figures = (final, similarity, max(baseline), posed.g_relative_error, posed.coverage)
            yield Point(getattr(each, over), each, *figures, curve, baseline)


@dataclass(frozen=True)
class Designs:
    results: dict[str, Result]
    refused: dict[str, str]
    """Why each of the other designs cannot serve this measurement."""


def side_by_side(problem: Problem, method: Experiment, designs: Sequence[str]) -> Iterator[Designs | None]:
    """A growing result for each design, after each iteration. A γ given as a number is for the problem's own design."""
    experiment, shown = method_on(problem, method), Designs({}, {})
    reference_of(problem)
    if not designs:
        raise InputError("Tick at least one design.")
    baseline_knobs, lanes = sides(experiment, problem)[0], []
    for design in dict.fromkeys(designs):
        each = experiment.replace(s_design=design)
        if design != experiment.design:
            each = each.replace(gamma=None if isinstance(each.gamma, float) else each.gamma, tuned=None)
        try:
            posed = with_another_s(problem, each)
        except InputError as error:
            shown.refused[design] = str(error)
            continue
        lanes.append((yield from npn_lane(posed, each)))
        shown.results[design] = Result(posed, each, Trace(baseline_knobs), Trace(lanes[-1].knobs))
    if not lanes:
        raise InputError(next(iter(shown.refused.values())))
    monitors = [Monitor(lane.problem) for lane in lanes]
    for iteration, x in enumerate(iterate(experiment, [Lane(lanes[0].problem, baseline_knobs), *lanes]), 1):
        for place, (result, monitor) in enumerate(zip(shown.results.values(), monitors, strict=True), 1):
            baseline, npn = monitor(x[[0, place]])
            check_finite(iteration, baseline, npn)
            result.add(make_frame(result, baseline, npn))
        yield shown
