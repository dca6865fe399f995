"""The cells that a server knows of each map of where NPN helps."""

import threading
from collections import OrderedDict
from collections.abc import Hashable

from ...checkpoints import store
from ...studies import benefit
from ...studies.benefit import Case, Cell

_KEPT_MAPS = 256


def _key(case: Case) -> Hashable:
    experiment, source = benefit.key_of(*case)
    return experiment, source, experiment.left_open, store.edition()


class KnownMaps:
    """The ready-made maps and the latest others, so that one that was stopped, or left by a reload, can go on."""

    def __init__(self) -> None:
        self._solved: OrderedDict[Hashable, tuple[Cell, ...]] = OrderedDict()
        self._lock = threading.Lock()

    def cells(self, case: Case) -> tuple[Cell, ...]:
        with self._lock:
            return tuple(benefit.ready_made(*case) or self._solved.get(_key(case), ()))

    def keep(self, case: Case, cells: tuple[Cell, ...]) -> None:
        """Keep these first cells of a map, unless more of it is known already."""
        with self._lock:
            key = _key(case)
            self._solved[key] = max(cells, self._solved.pop(key, ()), key=len)
            if len(self._solved) > _KEPT_MAPS:
                self._solved.popitem(last=False)
