"""Many runs on one image that differ in γ, in p/n or in the design of S, computed in batches."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from .defaults import sides
from .diagnostics import Monitor
from .engine import Lane, iterate
from .errors import InputError, unknown
from .experiment import Experiment
from .metrics import psnr
from .nullspace.designs import DESIGNS, LEARNED_P_RATIOS, room
from .own_weights import OwnWeights
from .problem import Problem, simulate
from .results import Result, Trace
from .running import check_finite, make_frame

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


def sweep_values(experiment: Experiment, problem: Problem, over: str) -> Sequence[float]:
    if over == "gamma":
        return GAMMAS
    if experiment.design == "learned":
        return LEARNED_P_RATIOS
    most = math.floor(1000 * room(problem.H) / math.prod(problem.H.shape)) / 1000
    return sorted({*(p for p in (0.05, 0.1, 0.2, 0.3, 0.5, 0.7) if p < 0.9 * most), min(most, 1.0)})


def sweep_steps(
    experiment: Experiment, image: Tensor | np.ndarray, over: str, values: Sequence[float] | None, weights: OwnWeights
) -> Iterator[Point | None]:
    """As `sweep`, with a None after each iteration, so that a caller can stop or share the processor."""
    if over not in ("gamma", "p_ratio"):
        raise unknown("setting to sweep", over, ("gamma", "p_ratio"))
    if over == "p_ratio" and not DESIGNS[experiment.design].sized:
        sized = ", ".join(name for name in experiment.task.designs if DESIGNS[name].sized)
        raise InputError(f"The {experiment.design} design has no p/n to sweep. Choose one of: {sized}.")
    problem = simulate(experiment, image, weights)
    values = sweep_values(experiment, problem, over) if values is None else list(values)
    if not 0 < len(values) <= MOST_POINTS:
        raise InputError(f"A sweep takes 1 to {MOST_POINTS} values, not {len(values)}.")
    experiments = [experiment.replace(**{over: value}) for value in values]
    own, truth = list(problem.weights.values()), problem.truth
    assert truth is not None
    waiting: list[Experiment | None] = [None, *experiments]  # None is the baseline, which all points share
    size, best = max(2, _PIXELS_A_BATCH // truth.numel()), -math.inf
    for start in range(0, len(waiting), size):
        batch = waiting[start : start + size]
        lanes = [
            Lane(problem, sides(experiment)[0])
            if each is None
            else Lane(problem if over == "gamma" else simulate(each, truth[0], own), sides(each, problem.weights)[1])
            for each in batch
        ]
        for x in iterate(experiment, lanes):
            if start == 0:
                best = max(best, psnr(x[:1], truth).nan_to_num(0).item())
            yield None
        for each, lane, last in zip(batch, lanes, x.split(1), strict=True):
            if each is not None:
                yield _point(getattr(each, over), each, lane.problem, last, best)


def _point(value: float, experiment: Experiment, problem: Problem, x: Tensor, baseline_psnr: float) -> Point:
    (side,) = Monitor(problem)(x)
    quality = (None, None) if side.diverged else (side.psnr, side.ssim)
    return Point(value, experiment, quality[0], quality[1], baseline_psnr, problem.g_relative_error, problem.coverage)


def sweep(
    experiment: Experiment,
    image: Tensor | np.ndarray,
    over: str = "gamma",
    values: Sequence[float] | None = None,
    weights: OwnWeights = (),
) -> Iterator[Point]:
    """One point for each value of `gamma` or `p_ratio`, as its batch finishes."""
    return (point for point in sweep_steps(experiment, image, over, values, weights) if point is not None)


def side_by_side(
    experiment: Experiment, image: Tensor, designs: Sequence[str], weights: OwnWeights = ()
) -> Iterator[dict[str, Result]]:
    """A growing result for each design, after each iteration. All share one baseline, and each has its tuned γ."""
    if not designs:
        raise InputError("Tick at least one design.")
    results = {}
    for design in dict.fromkeys(designs):
        each = experiment.replace(s_design=design, gamma=experiment.gamma if design == experiment.design else None)
        problem = simulate(each, image, weights)
        baseline_knobs, npn_knobs = sides(each, problem.weights)
        results[design] = Result(problem, each, Trace(baseline_knobs), Trace(npn_knobs))
    first = next(iter(results.values()))
    lanes = [Lane(first.problem, first.baseline.settings), *(Lane(r.problem, r.npn.settings) for r in results.values())]
    monitors = [Monitor(result.problem) for result in results.values()]
    for iteration, x in enumerate(iterate(experiment, lanes), 1):
        for lane, (result, monitor) in enumerate(zip(results.values(), monitors, strict=True), 1):
            baseline, npn = monitor(x[[0, lane]])
            check_finite(iteration, baseline, npn)
            result.add(make_frame(result, baseline, npn))
        yield results
