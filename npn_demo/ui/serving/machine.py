"""What the machine can spare: cores that other programs leave free, and memory."""

import math
import os
import time
from collections import deque
from pathlib import Path

import psutil
import torch

from ...core.device import release_freed_memory
from ...core.halves import use_halves
from ...core.limits import MEGABYTE

_WINDOW_SECONDS, _CALM_WINDOWS = 0.25, 6
_TOLERATED = 0.25
"""The share of a core that others may go on using before it is given up."""
_BURST, _LASTING_SECONDS = 0.6, 1.0
"""For less than so long they may use this share. A core that is given up stays so for a calm, which costs more."""
_QUOTA = Path("/sys/fs/cgroup/cpu.max")
_MEMORY_BYTES, _GROWTH_BYTES, _TRIM_SECONDS = 2100 * MEGABYTE, 1000 * MEGABYTE, 2.0

_Usage = tuple[float, float, float, int]


def _quota() -> float:
    """The cores' worth of time that a container allows. PyTorch counts the host's cores instead."""
    try:
        allowed, period = _QUOTA.read_text().split()
        return int(allowed) / int(period)
    except (OSError, ValueError):
        return math.inf


def _usage() -> _Usage:
    """Now, the seconds that our cores have been busy, the seconds of that which were ours, and how many they are."""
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
    Once half are given up, batches run in two halves, which can use what the others leave of theirs.
    `NPN_THREADS` fixes the count instead.
    """

    def __init__(self) -> None:
        self._threads = torch.get_num_threads()
        self._most = max(1, round(min(self._threads, _quota())))
        fixed = os.environ.get("NPN_THREADS", "")
        self._fixed = int(fixed) if fixed.isdecimal() else 0
        self._looks = deque([_usage()], maxlen=round(_LASTING_SECONDS / _WINDOW_SECONDS) + 1)
        self._free: deque[int] = deque(maxlen=_CALM_WINDOWS)
        self.are_short = False

    def share(self) -> None:
        """The count falls at once, and rises only after a calm: each change makes PyTorch choose its kernels again."""
        if time.monotonic() - self._looks[-1][0] >= _WINDOW_SECONDS:
            last, now = self._looks[-1], _usage()
            before = next((look for look in reversed(self._looks) if now[0] - look[0] >= _LASTING_SECONDS), None)
            taken = max(_others(last, now) - _BURST, _others(before or self._looks[0], now) - _TOLERATED)
            self._looks.append(now)
            self._free.append(math.floor(now[3] - taken))
        if (threads := self._fixed or max(1, min([self._most, *self._free]))) != torch.get_num_threads():
            torch.set_num_threads(threads)
        use_halves(2 * threads <= self._most and not self._fixed)
        self.are_short = threads == 1

    def restore(self) -> None:
        self._free.clear()
        torch.set_num_threads(self._threads)


class Memory:
    """Whether the process has grown so large that further jobs should wait before they begin."""

    def __init__(self) -> None:
        self._process = psutil.Process()
        self._limit = max(_MEMORY_BYTES, self._process.memory_info().rss + _GROWTH_BYTES)
        self._trimmed = -math.inf
        self.is_short = False

    def look(self) -> None:
        if self.is_short and time.monotonic() - self._trimmed > _TRIM_SECONDS:
            self._trimmed = time.monotonic()
            release_freed_memory()
        self.is_short = self._process.memory_info().rss > self._limit
