"""The page's one cache. It holds finished jobs, problems, runs, baselines, benefit maps and the toy's networks."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

from ...checkpoints import store
from ...core.device import get_device
from ...core.limits import MEGABYTE

_CAPACITY = 600 * MEGABYTE
"""Chosen by hand: about twenty runs of 128², and well under the 1 GB by which the server may grow."""
_ENTRY_BYTES = 10_000
"""Added to each size, so that tiny entries cannot pile up without bound."""
_FEWEST_ENTRIES = 6
"""No entry counts for more than a sixth of the capacity, so that even the largest run is kept for its downloads."""


def cache_key(*parts: Hashable) -> Hashable:
    """A key for what is computed from `parts` with the present weights and device.

    Two equal experiments can differ in which settings they leave to the data, so that is part of the key too.
    """
    return parts, tuple(getattr(part, "left_open", None) for part in parts), store.edition(), get_device()


class Cache:
    """A thread-safe least-recently-used cache, bounded by the sizes that its callers state."""

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.cache_clear()

    def cache_clear(self) -> None:
        """Drop every entry. The lock is replaced too, since a forked process may inherit it locked."""
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, key: Hashable, default: Any = None) -> Any:
        with self._lock:
            if key not in self._entries:
                return default
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def put(self, key: Hashable, value: Any, size: int = 0) -> None:
        """Store `value`, which takes about `size` bytes, and evict the oldest entries to make room."""
        with self._lock:
            self._entries[key] = value, min(size + _ENTRY_BYTES, self.capacity // _FEWEST_ENTRIES)
            self._entries.move_to_end(key)
        self.shrink(self.capacity)

    def shrink(self, size: int) -> None:
        """Evict the oldest entries until the others take at most `size` bytes."""
        with self._lock:
            total = sum(entry_size for _, entry_size in self._entries.values())
            while total > size:
                total -= self._entries.popitem(last=False)[1][1]


CACHE = Cache(_CAPACITY)
"""Shared by all visitors. Every key describes its value in full, and an uploaded file's path is never reused."""
