"""`gamma="auto"`: choose γ and the prior's strengths by their error on a validation problem."""

import math
from collections.abc import Generator, Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self
from weakref import WeakKeyDictionary

from torch import Tensor

from ..checkpoints.predictor import predict, shipped_g
from ..operators import dot
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers import SOLVERS, Knobs
from .engine import BatchItem, finish, run_batch
from .method import Choice, Method, for_a_good_start, initial_method, pipeline_for, stronger
from .validation import Validation, validation_for

_GAMMA_STEP, _STRENGTH_STEP, _MOST_STEPS = 5, 2.2, 3
"""The factor of one step in each setting, and the most steps. Chosen by hand, so that a few runs span a wide range."""
_RATIOS = (1 / _STRENGTH_STEP, _STRENGTH_STEP)
_STRENGTH_MARGIN = 1.02
"""Another strength must lower the error by this factor, beyond the selection margin. Chosen by hand."""
_SHORT_RUN = 8
"""The iterations of a run in `restore`'s search: half of its final run, which stops after about 16."""
_WARM_BASELINE_MARGIN = 1.15
"""The baseline must beat a warm start by this factor. On seven real scans, the warm start never lost 0.08 dB to it."""
_OVERESTIMATED_NOISE = 0.3
"""Below this factor on the baseline's strength, that margin is dropped: the network too was told of too much noise.
Set on 141 cases, mostly real scans cut to 64² or 96². Of the 12 that it changes, the warm start won only one."""
_WARM_GAMMA_MARGIN = 1.06
"""A larger γ must beat a warm start's by this. On seven real scans, those that won by up to 3% lost up to 0.5 dB."""
_WORST = 1e6
"""The largest relative error that is recorded. JSON has no infinity."""
_PLAUSIBLE_SLOPES = (-0.3, 3)
"""See `_is_implausible`. Chosen by hand, well outside the 0 to 1 of a sound G."""

Errors = dict[float, float]
"""A validation error for each γ."""

# What is known of each problem, by the keys of the runs. The page asks again whenever an unrelated control moves.
_choices: WeakKeyDictionary[Problem, dict[Hashable, Choice]] = WeakKeyDictionary()
_baselines: WeakKeyDictionary[Problem, dict[Hashable, tuple[float, float]]] = WeakKeyDictionary()


def resolve(experiment: Experiment, problem: Problem) -> Method:
    """Decide how to solve `problem`: by what `experiment` states, else by the defaults or the measurement."""
    return finish(choose(initial_method(experiment, problem), problem))


def choose(method: Method, problem: Problem, npn_only: bool = False) -> Generator[None, None, Method]:
    """`method` with its γ chosen, if that is still to do. It pauses after each iteration, and remembers its choices.

    `npn_only` is for `restore`, which shows no baseline and stops early. Its search may be shorter.
    """
    if not method.is_automatic or method.choice is not None:
        return method
    pipeline, is_warm = pipeline_for(problem), "warm" in method.npn and not SOLVERS[method.solver].is_stationary
    rises = pipeline is not None and pipeline.raises_gamma and is_warm
    known, is_short = _choices.setdefault(problem, {}), rises and npn_only
    key = (method.key(method.baseline), method.key(method.npn), method.origins.strength, is_short)
    if key not in known:
        search = _Search(method, problem, validation_for(problem), rises)
        choice = yield from (search.short() if is_short else search.full())
        if problem.f is None and _is_implausible(problem):
            choice = replace(choice, errors=tuple(_WORST if gamma else 1.0 for gamma in choice.gammas))
        known[key] = choice
    return method.with_choice(known[key])


def resolve_baseline(experiment: Experiment, problem: Problem) -> Generator[None, None, Method]:
    """A method whose baseline is the one that `resolve` would give. NPN's settings are not searched for."""
    method = initial_method(experiment, problem)
    if method.origins.strength != "validation":
        return method
    factor, _ = yield from _best_baseline(method, problem)
    return replace(method, baseline=stronger(method.baseline, factor))


def _best_baseline(
    method: Method, problem: Problem, validation: Validation | None = None
) -> Generator[None, None, tuple[float, float]]:
    """`_Search.baseline`, remembered. A validation problem is made only if the search must run and none is given."""
    known, key = _baselines.setdefault(problem, {}), (method.key(method.baseline), method.origins.strength)
    if key not in known:
        known[key] = yield from _Search(method, problem, validation or validation_for(problem)).baseline()
    return known[key]


