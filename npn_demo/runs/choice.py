"""γ = "auto": the γ that does best on a trial made from the measurement alone."""

from collections.abc import Generator
from dataclasses import dataclass
from weakref import WeakKeyDictionary

from torch import Tensor

from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers import SOLVERS
from ..solvers.base import Knobs
from .defaults import at_gamma, sides
from .engine import Lane, finish, iterate, iteration_count
from .trial import Trial, trial_for

_STEP, _MOST_STEPS = 5, 3
_SETTLED = 0.02
_WARM_LEAD = 1.15
"""A cold baseline must beat a warm start by this factor. On seven real scans the warm one never lost 0.06 dB to it."""
_WARM_RAISE = 1.06
"""A larger γ must beat a warm start's by this. On seven real scans, those that won by up to 3% lost up to 0.5 dB."""
_LUCK = 4
"""With N values held back, another γ must beat the tuned one by this over N. Ten values favour some γ by chance."""


@dataclass(frozen=True)
class Choice:
    gammas: tuple[float, ...]
    """Those that were tried, rising from 0."""
    errors: tuple[float, ...]
    """Each one's error on the trial, after the penalties above, relative to the least."""

    @property
    def gamma(self) -> float:
        return self.gammas[self.errors.index(min(self.errors))]


_made: WeakKeyDictionary[Problem, dict[Experiment, Choice]] = WeakKeyDictionary()


def is_automatic(problem: Problem, method: Experiment) -> bool:
    """The tuned γ trusts the shipped G on images and operators like its own, so elsewhere the default is to choose."""
    elsewhere = bool(problem.weights.keys() & {"g", "direct"}) or method.predictor != "shipped"
    # A G that answers for one y alone has seen what a trial would hide from it.
    elsewhere = elsewhere or ((problem.is_real or problem.task.is_own) and problem.f is not None)
    unset = method.gamma is None and not method.tuned
    return problem.S.rows > 0 and (method.gamma == "auto" or (unset and elsewhere))


def steps(problem: Problem, method: Experiment) -> Generator[None, None, Choice | None]:
    """Choose γ, if it is to be chosen, with a pause after each iteration. The choice is kept for the problem."""
    if not is_automatic(problem, method):
        return None
    method, made = method.replace(gamma="auto"), _made.setdefault(problem, {})
    if method not in made:
        trial, (baseline, npn) = trial_for(problem), sides(method, problem)
        errors: dict[float, float] = {}
        margin = 1 + _LUCK / max(int(trial.held_back.count_nonzero()), 1)
        # A warm start has a small γ, which may be worth raising. Unrolled stages were trained for one γ.
        factor, solver = _STEP if npn.get("warm") else 1 / _STEP, SOLVERS[method.solver]
        others = [float(f"{npn['gamma'] * factor**n:.2g}") for n in range(1, _MOST_STEPS + 1) if solver.knobs]
        # From G's image, half of the iterations tell the values of γ apart.
        brief = method.replace(iterations=(iteration_count(method, problem) + 1) // 2) if npn.get("warm") else method
        for gamma in (0.0, npn["gamma"], *others):
            x = yield from answer(trial, brief if gamma else method, at_gamma(baseline, npn, gamma))
            error = trial.error(x) if x.isfinite().all() else float("inf")
            handicap = 1 if not npn.get("warm") else _WARM_RAISE if gamma else _WARM_LEAD
            errors[gamma] = error if gamma == npn["gamma"] else margin * handicap * error
            if gamma in others and errors[gamma] > min(errors.values()):
                break
        errors[0.0] /= trial.handicap(max(min(errors.values()), 1e-30))
        least = max(min(errors.values()), 1e-30)
        made[method] = Choice(tuple(sorted(errors)), tuple(min(errors[gamma] / least, 1e6) for gamma in sorted(errors)))
    return made[method]


def answer(trial: Trial, method: Experiment, knobs: Knobs) -> Generator[None, None, Tensor]:
    """The solver's last iterate on the trial, or an earlier one if it has stopped moving."""
    before = None
    for iteration, x in enumerate(iterate(method, [Lane(trial.problem, knobs)])):
        if SOLVERS[method.solver].settles and iteration % 5 == 4:
            now = trial.observe(x)
            if before is not None and trial.energy(now - before) < _SETTLED**2 * trial.energy(now - trial.held_back):
                break
            before = now
        yield
    return x


def settings_for(problem: Problem, method: Experiment) -> tuple[Knobs, Knobs, Choice | None]:
    """The baseline's and NPN's settings on this problem, and how γ was chosen, if it was."""
    baseline, npn = sides(method, problem)
    choice = finish(steps(problem, method))
    if problem.S.rows == 0:
        return baseline, dict(baseline), choice
    return baseline, at_gamma(baseline, npn, choice.gamma) if choice else npn, choice
