"""Watches the cores that other programs leave free, and the memory that this process uses."""

import math
import os
import time
from collections import deque
from pathlib import Path

import psutil
import torch

from ...core.device import release_freed_memory, use_halves
from ...core.limits import MEGABYTE
from .cache import CACHE

# These are chosen by hand. `python -m benchmarks.load` measures their effect.
_WINDOW_SECONDS, _CALM_WINDOWS = 0.25, 6  # a core is taken back after so many windows in which it was free
_TOLERATED, _LASTING_SECONDS = 0.25, 1.0  # a core is given up when others use this share of it for so long,
_BURST = 0.6  # or this share within one window
_MEMORY_BYTES, _GROWTH_BYTES = 2100 * MEGABYTE, 1000 * MEGABYTE  # memory is short above this size and this growth
_TRIM_SECONDS = 2.0
_QUOTA = Path("/sys/fs/cgroup/cpu.max")

_Usage = tuple[float, float, float, int]


def _quota() -> float:
    """The container's CPU quota, in cores. PyTorch ignores it, and counts the host's cores."""
    try:
        allowed, period = _QUOTA.read_text().split()
        return int(allowed) / int(period)
    except (OSError, ValueError):
        return math.inf


def _usage() -> _Usage:
    """The time, the busy seconds of the cores that this process may use, its own share of those, and their count."""
    cores = psutil.cpu_times(percpu=True)
    if hasattr(os, "sched_getaffinity"):
        cores = [cores[index] for index in os.sched_getaffinity(0) if index < len(cores)] or cores
    busy = sum(core.user + core.system + getattr(core, "nice", 0) for core in cores)
    return time.monotonic(), busy, time.process_time(), len(cores)


def _others(then: _Usage, now: _Usage) -> float:
    """How many cores other programs used in between."""
    return (now[1] - then[1] - (now[2] - then[2])) / (now[0] - then[0])


class Cores:
    """Gives PyTorch one thread for each core that is free.

    Each operation waits for its slowest thread, so sharing a core with another program costs more than giving it up.
    Once half of the cores are given up, each batch is split over two threads, which can use the idle time of the shared
    cores. `NPN_THREADS` fixes the count instead.
    """

    def __init__(self) -> None:
        self._threads = torch.get_num_threads()
        self._most = max(1, round(min(self._threads, _quota())))
        fixed = os.environ.get("NPN_THREADS", "")
        self._fixed = int(fixed) if fixed.isdecimal() else 0
        self._samples = deque([_usage()], maxlen=round(_LASTING_SECONDS / _WINDOW_SECONDS) + 1)
        self._free: deque[int] = deque(maxlen=_CALM_WINDOWS)
        self.are_short = False
        """Whether the jobs are down to one core, so that a browser on this machine slows them."""

    def adjust(self) -> None:
        """Set the thread count. It falls at once but rises slowly, as each change makes PyTorch choose new kernels."""
        if time.monotonic() - self._samples[-1][0] >= _WINDOW_SECONDS:
            last, now = self._samples[-1], _usage()
            before = next((old for old in reversed(self._samples) if now[0] - old[0] >= _LASTING_SECONDS), None)
            taken = max(_others(last, now) - _BURST, _others(before or self._samples[0], now) - _TOLERATED)
            self._samples.append(now)
            self._free.append(math.floor(now[3] - taken))
        if (threads := self._fixed or max(1, min([self._most, *self._free]))) != torch.get_num_threads():
            torch.set_num_threads(threads)
        use_halves(2 * threads <= self._most and not self._fixed)
        self.are_short = threads == 1

    def restore(self) -> None:
        """Return to the thread count that PyTorch began with."""
        self._free.clear()
        torch.set_num_threads(self._threads)


class Memory:
    """Whether the process has grown so large that further jobs should wait before they begin."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._limit = max(_MEMORY_BYTES, self._process.memory_info().rss + _GROWTH_BYTES)
        self._trimmed = -math.inf
        self.is_short = False

    def check(self) -> None:
        """Update `is_short`. While memory is short, halve the cache and return freed memory to the system."""
        if self.is_short and time.monotonic() - self._trimmed > _TRIM_SECONDS:
            self._trimmed = time.monotonic()
            CACHE.shrink(CACHE.capacity // 2)
            release_freed_memory()
        self.is_short = self._process.memory_info().rss > self._limit
