"""`gamma="auto"`: choose γ and the prior's strengths by their error on a validation problem."""

import math
from collections.abc import Generator, Hashable
from dataclasses import replace
from weakref import WeakKeyDictionary

from torch import Tensor

from ..operators import dot
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers import SOLVERS, Knobs
from .engine import BatchItem, finish, run_batch
from .method import Choice, Method, for_a_good_start, initial_method, stronger
from .validation import Validation, validation_for

_GAMMA_STEP, _STRENGTH_STEP, _MOST_STEPS = 5, 2.2, 3
"""The factor of one step in each setting, and the most steps. Chosen by hand, so that a few runs span a wide range."""
_STRENGTH_MARGIN = 1.02
"""Another strength must lower the error by this factor, beyond the selection margin. Chosen by hand."""
_WARM_BASELINE_MARGIN = 1.15
"""The baseline must beat a warm start by this factor. On seven real scans, the warm start never lost 0.08 dB to it."""
_WARM_GAMMA_MARGIN = 1.06
"""A larger γ must beat a warm start's by this. On seven real scans, those that won by up to 3% lost up to 0.5 dB."""
_HARMFUL, _HARMFUL_MARGIN = 1.5, 1.1
"""A G whose default γ gives this many times the baseline's error must win by this factor at a smaller γ, where the
validation problem is of another image. One that won by 1.04 there lost 0.8 dB on the image itself."""
_WORST = 1e6
"""The largest relative error that is recorded. JSON has no infinity."""
_PLAUSIBLE_SLOPES = (-0.3, 3)
"""See `_is_implausible`. Chosen by hand, well outside the 0 to 1 of a sound G."""

_choices: WeakKeyDictionary[Problem, dict[Hashable, Choice]] = WeakKeyDictionary()


def resolve(experiment: Experiment, problem: Problem) -> Method:
    """Decide how to solve `problem`: by what `experiment` states, else by the defaults or the measurement."""
    return finish(choose(initial_method(experiment, problem), problem))


def choose(method: Method, problem: Problem) -> Generator[None, None, Method]:
    """`method` with its γ chosen, if that is still to do. It pauses after each iteration, and remembers its choices."""
    if not method.is_automatic or method.choice is not None:
        return method
    known = _choices.setdefault(problem, {})
    key = (method.key(method.baseline), method.key(method.npn), method.origins.strength)
    if key not in known:
        choice = yield from _search(method, validation_for(problem))
        if problem.f is None and _is_implausible(problem):
            choice = replace(choice, errors=tuple(_WORST if gamma else 1.0 for gamma in choice.gammas))
        known[key] = choice
    return method.with_choice(known[key])


def _is_implausible(problem: Problem) -> bool:
    """Whether G(y) has the wrong sign or scale, judged by its regression on the shipped network's prediction.

    A G with no f has seen the held-out values, so it can lower the validation error even when it is wrong.
    """
    S = problem.S
    shipped = S.A(problem.predict(problem.H, problem.y))
    shared, own = (dot(values, S.weigh(shipped)).item() for values in (problem.s_estimate, shipped))
    return own > 0 and not _PLAUSIBLE_SLOPES[0] < shared / own < _PLAUSIBLE_SLOPES[1]


def _search(method: Method, validation: Validation) -> Generator[None, None, Choice]:
    """Choose the baseline's strength, then γ, and then NPN's strength at the best γ above 0."""
    x = yield from validation.solve(method, method.baseline)
    baseline_factor, baseline_error = yield from _best_strength(
        method, validation, method.baseline, x, validation.error(x)
    )
    if method.npn.get("warm"):
        # The default γ of a warm start is small, so the search goes up. Half the iterations tell the values apart.
        step, gamma_margin, baseline_margin = float(_GAMMA_STEP), _WARM_GAMMA_MARGIN, _WARM_BASELINE_MARGIN
        quick = replace(method, iterations=(method.iterations + 1) // 2)
    else:
        step, gamma_margin, baseline_margin = 1 / _GAMMA_STEP, validation.small_gamma_bias, validation.small_gamma_bias
        quick = method
    margins = {method.gamma: 1.0}
    if SOLVERS[method.solver].knobs:  # unrolled stages were trained for one γ
        others = (float(f"{method.gamma * step**count:.2g}") for count in range(1, _MOST_STEPS + 1))
        margins = dict.fromkeys([method.gamma, *others], validation.selection_margin * gamma_margin) | margins
    errors: dict[float, float] = {}
    for gamma, margin in margins.items():
        x = yield from validation.solve(quick, method.at_gamma(gamma))
        error = validation.error(x)
        errors[gamma] = margin * error
        if errors[gamma] > min(errors.values()):
            break
        best, best_x, best_error = gamma, x, error
    npn_factor, error = yield from _best_strength(method, validation, method.at_gamma(best), best_x, best_error)
    errors[best], errors[0.0] = margins[best] * error, validation.selection_margin * baseline_margin * baseline_error
    errors[0.0] /= validation.g_bias(max(min(errors.values()), 1e-30))
    if validation.is_synthetic and errors[method.gamma] > _HARMFUL * errors[0.0]:
        errors[0.0] /= _HARMFUL_MARGIN
    least, gammas = min(max(min(errors.values()), 1e-30), 1e30), tuple(sorted(errors))
    return Choice(gammas, tuple(min(errors[gamma] / least, _WORST) for gamma in gammas), baseline_factor, npn_factor)


def _best_strength(
    method: Method, validation: Validation, knobs: Knobs, x: Tensor, error: float
) -> Generator[None, None, tuple[float, float]]:
    """The best factor on the strength in `knobs`, and its error. `x` and `error` are those of a factor of 1.

    A few more iterations from `x`, with a weaker and with a stronger prior, show which way to go, if either. That test
    favours the weaker prior, which inherits a clean image, so each step is then judged by a run from the start.
    """
    factor, margin = 1.0, validation.selection_margin * _STRENGTH_MARGIN
    if method.origins.strength != "validation" or error == math.inf:
        return factor, error
    from_x, continued = replace(validation.problem, linear=x), for_a_good_start(knobs) | {"warm": 0.0}
    ratios = (1 / _STRENGTH_STEP, _STRENGTH_STEP)
    items = [BatchItem(from_x, stronger(continued, ratio)) for ratio in ratios]
    outcomes = yield from run_batch(replace(method, iterations=(method.iterations + 4) // 5), items)
    (better, ratio), (worse, _) = sorted(zip((validation.error(each.x) for each in outcomes), ratios, strict=True))
    bias = validation.weak_prior_bias if ratio < 1 else 1
    if bias * margin * better < min(error, worse):
        for _ in range(_MOST_STEPS):
            tried = validation.error((yield from validation.solve(method, stronger(knobs, factor * ratio))))
            if margin * tried >= error:
                break
            factor, error = factor * ratio, tried
    return float(f"{factor:.2g}"), error
