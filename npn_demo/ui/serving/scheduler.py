"""All computation runs on one thread, a step at a time.

PyTorch already spreads one step over every core, so more threads would only add memory. Taking turns gives everyone a
picture before anyone's run ends, lets a quick run pass a long one, and lets any run stop after its current step.
"""

import contextlib
import contextvars
import logging
import math
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field
from typing import Any

from ...core.errors import InputError
from ...core.limits import MEGABYTE
from .feed import FAULT, to_json
from .machine import Cores, Memory

Snapshot = dict[str, Any]
Steps = Generator[Snapshot | None, None, None]
"""A job yields all that there is to show so far, or None if nothing is new. It never changes what it has yielded."""

NOTICE = "notice"
"""A snapshot with this key alone is a sentence for the job's watchers, and replaces nothing that they see."""
QUICK_SECONDS = 4.0

_log = logging.getLogger(__name__)
_TURN_SECONDS, _IDLE_SECONDS = 0.1, 60
OPENING_SNAPSHOTS, _OPENING_SECONDS = 2, 1.5
_LONG_SHARE = 0.25
_MOST_WAITING, _WHEN_MEMORY_IS_SHORT = 200, 2


class Closing(BaseException):
    """Raised in a running job when the server is about to exit, so that it can save its work."""


@dataclass(eq=False)
class Job:
    key: Hashable | None
    start: Callable[[], Steps] | None
    expected_seconds: float = 0.0
    background: bool = False
    most_seconds: float = math.inf
    context: contextvars.Context = field(default_factory=contextvars.copy_context)
    """ZeroGPU finds the visitor's request in it."""
    steps: Steps | None = None
    snapshot: Snapshot | None = None
    notice: str = ""
    error: str | None = None
    ended: bool = False
    watchers: int = 0
    listeners: set[Callable[[], object]] = field(default_factory=set)
    """Called, on the worker's thread, when there is news."""
    shown: int = 0
    seconds: float = 0.0
    clock: float = 0.0
    """Its seconds, counted from where the others stood when it came. The job furthest behind goes next."""
    size: int = 0

    @property
    def long(self) -> bool:
        return self.background or max(self.seconds, self.expected_seconds) >= QUICK_SECONDS

    @property
    def stage(self) -> int:
        """0 before its first picture, 1 before its first frame, and then 2."""
        return min(self.shown, OPENING_SNAPSHOTS) if self.seconds < _OPENING_SECONDS else OPENING_SNAPSHOTS

    def tell(self) -> None:
        for listener in list(self.listeners):
            with contextlib.suppress(RuntimeError):  # its event loop has closed
                listener()