def _is_implausible(problem: Problem) -> bool:
    """Whether G(y) has the wrong sign or scale, judged by its regression on the shipped network's prediction.

    A G with no f has seen the held-out values, so it can lower the validation error even when it is wrong.
    """
    S = problem.S
    shipped = S.A(predict(shipped_g(problem.networks), problem.task, problem.noise, problem.H, problem.y))
    shared, own = (dot(values, S.weigh(shipped)).item() for values in (problem.s_estimate, shipped))
    return own > 0 and not _PLAUSIBLE_SLOPES[0] < shared / own < _PLAUSIBLE_SLOPES[1]


class _Answer(NamedTuple):
    """An answer to the validation problem, and its validation error."""

    x: Tensor
    error: float


@dataclass(frozen=True)
class _Search:
    """The searches for one method's settings. Each pauses after each iteration of the solver."""

    method: Method
    problem: Problem
    validation: Validation
    rises: bool = False
    """Whether γ is searched upwards from its default, and not downwards."""

    def full(self) -> Generator[None, None, Choice]:
        """Choose the baseline's strength, and then NPN's settings.

        A real sinogram has a strong default prior, and the baseline's error shows far more clearly than NPN's when
        it is too strong. So if the baseline's prior was weakened, NPN starts from that too, with no biases.
        A clean blurred photo has the same biases, and follows the same rule.
        """
        baseline_factor, baseline_error = yield from _best_baseline(self.method, self.problem, self.validation)
        validation, start = self.validation, 1.0
        if validation.weak_prior_bias > 1 and baseline_factor < 1:
            validation, start = replace(validation, weak_prior_bias=1.0, small_gamma_bias=1.0), baseline_factor
        search = replace(self, validation=validation)._scaled(start)
        errors, factor = yield from search._npn()
        is_poor_start = self.rises and baseline_factor < _OVERESTIMATED_NOISE
        errors[0.0] = baseline_error * (validation.selection_margin if is_poor_start else search._margin(0.0))
        errors[0.0] /= validation.g_bias(min(errors.values()), errors[self.method.gamma] / max(errors[0.0], 1e-30))
        return _choice(errors, baseline_factor, float(f"{start * factor:.2g}"))

    def _npn(self) -> Generator[None, None, tuple[Errors, float]]:
        """The error at each γ above 0, times its margin, and the best factor on NPN's strength at the best γ.

        Where γ `rises`, NPN's strength is also chosen before γ. Otherwise a large γ would make up for too strong a
        prior, as on a clean scan whose noise is overestimated, and leave only the network's image.
        """
        method, first, second = self.method, 1.0, 1.0
        # From the network's image, half the iterations tell the values of γ apart.
        quick = self._with(iterations=(method.iterations + 1) // 2) if self.rises else self
        answer = yield from quick._answer(method.npn)
        if self.rises:
            first, answer = yield from self._best_strength(method.npn, answer)
            quick = quick._scaled(first)
        errors, best, answer = yield from quick._best_gamma(answer)
        if not self.rises or best != method.gamma:
            second, answer = yield from self._best_strength(quick.method.at_gamma(best), answer)
        errors[best] = answer.error * self._margin(best)
        return errors, first * second

    def short(self) -> Generator[None, None, Choice]:
        """Choose NPN's strength, and then γ, by short runs from the network's image.

        It takes a quarter of the iterations of `full`, each of which is slow with many coils.
        """
        method, factor = self.method, 1.0
        quick = self._with(iterations=min(_SHORT_RUN, method.iterations))
        answer = yield from quick._answer(method.npn)
        for ratio in _RATIOS if method.origins.strength == "validation" else ():
            factor, answer = yield from quick._stepped(method.npn, ratio, answer)
            if factor != 1:
                break
        quick = quick._scaled(factor)
        errors, *_ = yield from quick._best_gamma(answer)
        errors[0.0] = (yield from quick._answer(quick.method.baseline)).error * self._margin(0.0)
        baseline_factor = 1.0
        if errors[0.0] == min(errors.values()):
            baseline_factor, _ = yield from _best_baseline(method, self.problem, self.validation)
        return _choice(errors, baseline_factor, factor)

    def baseline(self) -> Generator[None, None, tuple[float, float]]:
        """The best factor on the baseline's strength, and its error."""
        knobs = self.method.baseline
        factor, answer = yield from self._best_strength(knobs, (yield from self._answer(knobs)))
        return factor, answer.error

    def _with(self, **changes: Any) -> Self:
        return replace(self, method=replace(self.method, **changes))

    def _scaled(self, factor: float) -> Self:
        return self._with(baseline=stronger(self.method.baseline, factor), npn=stronger(self.method.npn, factor))

    def _answer(self, knobs: Knobs) -> Generator[None, None, _Answer]:
        x = yield from self.validation.solve(self.method, knobs)
        return _Answer(x, self.validation.error(x))

    def _margin(self, gamma: float) -> float:
        """The factor by which `gamma` must lower the error to replace the default γ."""
        if gamma == self.method.gamma:
            return 1.0
        if not self.rises:
            return self.validation.selection_margin * self.validation.small_gamma_bias
        return self.validation.selection_margin * (_WARM_GAMMA_MARGIN if gamma else _WARM_BASELINE_MARGIN)

    def _best_gamma(self, answer: _Answer) -> Generator[None, None, tuple[Errors, float, _Answer]]:
        """Step γ from its default, which gave `answer`, while that helps.

        Returns:
            The error at each γ, times its margin; the best γ; and its answer.
        """
        method, step = self.method, _GAMMA_STEP if self.rises else 1 / _GAMMA_STEP
        errors, best = {method.gamma: answer.error}, method.gamma
        for count in range(1, _MOST_STEPS + 1) if SOLVERS[method.solver].knobs else ():  # unrolled stages have one γ
            gamma = float(f"{method.gamma * step**count:.2g}")
            tried = yield from self._answer(method.at_gamma(gamma))
            errors[gamma] = tried.error * self._margin(gamma)
            if errors[gamma] > errors[best]:
                break
            best, answer = gamma, tried
        return errors, best, answer

    def _best_strength(self, knobs: Knobs, answer: _Answer) -> Generator[None, None, tuple[float, _Answer]]:
        """The best factor on the strength in `knobs`, which gave `answer`; and the answer with that factor.

        A few more iterations, with a weaker and with a stronger prior, show which way to go, if either. That test
        is rough, since a weaker prior inherits a clean image, so each step is then judged by a run from the start.
        """
        method, validation = self.method, self.validation
        if answer.error == math.inf or method.origins.strength != "validation":
            return 1.0, answer
        from_answer, continued = replace(validation.problem, linear=answer.x), for_a_good_start(knobs) | {"warm": 0.0}
        items = [BatchItem(from_answer, stronger(continued, ratio)) for ratio in _RATIOS]
        outcomes = yield from run_batch(replace(method, iterations=(method.iterations + 4) // 5), items)
        (better, ratio), (worse, _) = sorted(zip((validation.error(each.x) for each in outcomes), _RATIOS, strict=True))
        if validation.selection_margin * _STRENGTH_MARGIN * better >= min(answer.error, worse):
            return 1.0, answer
        return (yield from self._stepped(knobs, ratio, answer))

    def _stepped(self, knobs: Knobs, ratio: float, answer: _Answer) -> Generator[None, None, tuple[float, _Answer]]:
        """Multiply the strength by `ratio` while that betters `answer`. Returns the factor, and its answer."""
        validation, factor = self.validation, 1.0
        for step in range(_MOST_STEPS):
            tried = yield from self._answer(stronger(knobs, factor * ratio))
            is_biased = step == 0 and ratio < 1 and not validation.overestimates_noise(tried.error)
            bias = validation.weak_prior_bias if is_biased else 1
            if bias * validation.selection_margin * _STRENGTH_MARGIN * tried.error >= answer.error:
                break
            factor, answer = factor * ratio, tried
        return float(f"{factor:.2g}"), answer


def _choice(errors: Errors, baseline_factor: float, npn_factor: float) -> Choice:
    least, gammas = min(max(min(errors.values()), 1e-30), 1e30), tuple(sorted(errors))
    return Choice(gammas, tuple(min(errors[gamma] / least, _WORST) for gamma in gammas), baseline_factor, npn_factor)
