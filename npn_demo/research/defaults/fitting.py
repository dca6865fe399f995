"""Fits the laws to the trials.

The laws minimise the loss in dB that `surrogate.py` expects of their settings. Each kind of problem is fitted alone,
by the terms that name it, so that no fit moves another kind. The constants below were chosen by hand.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from ...solve.defaults import Laws, Model, change_of, term_value
from ...solve.features import CONTINUOUS
from ...solvers import SOLVERS, Knob
from .surrogate import fit_surrogate
from .trials import Trial, score

FEWEST_TRIALS = 24
"""With fewer, a solver keeps the laws that it has for that kind."""
_PRIORS = ("wavelets", "tv")
_WORST = 4.0
"""A loss of more dB than this counts as this, so that a run that diverged does not decide the fit."""
_LARGE = 0.3
"""A loss of this many dB counts twice."""
_PRICE = 0.003
"""Over the root of the number of trials: the mean dB that a coefficient must save to be kept."""
_RIDGE = 0.2
"""Over the number of trials: the dB that a coefficient's squared change costs, for each feature in its term."""
_INERTIA, _UNTRIED = 0.001, 0.02
"""The dB that moving a setting by a factor of e must save; and the same beyond the values that a trial tried."""
_PRODUCTS = ("noise*noise", "noise*lost", "lost*lost", "noise*missing", "loud*missing", "loud*lost")


def _as_change(knob: Knob, values: np.ndarray) -> np.ndarray:
    """The inverse of `knob.moved(knob.start, exp(change))`."""
    return np.log((1 - values) / (1 - knob.start) if knob.near_one else values / knob.start)


def _terms_for(kind: str, names: Sequence[str]) -> list[str]:
    """A polynomial of second degree in the features that are among `names`, with a constant for each denoiser."""
    within = [term for term in (*CONTINUOUS, *_PRODUCTS) if set(term.split("*")) <= set(names)]
    return [kind, *(f"{kind}*{term}" for term in within), *(f"{name}*{kind}" for name in _PRIORS if name in names)]


def _minimised(cost: Callable[[Tensor], Tensor], start: Tensor, steps: int = 300) -> Tensor:
    point = start.clone().requires_grad_()
    optimiser = torch.optim.Adam([point], 0.03)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, steps)
    for _ in range(steps):
        optimiser.zero_grad()
        cost(point).backward()
        optimiser.step()
        schedule.step()
    return point.detach()


def _tensor(values: object) -> Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32)


@torch.enable_grad()
def fit_side(trials: Sequence[Trial], present: Laws) -> tuple[Laws, float]:
    """The laws for one side of one solver on one kind, and the mean dB that they are expected to gain.

    Of the `present` laws, the terms that these trials say nothing about stay.
    """
    solver, side, kind = trials[0]["solver"], trials[0]["side"], trials[0]["kind"]
    names = sorted({name for trial in trials for name, value in trial["features"].items() if value} - {kind})
    if side == "baseline":  # it makes no use of S
        names = [name for name in names if name != "uncovered"]
    knobs, terms = SOLVERS[solver].free_knobs(side), _terms_for(kind, names)
    keys = [f"{solver} {side} {name}" for name in knobs]
    fixed = [{term: value for term, value in present.get(key, {}).items() if term not in terms} for key in keys]

    def changes_by(laws: Laws) -> Tensor:
        return _tensor([[change_of(laws, solver, side, name, trial["features"]) for name in knobs] for trial in trials])

    offset = changes_by(present | dict(zip(keys, fixed, strict=True)))
    features = _tensor([[trial["features"].get(name, 0) for name in names] for trial in trials])
    design = _tensor([[term_value(term, trial["features"]) for term in terms] for trial in trials])

    def as_changes(settings: object) -> Tensor:
        columns = zip(knobs.values(), np.array(settings).T, strict=True)
        return _tensor([_as_change(knob, values) for knob, values in columns]).T

    changes = [as_changes(trial["settings"]) for trial in trials]
    scores = [_tensor(score(np.array(trial["last"]), np.array(trial["peak"]))) for trial in trials]
    losses = [(each.max() - each).clamp_max(_WORST) for each in scores]
    bounds = as_changes([[knob.low for knob in knobs.values()], [knob.high for knob in knobs.values()]]).sort(0).values
    now = changes_by(present).clamp(*bounds)

    def inputs(features: Tensor, changes: Tensor, now: Tensor) -> Tensor:
        """The present laws are near the best, so the loss is a simpler function of the distance from them."""
        return torch.cat([features.expand(len(changes), -1), changes, changes - now], dim=1)

    is_continuous = _tensor([name in CONTINUOUS for name in names] + [False] * 2 * len(knobs))
    examples = [inputs(*trial) for trial in zip(features, changes, now, strict=True)]
    surrogate = fit_surrogate(examples, losses, is_continuous)

    low, high = (torch.stack([end(each, 0) for each in changes]) for end in (torch.amin, torch.amax))

    def expected(changes: Tensor) -> Tensor:
        used = changes.clamp(*bounds)
        penalties = _INERTIA * (changes - now) ** 2 + _UNTRIED * (used - used.clamp(low, high)) ** 2
        return surrogate.cautious(inputs(features, used, now)) + penalties.sum(1)

    least = expected(_minimised(lambda changes: expected(changes).sum(), now))
    ridge = _RIDGE / len(trials) * _tensor([term.count("*") for term in terms])[:, None]
    start = _tensor([[present.get(key, {}).get(term, 0) for key in keys] for term in terms])

    def cost(coefficients: Tensor) -> Tensor:
        """The mean loss against each problem's best settings. Large losses count for more."""
        loss = (expected(offset + design @ coefficients) - least).clamp_min(0)
        return (loss + loss**2 / _LARGE).mean() + (ridge * (coefficients - start) ** 2).sum()

    found, price = start, _PRICE / math.sqrt(len(trials))
    for _ in range(2):  # a price that falls as a coefficient grows comes near to a count of those that are not 0
        weights = price / (found.abs() + 0.1) * _tensor([term != kind for term in terms])[:, None]
        found = _minimised(lambda c, weights=weights: cost(c) + (weights * c.abs()).sum(), found)  # type: ignore[misc]
    kept = found.abs() > 0.02
    found = (_minimised(lambda c: cost(c * kept), found * kept) * kept).round(decimals=2)
    laws = {
        key: law | {term: round(value, 2) for term, value in zip(terms, column, strict=True) if value}
        for key, law, column in zip(keys, fixed, found.T.tolist(), strict=True)
    }
    return laws, (expected(now) - expected(offset + design @ found)).mean().item()


def refitted(model: Model, trials: Sequence[Trial], report: Callable[[str], None]) -> Model:
    """`model` with new laws wherever there are enough trials. The laws that were set by hand stay as they are."""
    fitted = dict(model.fitted)
    groups = defaultdict(list)
    for trial in trials:
        groups[trial["solver"], trial["kind"], trial["side"]].append(trial)
    for group, own in sorted(groups.items()):  # the baseline comes first, since NPN's laws add to its own
        if len(own) < FEWEST_TRIALS:
            report(f"{', '.join(group)}: {len(own)} problems are too few, so its laws stay as they are.")
            continue
        laws, gain = fit_side(own, fitted)
        fitted |= laws
        report(f"{', '.join(group)}: the laws from {len(own)} problems should gain {gain:.2f} dB.")
    return Model(fitted, model.by_hand)
