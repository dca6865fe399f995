"""The latest runs, as far as each got. Downloads and extras are made from these, so nothing is solved twice."""

import copy
from collections import OrderedDict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

from ...checkpoints import store
from ...core.device import get_device
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...solve.results import Result
from ...solve.trace import CURVES, Trace
from ..serving.scheduler import Snapshot

_MOST_RUNS, _FEWEST_RUNS, _MOST_VALUES = 8, 2, 4_000_000


@dataclass(frozen=True)
class Moment:
    """A run, and what the page was shown of it, at one iteration."""

    result: Result
    snapshot: Snapshot


_runs: OrderedDict[Hashable, list[Moment]] = OrderedDict()


def _key(experiment: Experiment, source: Source) -> Hashable:
    return experiment, experiment.left_open, source, store.edition(), get_device()


def so_far(result: Result) -> Result:
    """A copy that later iterations leave as it is."""

    def frozen(trace: Trace) -> Trace:
        return replace(trace, **{name: copy.copy(getattr(trace, name)) for name in CURVES})

    zones = {"predicted_ciz": [*result.predicted_ciz], "observed_ciz": [*result.observed_ciz]}
    return replace(result, baseline=frozen(result.baseline), npn=frozen(result.npn), **zones)  # type: ignore[arg-type]


def keep(experiment: Experiment, source: Source, moments: Iterable[Moment]) -> None:
    """A run that was stopped has a few moments, since the page may be a picture or two behind the solver."""
    if not (new := list(moments)):
        return
    longest = max(_runs.pop(key := _key(experiment, source), new), key=lambda moment: moment.result.iterations)
    _runs[key] = [*new, longest] if longest.result.iterations > new[-1].result.iterations else new
    while len(_runs) > _MOST_RUNS or (len(_runs) > _FEWEST_RUNS and _values() > _MOST_VALUES):
        _runs.popitem(last=False)


def _values() -> int:
    return sum(moments[0].result.problem.linear.numel() for moments in _runs.values())


def find(experiment: Experiment, source: Source, iteration: int) -> Moment | None:
    moments = _runs.get(_key(experiment, source), ())
    return next((moment for moment in reversed(moments) if moment.result.iterations == iteration), None)
