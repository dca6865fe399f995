"""`gamma="auto"`: choose γ and the prior's strengths by their error on a validation problem."""

import math
from collections.abc import Generator, Hashable
from dataclasses import replace
from weakref import WeakKeyDictionary

from torch import Tensor

from ..checkpoints.predictor import predict, shipped_g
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
_SHORT_RUN = 8
"""The iterations of a run in `restore`'s search: half of its final run, which stops after about 16."""
_WARM_BASELINE_MARGIN = 1.15
"""The baseline must beat a warm start by this factor. On seven real scans, the warm start never lost 0.08 dB to it."""
_WARM_GAMMA_MARGIN = 1.06
"""A larger γ must beat a warm start's by this. On seven real scans, those that won by up to 3% lost up to 0.5 dB."""
_WORST = 1e6
"""The largest relative error that is recorded. JSON has no infinity."""
_PLAUSIBLE_SLOPES = (-0.3, 3)
"""See `_is_implausible`. Chosen by hand, well outside the 0 to 1 of a sound G."""

_choices: WeakKeyDictionary[Problem, dict[Hashable, Choice]] = WeakKeyDictionary()


def resolve(experiment: Experiment, problem: Problem) -> Method:
    """Decide how to solve `problem`: by what `experiment` states, else by the defaults or the measurement."""
    return finish(choose(initial_method(experiment, problem), problem))


def choose(method: Method, problem: Problem, npn_only: bool = False) -> Generator[None, None, Method]:
    """`method` with its γ chosen, if that is still to do. It pauses after each iteration, and remembers its choices.

    `npn_only` is for `restore`, which shows no baseline and stops early. Its search may be shorter.
    """
    if not method.is_automatic or method.choice is not None:
        return method
    known = _choices.setdefault(problem, {})
    key = (method.key(method.baseline), method.key(method.npn), method.origins.strength, npn_only)
    if key not in known:
        validation = validation_for(problem)
        # ADMM starts real k-space from the network's image with a small γ, so there the search for γ goes up.
        rises = problem.origin == "k-space" and "warm" in method.npn and not SOLVERS[method.solver].is_stationary
        choice = yield from (
            _short_search(method, validation) if rises and npn_only else _search(method, validation, rises)
        )
        if problem.f is None and _is_implausible(problem):
            choice = replace(choice, errors=tuple(_WORST if gamma else 1.0 for gamma in choice.gammas))
        known[key] = choice
    return method.with_choice(known[key])


def choose_baseline(method: Method, problem: Problem) -> Generator[None, None, Method]:
    """`method` with only the baseline's strength chosen, as `choose` would choose it."""
    if method.origins.strength != "validation":
        return method
    factor, _ = yield from _best_strength(method, validation_for(problem), method.baseline)
    return replace(method, baseline=stronger(method.baseline, factor))


def _is_implausible(problem: Problem) -> bool:
    """Whether G(y) has the wrong sign or scale, judged by its regression on the shipped network's prediction.

    A G with no f has seen the held-out values, so it can lower the validation error even when it is wrong.
    """
    S = problem.S
    shipped = S.A(predict(shipped_g(problem.networks), problem.task, problem.noise, problem.H, problem.y))
    shared, own = (dot(values, S.weigh(shipped)).item() for values in (problem.s_estimate, shipped))
    return own > 0 and not _PLAUSIBLE_SLOPES[0] < shared / own < _PLAUSIBLE_SLOPES[1]


