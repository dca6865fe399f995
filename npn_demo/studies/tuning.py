"""`evaluate --tune`: the same search for each side's best settings on a few images."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solve import Method, initial_method
from ..solvers import SOLVERS, Knob, Knobs
from .scores import curves

_FACTORS = (2.5, 1.4, 1.18)
"""The sizes of the search's steps, from coarse to fine. Chosen by hand."""
_LEAST_GAIN = 0.01
"""The dB that a step must gain."""


def tuning_score(last: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """What tuning maximises: the last PSNR, less half of any fall from the peak, so that no side is tuned to drift."""
    return last - 0.5 * (peak - last)


def search(
    quality: Callable[[Knobs], float], start: Knobs, knobs: Mapping[str, Knob], factors: Sequence[float] = _FACTORS
) -> Knobs:
    """Coordinate ascent on `quality`, over the settings in `knobs`, with steps of each of `factors` in turn."""
    seen: dict[tuple[float, ...], float] = {}

    def value(point: Knobs) -> float:
        if (key := tuple(point.values())) not in seen:
            seen[key] = quality(point)
        return seen[key]

    def climb(point: Knobs, name: str, factor: float) -> Knobs:
        for ratio in (factor, 1 / factor):
            origin = point
            while value(moved := point | {name: knobs[name].moved(point[name], ratio)}) >= value(point) + _LEAST_GAIN:
                point = moved
            if point is not origin:
                break
        return point

    best = start
    for factor in factors:
        for _ in range(2):
            before = best
            for name in knobs:
                best = climb(best, name, factor)
            if best is before:
                break
    return best


def tune(experiment: Experiment, problems: Sequence[Problem]) -> Method:
    """The method whose settings score best on `problems`, starting from the defaults. What the user gave is kept.

    A switch, such as cycle spinning, is on for both sides or for neither, whichever does better for the two together.
    """
    method = initial_method(experiment, problems[0])
    solver, baseline, npn = SOLVERS[method.solver], method.baseline, method.npn

    def quality(knobs: Knobs) -> float:
        (psnr,) = curves(method, problems, [knobs] * len(problems))
        return float(tuning_score(psnr[-1], psnr.max(axis=0)).mean())

    def free(side: str) -> dict[str, Knob]:
        given = {name for name, origin in method.origins._asdict().items() if origin == "user"}
        knobs = sorted(solver.free_knobs(side).items(), key=lambda item: item[0] != "gamma")  # γ matters most
        return {name: knob for name, knob in knobs if name not in given}

    for name in () if callable(method.denoiser) else solver.switches:
        off, on = ((baseline | {name: value}, npn | {name: value}) for value in (0.0, 1.0))
        gained = np.mean([quality(side) for side in on]) - np.mean([quality(side) for side in off])
        baseline, npn = on if gained > solver.knobs[name].price else off
    return replace(method, baseline=search(quality, baseline, free("baseline")), npn=search(quality, npn, free("npn")))
