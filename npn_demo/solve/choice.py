"""γ = "auto": the γ and the strengths of the prior that do best on a trial made from the measurement alone."""

import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

from torch import Tensor

from ..operators.krylov import dot
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers import SOLVERS
from ..solvers.base import Knobs
from .defaults import at_gamma, for_a_good_start, sides, stronger
from .engine import Lane, finish, iterate, iteration_count
from .trial import Trial, trial_for

_STEP, _MOST_STEPS = 5, 3
_SETTLED = 0.02
_WORST = 1e6
"""The largest relative error that is recorded."""
_BASELINE_LEAD = 1.15
"""The baseline must beat a warm start by this factor: on seven real scans the warm one never lost 0.08 dB to it.
So must it, or a smaller γ, on real views from all round, where their weaker prior flatters them: see `_WEAKER_LEAD`."""
_WARM_RAISE = 1.06
"""A larger γ must beat a warm start's by this. On seven real scans, those that won by up to 3% lost up to 0.5 dB."""
_SELECTION_MARGIN = 4
"""With N values held back, another γ must beat the tuned one by this over N. Ten values favour some γ by chance."""
_STRENGTH_STEP = 2.2
_STRENGTH_LEAD = 1.02
"""Another strength must beat the present one by this factor, beyond the share above."""
_WEAKER_LEAD = 1.5
"""And a weaker prior on a real sinogram by this. It fits flaws that all views share, such as rings, and hidden views
reward that. On four real scans it won by up to 1.3 and gave a worse image; on a clean one it won by 3.3."""


@dataclass(frozen=True)
class Choice:
    gammas: tuple[float, ...]
    """Those that were tried, rising from 0."""
    errors: tuple[float, ...]
    """Each one's error on the trial, after the penalties above, relative to the least."""
    baseline_factor: float = 1.0
    npn_factor: float = 1.0
    """What each side's default strength is multiplied by."""

    @property
    def gamma(self) -> float:
        return self.gammas[self.errors.index(min(self.errors))]

    @property
    def factor(self) -> float:
        """For the side that `gamma` gives: at 0, that is the baseline."""
        return self.npn_factor if self.gamma else self.baseline_factor


_made: WeakKeyDictionary[Problem, dict[Experiment, Choice]] = WeakKeyDictionary()


def is_automatic(problem: Problem, method: Experiment) -> bool:
    """The tuned γ trusts the shipped G on images and operators like its own, so elsewhere the default is to choose."""
    elsewhere = bool(problem.weights.keys() & {"g", "direct"}) or method.predictor != "shipped"
    # A G that answers for one y alone has seen what a trial would hide from it.
    elsewhere = elsewhere or ((problem.is_real or problem.task.is_own) and problem.f is not None)
    unset = method.gamma is None and not method.tuned
    return problem.S.rows > 0 and (method.gamma == "auto" or (unset and elsewhere))


def steps(problem: Problem, method: Experiment) -> Generator[None, None, Choice | None]:
    """Make the choice, if there is one to make, with a pause after each iteration. It is kept for the problem."""
    if not is_automatic(problem, method):
        return None
    method, made = method.replace(gamma="auto"), _made.setdefault(problem, {})
    if method not in made:
        choice = yield from _choose(trial_for(problem), method, *sides(method, problem))
        if problem.f is None and _is_implausible(problem):
            choice = replace(choice, errors=tuple(_WORST if gamma else 1.0 for gamma in choice.gammas))
        made[method] = choice
    return made[method]


def _is_implausible(problem: Problem) -> bool:
    """Whether G(y) has the wrong sign or scale, by its regression on the shipped network's prediction.

    A G that has seen the hidden values can help to predict them even so. For a sound one the slope lies between 0, if
    it knows nothing, and about 1, if it knows all that the shipped one does or more.
    """
    S = problem.S
    shipped = S.A(problem.predict(problem.H, problem.y))
    shared, own = (dot(values, S.weigh(shipped)).item() for values in (problem.s_estimate, shipped))
    return own > 0 and not -0.3 < shared / own < 3


