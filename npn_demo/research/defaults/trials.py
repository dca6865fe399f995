"""Solves one problem with many settings around the present defaults, and records how well each does."""

import math
from typing import TypedDict

import numpy as np

from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...solve import Model, initial_method
from ...solve.defaults import SIDES
from ...solve.features import Features, features_for
from ...solvers import GAMMA, SOLVERS, Knobs, offered
from ...studies.scores import curves
from ...studies.tuning import tuning_score
from .cases import one_of

BEST_PSNR = 50.0
"""Beyond this, two 8-bit pictures are the same."""
_MAIN_SOLVERS = ("pnp-fista", "pnp-admm")
_SPREADS = {"gamma": 1.8, "strength": 0.7, "fall": 0.6, "taper": 0.4, "zeta": 0.5, "pull": 0.5}
"""The standard deviation of a setting's logarithm in the first round, where that is not 0.8. Chosen by hand."""
_ROUNDS = (1.0, 0.65, 0.4)
"""Each round's share of that spread."""


class Trial(TypedDict):
    """The runs of one side of one solver on one problem: a line of the log."""

    solver: str
    side: str
    features: Features
    settings: list[list[float]]
    """For each run, the values of `free_knobs`."""
    last: list[float]
    peak: list[float]
    """Each run's PSNR at its last iteration, and at its best."""


def score(last: np.ndarray, peak: np.ndarray) -> np.ndarray:
    """`tuning_score`, with PSNRs over `BEST_PSNR` counted as that."""
    return tuning_score(np.minimum(last, BEST_PSNR), np.minimum(peak, BEST_PSNR))


def draw_solvers(problem: Problem, rng: np.random.Generator, solver: str | None = None) -> list[Experiment]:
    """Requests for `solver`; or else for both main solvers, and sometimes a third choice. DIP is too slow to draw."""
    asked = [{"solver": name} for name in ((solver,) if solver else _MAIN_SOLVERS)]
    if solver is None and rng.random() < 0.3:
        tunable = [name for name in offered(problem.task.family) if name != "dip" and SOLVERS[name].knobs]
        rest = [{"solver": name} for name in tunable if name not in _MAIN_SOLVERS] * 2
        denoised = [name for name in tunable if "denoiser" in SOLVERS[name].uses]
        rest += [{"solver": name, "denoiser": denoiser} for name in denoised for denoiser in ("wavelets", "tv")]
        asked.append(one_of(rest, rng))
    return [problem.experiment.solved_by(**settings, warm_start="off") for settings in asked]


def run_trials(
    problem: Problem, experiment: Experiment, model: Model, runs: int, rng: np.random.Generator
) -> list[Trial]:
    """Try each side with three rounds of `runs` random settings, each round drawn around the best so far.

    The fit needs the loss all around the best settings. `--tune`'s coordinate ascent would sample it only along axes.
    """
    method = initial_method(experiment, problem, model=model)
    features = features_for(problem, method.solver, method.denoiser, method.warm_start)
    tried: dict[str, list[Knobs]] = {side: [] for side in SIDES}
    found = {side: np.empty((2, 0)) for side in SIDES}
    parents = {"baseline": [method.baseline], "npn": [method.npn]}
    for spread in _ROUNDS:
        drawn = {
            side: [
                _varied(
                    parents[side][run % len(parents[side])], method.solver, side, spread * bool(tried[side] or run), rng
                )
                for run in range(runs)
            ]
            for side in SIDES
        }
        (psnr,) = curves(method, [problem] * 2 * runs, drawn["baseline"] + drawn["npn"])
        for side, curve in zip(SIDES, np.split(psnr, 2, axis=1), strict=True):
            tried[side] += drawn[side]
            found[side] = np.hstack([found[side], [curve[-1], curve.max(axis=0)]])
            parents[side] = [tried[side][index] for index in np.argsort(-score(*found[side]))[: 1 + runs // 6]]
        # Where G is of little use, NPN's best lies near the baseline's, and may be far from its own defaults.
        parents["npn"].append(parents["baseline"][0] | {"gamma": parents["npn"][0]["gamma"] / 30})
    # Each run of the baseline is also one of NPN with next to no γ.
    tried["npn"] += [knobs | {"gamma": GAMMA.low} for knobs in tried["baseline"]]
    found["npn"] = np.hstack([found["npn"], found["baseline"]])
    return [
        Trial(
            solver=method.solver,
            side=side,
            features={name: round(value, 3) for name, value in features.items()},
            settings=[[knobs[name] for name in SOLVERS[method.solver].free_knobs(side)] for knobs in tried[side]],
            last=found[side][0].round(3).tolist(),
            peak=found[side][1].round(3).tolist(),
        )
        for side in SIDES
    ]


def _varied(knobs: Knobs, solver: str, side: str, spread: float, rng: np.random.Generator) -> Knobs:
    free = SOLVERS[solver].free_knobs(side)
    ratios = {name: math.exp(rng.normal(0, spread * _SPREADS.get(name, 0.8))) for name in free}
    # The prior's weight is ρσ² in ADMM and λσ² in RED. It matters more than either factor, so it moves less.
    if "penalty" in free:
        ratios["penalty"] /= ratios["strength"] ** 1.6
    if "sigma" in free:
        ratios["strength"] /= ratios["sigma"] ** 1.6
    varied = knobs | {name: knob.moved(knobs[name], ratios[name]) for name, knob in free.items()}
    if varied["gamma"]:  # each new value costs an estimate of the step size
        varied["gamma"] = 2.0 ** round(math.log2(varied["gamma"]))
    return varied
