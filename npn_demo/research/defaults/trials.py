"""Solves one problem with the present defaults and with random settings near them, and records how well each does."""

import math
from typing import TypedDict

import numpy as np

from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...solve import Model, initial_method
from ...solve.defaults import SIDES
from ...solve.features import Features, features_for, kind_of
from ...solvers import SOLVERS, Knob, Knobs, offered
from ...studies.scores import curves
from ...studies.tuning import tuning_score
from .cases import one_of

BEST_PSNR = 50.0
"""Beyond this, two 8-bit pictures are the same."""
_MAIN_SOLVERS = ("pnp-fista", "pnp-admm")
_SPREADS = {"gamma": 1.3, "strength": 0.3, "penalty": 0.25, "momentum": 0.7}
"""The standard deviation of a setting's logarithm, where that is not 0.5. Chosen by hand."""
_WIDTHS = (0.6, 1.0, 1.7)
"""Each run multiplies those by one of these, since the best settings are sharp on some problems and broad on others."""


class Trial(TypedDict):
    """The runs of one side of one solver on one problem: a line of the log."""

    solver: str
    side: str
    kind: str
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
    problem: Problem, experiment: Experiment, model: Model, runs_a_knob: int, rng: np.random.Generator
) -> list[Trial]:
    """A trial for each side: its defaults, then `runs_a_knob` random settings for each knob, and one more."""
    method = initial_method(experiment, problem, model=model)
    features = features_for(problem, method.solver, method.denoiser, method.warm_start)
    trials = []
    for side, defaults in zip(SIDES, (method.baseline, method.npn), strict=True):
        free = SOLVERS[method.solver].free_knobs(side)
        tried = [defaults, *(_varied(defaults, free, rng) for _ in range(runs_a_knob * len(free) + 1))]
        (psnr,) = curves(method, [problem] * len(tried), tried).astype(float).round(3)
        trials.append(
            Trial(
                solver=method.solver,
                side=side,
                kind=kind_of(problem),
                features={name: round(value, 3) for name, value in features.items()},
                settings=[[knobs[name] for name in free] for knobs in tried],
                last=psnr[-1].tolist(),
                peak=psnr.max(axis=0).tolist(),
            )
        )
    return trials


def _varied(knobs: Knobs, free: dict[str, Knob], rng: np.random.Generator) -> Knobs:
    width = one_of(_WIDTHS, rng)
    ratios = {name: math.exp(rng.normal(0, width * _SPREADS.get(name, 0.5))) for name in free}
    # The prior's weight is ρσ² in ADMM and λσ² in RED. It matters more than either factor, so it moves less.
    if "penalty" in free:
        ratios["penalty"] /= ratios["strength"] ** 1.4
    if "sigma" in free:
        ratios["strength"] /= ratios["sigma"] ** 1.4
    varied = knobs | {name: knob.moved(knobs[name], ratios[name]) for name, knob in free.items()}
    if varied["gamma"]:  # each new value may cost an estimate of the step size, so trials share the powers of 2
        varied["gamma"] = 2.0 ** round(math.log2(varied["gamma"]))
    return varied