def _choose(trial: Trial, method: Experiment, baseline: Knobs, npn: Knobs) -> Generator[None, None, Choice]:
    """First the baseline's strength, then γ, and then NPN's strength at the best γ above 0."""
    margin = 1 + _SELECTION_MARGIN / max(int(trial.held_back.count_nonzero()), 1)
    x = yield from answer(trial, method, baseline)
    baseline_factor, baseline_error = yield from _choose_strength(trial, method, baseline, x, margin)
    # A warm start has a small γ, which may be worth raising. Unrolled stages were trained for one γ.
    is_warm, solver = bool(npn.get("warm")), SOLVERS[method.solver]
    step = _STEP if is_warm else 1 / _STEP
    others = [float(f"{npn['gamma'] * step**n:.2g}") for n in range(1, _MOST_STEPS + 1) if solver.knobs]
    # From G's image, half of the iterations tell the values of γ apart.
    brief = method.replace(iterations=(iteration_count(method, trial.problem) + 1) // 2) if is_warm else method
    is_sparse_scan = trial.problem.origin == "sinogram" and not trial.problem.H.unseen_directions
    baseline_lead = _BASELINE_LEAD if is_warm or is_sparse_scan else 1
    errors: dict[float, float] = {}
    for gamma in (npn["gamma"], *others):
        x = yield from answer(trial, brief, at_gamma(baseline, npn, gamma))
        penalty = 1 if gamma == npn["gamma"] else margin * (_WARM_RAISE if is_warm else baseline_lead)
        errors[gamma] = penalty * trial.error(x)
        if errors[gamma] > min(errors.values()):
            break
        best, best_x, best_penalty = gamma, x, penalty
    npn_factor, error = yield from _choose_strength(trial, method, at_gamma(baseline, npn, best), best_x, margin)
    errors[best], errors[0.0] = best_penalty * error, margin * baseline_lead * baseline_error
    errors[0.0] /= trial.handicap(max(min(errors.values()), 1e-30))
    least, gammas = min(max(min(errors.values()), 1e-30), 1e30), tuple(sorted(errors))
    return Choice(gammas, tuple(min(errors[gamma] / least, _WORST) for gamma in gammas), baseline_factor, npn_factor)


def _choose_strength(
    trial: Trial, method: Experiment, knobs: Knobs, x: Tensor, margin: float
) -> Generator[None, None, tuple[float, float]]:
    """A factor for the strength in `knobs`, and the error with it. `x` is the answer with a factor of 1.

    A few more iterations from `x`, with a weaker and a stronger prior, show which way to go, if either. They flatter
    the weaker one, which inherits a clean image, so each step is then judged by a run from the start.
    """
    factor, error, lead = 1.0, trial.error(x), margin * _STRENGTH_LEAD
    if method.strength is not None or method.tuned or "start" not in knobs or error == math.inf:
        return factor, error
    brief = method.replace(iterations=(iteration_count(method, trial.problem) + 4) // 5)
    start, going_on = replace(trial.problem, linear=x), for_a_good_start(knobs) | {"warm": 0.0}
    ratios = (1 / _STRENGTH_STEP, _STRENGTH_STEP)
    for answers in iterate(brief, [Lane(start, stronger(going_on, ratio)) for ratio in ratios]):  # noqa: B007
        yield
    (better, ratio), (worse, _) = sorted(zip(map(trial.error, answers.split(1)), ratios, strict=True))
    is_suspect = ratio < 1 and trial.problem.origin == "sinogram"
    if (_WEAKER_LEAD if is_suspect else 1) * lead * better < min(error, worse):
        for _ in range(_MOST_STEPS):
            tried = trial.error((yield from answer(trial, method, stronger(knobs, factor * ratio))))
            if lead * tried >= error:
                break
            factor, error = factor * ratio, tried
    return float(f"{factor:.2g}"), error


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
    """The baseline's and NPN's settings on this problem, and how they were chosen, if they were."""
    baseline, npn = sides(method, problem)
    choice = finish(steps(problem, method))
    if problem.S.rows == 0:
        return baseline, dict(baseline), choice
    if choice is None:
        return baseline, npn, None
    return (
        stronger(baseline, choice.baseline_factor),
        stronger(at_gamma(baseline, npn, choice.gamma), choice.factor),
        choice,
    )
