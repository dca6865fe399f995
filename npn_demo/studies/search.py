"""The search that tunes both sides alike."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solve.defaults import sides
from ..solve.methods import method_on
from ..solvers import SOLVERS
from ..solvers.base import GAMMA, Knob, Knobs
from .evaluation import curves

FACTORS = (2.5, 1.4, 1.18)


def search(
    quality: Callable[[Knobs], float], start: Knobs, knobs: Mapping[str, Knob], factors: Sequence[float] = FACTORS
) -> Knobs:
    """Climb along one setting at a time, by each of `factors` in turn, while a step gains 0.01 dB."""
    seen: dict[tuple[float, ...], float] = {}

    def value(point: Knobs) -> float:
        if (key := tuple(point.values())) not in seen:
            seen[key] = quality(point)
        return seen[key]

    def climb(point: Knobs, name: str, factor: float) -> Knobs:
        for ratio in (factor, 1 / factor):
            origin = point
            while True:
                moved = knobs[name].moved(point[name], ratio)
                if value(trial := {**point, name: moved}) < value(point) + 0.01:
                    break
                point = trial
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


def tune(
    experiment: Experiment, problems: Sequence[Problem], factors: Sequence[float] = FACTORS
) -> tuple[Knobs, Knobs]:
    """The same search for each side, from its present defaults.

    Both are judged at their last iteration, less any fall from their peak, so that neither is tuned into drifting.
    A switch, such as cycle spinning, is on for both or for neither, whichever does better for the two together.
    """
    experiment = method_on(problems[0], experiment)
    baseline, npn = sides(experiment, problems[0])
    knobs = SOLVERS[experiment.solver].knobs
    switches = [name for name, knob in knobs.items() if knob.is_switch and not callable(experiment.denoiser)]
    free = {name: knob for name, knob in knobs.items() if not knob.is_switch and knob.low < knob.high}
    if experiment.strength is not None:
        free.pop("strength", None)

    def quality(knobs: Knobs) -> float:
        each = curves(experiment, problems, knobs, with_ssim=False)[0]
        return float(np.mean(2 * each[-1] - each.max(axis=0)))

    gamma = {} if isinstance(experiment.gamma, float) else {"gamma": GAMMA}
    for name in switches:
        off, on = ((baseline | {name: value}, npn | {name: value}) for value in (0.0, 1.0))
        gained = np.mean([quality(side) for side in on]) - np.mean([quality(side) for side in off])
        baseline, npn = on if gained > knobs[name].price else off
    return search(quality, baseline, free, factors), search(quality, npn, gamma | free, factors)
