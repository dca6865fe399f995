"""Tune and score a user's own solver, with DeepInverse's `L2` and then with the NPN term."""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import torch
from deepinv.optim import L2, DataFidelity
from deepinv.physics import LinearPhysics
from torch import Tensor

from ..core.device import in_batches, items_at_once
from ..core.errors import InputError, users_code
from ..core.metrics import psnr, ssim
from ..operators import Derived, Values, adapter_of, call_reconstructor
from ..problems.fidelity import GAMMA, NPNFidelity
from ..problems.problem import Problem
from ..solvers import Knob, Knobs
from .scores import Scores, reference_of
from .tuning import search

OwnSolver = Callable[..., Tensor]
"""f(y, physics, data_fidelity) → x."""

# These three were chosen by hand.
_GAMMAS = (GAMMA, 0.003, 0.03, 0.15, 1.0, 3.0)
"""The values that are tried. The first is taken where nothing tells them apart."""
_MOST_TO_TUNE_ON = 4
_FACTORS = (3.0, 1.5)
"""The steps of the search over the solver's own settings."""
_CALL = "The solver, called as solver(y, physics, data_fidelity),"


class _InUsersTerms(Derived):
    """A problem's S on the images that the solver holds, and with the norm of the physics that the solver gets."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.H, problem.S.rows)
        own, self.S = adapter_of(problem.H), problem.S
        self.gain = own.true_norm**2 if own else 1.0

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.S.A(self.H.from_user(x))

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.H.to_user(self.S.A_adjoint(y))

    def weigh(self, residual: Tensor) -> Tensor:
        return self.gain * self.S.weigh(residual)


def _solved(solver: OwnSolver, batch: Sequence[Problem], knobs: Knobs) -> Tensor:
    """The solver's images for problems that share H. Both sides get the same random numbers."""
    first, settings = batch[0], {name: value for name, value in knobs.items() if name != "gamma"}
    fidelity: DataFidelity = L2()
    if "gamma" in knobs:
        s_estimate = torch.cat([problem.s_estimate for problem in batch])
        fidelity = NPNFidelity(_InUsersTerms(first), lambda y: s_estimate, knobs["gamma"])

    def model(y: Values, physics: LinearPhysics) -> Any:
        with users_code(_CALL), torch.random.fork_rng():
            torch.manual_seed(first.experiment.seed)
            return solver(y, physics, fidelity, **settings)

    y, channels = torch.cat([problem.y for problem in batch]), first.linear.shape[1]
    return call_reconstructor(first.H, model, y, first.noise, channels, not adapter_of(first.H), "The solver").detach()


def _scores(solver: OwnSolver, problems: Sequence[Problem], knobs: Knobs) -> Scores:
    """The solver's scores with these settings. A run that diverges scores 0."""
    rows = []
    for _, alike in groupby(problems, lambda problem: (problem.H, problem.S, problem.noise, problem.y.shape)):
        for batch in in_batches(group := list(alike), items_at_once(group[0].linear)):
            for problem, x in zip(batch, _solved(solver, batch, knobs).split(1), strict=True):
                pair = problem.shown(x), reference_of(problem)
                rows.append((psnr(*pair).item(), ssim(*pair).item()) if x.isfinite().all() else (0, 0))
    return Scores(*np.array(rows, float).T)


def _settings_of(solver: OwnSolver) -> Knobs:
    """The solver's further parameters whose defaults are floats above 0."""
    further = list(inspect.signature(solver).parameters.values())[3:]
    found = {each.name: each.default for each in further if isinstance(each.default, float) and each.default > 0}
    if "gamma" in found:
        raise InputError("The solver has a parameter named gamma, which here is the term's weight. Rename it.")
    return found


def _searched(solver: OwnSolver, problems: Sequence[Problem], gamma: float | None) -> tuple[Knobs, Knobs]:
    """The same search for each side, over the solver's own settings, and over γ unless it is given."""
    start = _settings_of(solver)
    free = {name: Knob(value, value / 1000, value * 1000) for name, value in start.items()}

    def quality(knobs: Knobs) -> float:
        return float(_scores(solver, problems, knobs).psnr.mean())

    with_gamma = ({"gamma": Knob(GAMMA, 1e-4, 100)} if gamma is None else {}) | free
    npn = search(quality, {"gamma": GAMMA if gamma is None else gamma} | start, with_gamma, _FACTORS)
    return search(quality, start, free, _FACTORS), npn


def _cross_validated(solver: OwnSolver, problems: Sequence[Problem]) -> tuple[Scores, list[float]]:
    """NPN's scores, each at the γ that is best on a few other images, so that no image is tuned on itself."""
    count = len(problems)
    places = np.unique(np.linspace(0, count - 1, _MOST_TO_TUNE_ON).round().astype(int))
    some, gammas = [problems[place] for place in places], _GAMMAS if count > 1 else _GAMMAS[:1]
    tried = np.array([_scores(solver, some, {"gamma": gamma}) for gamma in gammas])
    chosen = [int(tried[:, 0, places != place].sum(1).argmax()) for place in range(count)]
    scores, rest = np.empty((2, count)), np.setdiff1d(range(count), places)
    scores[:, places] = tried[np.array(chosen)[places], :, range(len(places))].T
    if len(rest):
        scores[:, rest] = _scores(solver, [problems[place] for place in rest], {"gamma": gammas[chosen[rest[0]]]})
    return Scores(*scores), [gammas[index] for index in chosen]


def compare(solver: OwnSolver, problems: Sequence[Problem], to_tune: Sequence[Problem]) -> tuple[Scores, Scores, Any]:
    """The baseline's scores, NPN's, and each side's settings. With none `to_tune` on, only γ is chosen."""
    asked = problems[0].experiment.gamma
    gamma = asked if isinstance(asked, float) else None
    given: Knobs = {} if gamma is None else {"gamma": gamma}
    baseline, npn = _searched(solver, to_tune, gamma) if to_tune else ({}, given)
    score, tuned = partial(_scores, solver, problems), dict[str, Any](npn)
    if not (without := score(baseline)).psnr.any():
        raise InputError("The solver returned NaN or infinite values with L2. Use a smaller step size.")
    if npn:
        with_term = score(npn)
    else:
        with_term, gammas = _cross_validated(solver, problems)
        tuned["gamma"] = gammas if len(set(gammas)) > 1 else gammas[0]
    return without, with_term, {"baseline": baseline, "npn": tuned}