def _search(method: Method, validation: Validation, rises: bool) -> Generator[None, None, Choice]:
    """Choose the baseline's strength, then γ, and then NPN's strength at that γ."""
    baseline_factor, baseline_error = yield from _best_strength(method, validation, method.baseline)
    biases = (_WARM_GAMMA_MARGIN, _WARM_BASELINE_MARGIN) if rises else (validation.small_gamma_bias,) * 2
    margin, baseline_margin = (validation.selection_margin * bias for bias in biases)
    # From the network's image, half the iterations tell the values of γ apart.
    quick = replace(method, iterations=(method.iterations + 1) // 2) if rises else method
    errors, best, x = yield from _best_gamma(quick, validation, _GAMMA_STEP if rises else 1 / _GAMMA_STEP, margin)
    npn_factor, error = yield from _best_strength(method, validation, method.at_gamma(best), x)
    errors[best] = error * (1 if best == method.gamma else margin)
    errors[0.0] = baseline_margin * baseline_error
    errors[0.0] /= validation.g_bias(min(errors.values()), errors[method.gamma] / max(errors[0.0], 1e-30))
    return _choice(errors, baseline_factor, npn_factor)


def _short_search(method: Method, validation: Validation) -> Generator[None, None, Choice]:
    """Choose NPN's strength, and then γ at or above its default, by short runs from the network's image.

    It takes a quarter of the iterations of `_search`, each of which is slow with many coils.
    """
    short, factor = replace(method, iterations=min(_SHORT_RUN, method.iterations)), 1.0
    x = yield from validation.solve(short, method.npn)
    for ratio in (1 / _STRENGTH_STEP, _STRENGTH_STEP) if method.origins.strength == "validation" else ():
        factor, x = yield from _stepped(short, validation, method.npn, ratio, x)
        if factor != 1:
            break
    short = replace(short, baseline=stronger(method.baseline, factor), npn=stronger(method.npn, factor))
    margin = validation.selection_margin
    errors, *_ = yield from _best_gamma(short, validation, _GAMMA_STEP, margin * _WARM_GAMMA_MARGIN, x)
    baseline = yield from validation.solve(short, short.baseline)
    errors[0.0] = margin * _WARM_BASELINE_MARGIN * validation.error(baseline)
    baseline_factor = 1.0
    if errors[0.0] == min(errors.values()):
        baseline_factor, _ = yield from _best_strength(method, validation, method.baseline)
    return _choice(errors, baseline_factor, factor)


def _choice(errors: dict[float, float], baseline_factor: float, npn_factor: float) -> Choice:
    least, gammas = min(max(min(errors.values()), 1e-30), 1e30), tuple(sorted(errors))
    return Choice(gammas, tuple(min(errors[gamma] / least, _WORST) for gamma in gammas), baseline_factor, npn_factor)


def _best_gamma(
    method: Method, validation: Validation, step: float, margin: float, x: Tensor | None = None
) -> Generator[None, None, tuple[dict[float, float], float, Tensor]]:
    """Multiply γ by `step` while that helps. `x` is the answer at the method's own γ, if that is known.

    Returns:
        The error at each γ, times `margin` for all but the first; the best γ; and its answer.
    """
    x = (yield from validation.solve(method, method.npn)) if x is None else x
    errors, best = {method.gamma: validation.error(x)}, method.gamma
    for count in range(1, _MOST_STEPS + 1) if SOLVERS[method.solver].knobs else ():  # unrolled stages have one γ
        gamma = float(f"{method.gamma * step**count:.2g}")
        tried = yield from validation.solve(method, method.at_gamma(gamma))
        errors[gamma] = margin * validation.error(tried)
        if errors[gamma] > errors[best]:
            break
        best, x = gamma, tried
    return errors, best, x


def _best_strength(
    method: Method, validation: Validation, knobs: Knobs, x: Tensor | None = None
) -> Generator[None, None, tuple[float, float]]:
    """The best factor on the strength in `knobs`, and its error. `x` is the answer at a factor of 1, if that is known.

    A few more iterations from `x`, with a weaker and with a stronger prior, show which way to go, if either. That test
    favours the weaker prior, which inherits a clean image, so each step is then judged by a run from the start.
    """
    x = (yield from validation.solve(method, knobs)) if x is None else x
    if (error := validation.error(x)) == math.inf or method.origins.strength != "validation":
        return 1.0, error
    from_x, continued = replace(validation.problem, linear=x), for_a_good_start(knobs) | {"warm": 0.0}
    ratios = (1 / _STRENGTH_STEP, _STRENGTH_STEP)
    items = [BatchItem(from_x, stronger(continued, ratio)) for ratio in ratios]
    outcomes = yield from run_batch(replace(method, iterations=(method.iterations + 4) // 5), items)
    (better, ratio), (worse, _) = sorted(zip((validation.error(each.x) for each in outcomes), ratios, strict=True))
    bias = validation.weak_prior_bias if ratio < 1 else 1
    if bias * validation.selection_margin * _STRENGTH_MARGIN * better >= min(error, worse):
        return 1.0, error
    factor, x = yield from _stepped(method, validation, knobs, ratio, x)
    return factor, validation.error(x)


def _stepped(
    method: Method, validation: Validation, knobs: Knobs, ratio: float, x: Tensor
) -> Generator[None, None, tuple[float, Tensor]]:
    """Multiply the strength by `ratio` while that betters the answer `x`. Returns the factor, and its answer."""
    factor = 1.0
    for _ in range(_MOST_STEPS):
        tried = yield from validation.solve(method, stronger(knobs, factor * ratio))
        if validation.selection_margin * _STRENGTH_MARGIN * validation.error(tried) >= validation.error(x):
            break
        factor, x = factor * ratio, tried
    return float(f"{factor:.2g}"), x