class Scheduler:
    def __init__(self, cache_bytes: int = 96 * MEGABYTE) -> None:
        self.cache_bytes = cache_bytes
        self._changed = threading.Condition()
        self._jobs: list[Job] = []
        self._cache: OrderedDict[Hashable, Job] = OrderedDict()
        self._worker: threading.Thread | None = None
        self._cores, self._memory = Cores(), Memory()
        self._clocks = {False: 0.0, True: 0.0}  # of the latest quick job and the latest long one
        self._owed_to_long = 0.0
        self._newcomer = self._closing = False

    def join(
        self,
        key: Hashable | None,
        start: Callable[[], Steps],
        expected_seconds: float = 0.0,
        background: bool = False,
        most_seconds: float = math.inf,
    ) -> Job:
        """The job for `key`: a finished one, a running one or a new one. Each `join` needs a `leave`."""
        with self._changed:
            job = self._cache.get(key) or next((j for j in self._jobs if key is not None and j.key == key), None)
            if job is None:
                if len(self._jobs) >= _MOST_WAITING:
                    raise InputError(f"The queue is at its limit of {_MOST_WAITING} runs. Try again in a minute.")
                self._jobs.append(job := Job(key, start, expected_seconds, background, most_seconds))
                self._newcomer = True
            elif job.ended:
                self._cache.move_to_end(key)
            job.watchers += 1
            if self._worker is None:
                self._worker = threading.Thread(target=self._work, name="npn-worker", daemon=True)
                self._worker.start()
            self._changed.notify_all()
            return job

    def leave(self, job: Job) -> None:
        """When its last watcher leaves, an unfinished job is dropped."""
        with self._changed:
            job.watchers -= 1
            if not job.watchers and not job.ended:
                job.key = None

    def place(self, job: Job) -> int:
        """Its place among the jobs that wait for a first turn, from 1; or 0 if it has begun or is about to."""
        with self._changed:
            if job.steps is not None or job.ended:
                return 0
            waiting = [other for other in self._jobs if other.steps is None and other.long == job.long]
            return waiting.index(job) + (not self._has_room(job.long))

    @property
    def busy(self) -> int:
        """How many jobs are running or waiting."""
        return len(self._jobs)

    @property
    def crowded(self) -> bool:
        """Whether the jobs are down to one core of their own, so that a browser on this machine slows them."""
        return self._cores.are_short

    def close(self, seconds: float = 20) -> None:
        """End every job after its current step, and wait while they save their work."""
        with self._changed:
            self._closing = True
            self._changed.wait_for(lambda: not self._jobs, seconds)

    def _has_room(self, long: bool) -> bool:
        begun = sum(job.steps is not None and job.long == long for job in self._jobs)
        return begun < _WHEN_MEMORY_IS_SHORT or not self._memory.is_short

    def _next(self) -> Job | None:
        """Quick jobs' openings come first. After that, long jobs together get a quarter of the time."""
        if leaving := next((job for job in self._jobs if self._closing or not job.watchers), None):
            return leaving
        room = {long: self._has_room(long) for long in (False, True)}
        ready = [job for job in self._jobs if job.steps is not None or room[job.long]]
        ready.sort(key=lambda job: (job.stage, job.clock if job.stage == OPENING_SNAPSHOTS else 0))
        quick = next((job for job in ready if not job.long), None)
        long = next((job for job in ready if job.long and not (quick and job.background)), None)
        if quick is None or long is None:
            self._owed_to_long = 0.0
            return quick or long
        return long if quick.stage == OPENING_SNAPSHOTS and self._owed_to_long >= _TURN_SECONDS else quick

    def _work(self) -> None:
        idle_since = time.monotonic()
        while True:
            self._cores.share()
            self._memory.look()
            with self._changed:
                job, self._newcomer = self._next(), False
                if job is None and time.monotonic() - idle_since > _IDLE_SECONDS:
                    self._cores.restore()
                    self._worker = None
                    return
                if job is None:
                    self._changed.wait(0.25)
                    continue
            began, long = time.monotonic(), job.long
            job.context.run(self._take_turn, job)
            idle_since = time.monotonic()
            self._charge(job, long, idle_since - began)

    def _charge(self, job: Job, long: bool, seconds: float) -> None:
        self._clocks[long] = max(job.clock, self._clocks[long])
        job.seconds += seconds
        job.clock = self._clocks[job.long] + seconds
        self._owed_to_long = min(self._owed_to_long + seconds * (_LONG_SHARE - long), 2 * _TURN_SECONDS)

    def _take_turn(self, job: Job) -> None:
        try:
            if self._closing:
                job.error = "The server was shut down."
                if job.steps is not None:
                    job.steps.throw(Closing())
            elif job.watchers and job.seconds <= job.most_seconds:
                if self._advance(job):
                    return
                job.size = len(to_json(job.snapshot))
            elif job.steps is not None:
                if job.watchers:
                    job.error = (
                        f"This reached the server's limit of {job.most_seconds:g} seconds. Ask for less at once."
                    )
                job.steps.close()
        except (Closing, StopIteration):
            pass
        except InputError as error:
            job.error = str(error)
        except BaseException:  # whatever one job does, the worker is everyone's
            _log.exception("A job failed")
            job.error, job.snapshot = FAULT, None
        self._end(job)

    def _advance(self, job: Job) -> bool:
        """Take steps until the turn is up or another job may have a better claim. False if the job has finished."""
        assert job.start is not None
        began, stage = time.monotonic(), job.stage
        job.steps = job.steps or job.start()
        for snapshot in job.steps:
            if snapshot:
                if snapshot.keys() == {NOTICE}:
                    job.notice = snapshot[NOTICE]
                else:
                    job.snapshot, job.shown = snapshot, job.shown + 1
                job.tell()
            if time.monotonic() - began >= _TURN_SECONDS or job.stage != stage or self._newcomer or not job.watchers:
                return True
        return False

    def _end(self, job: Job) -> None:
        with self._changed:
            job.ended, job.steps, job.start, job.context = True, None, None, contextvars.Context()
            self._jobs.remove(job)
            if job.key is not None and job.error is None:
                self._cache[job.key] = job
                while sum(kept.size + 10_000 for kept in self._cache.values()) > self.cache_bytes:
                    self._cache.popitem(last=False)
            self._changed.notify_all()
        job.tell()
