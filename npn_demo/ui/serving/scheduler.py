"""The page's one queue. All jobs, trainings too, take turns on one thread, a step at a time.

PyTorch already spreads one step over every core, so more threads would only add memory. Taking turns gives everyone a
picture before anyone's run ends, lets a quick run pass a long one, and lets any run stop after its current step.
"""

import contextlib
import contextvars
import logging
import math
import threading
import time
from collections.abc import Callable, Generator, Hashable
from concurrent import futures
from dataclasses import dataclass, field
from pathlib import Path
from traceback import extract_tb
from typing import Any, TypeVar

from ...core.errors import InputError, users_fault
from ...tasks import registry
from .cache import CACHE
from .resources import Cores, Memory
from .updates import SERVER_ERROR, to_json

Snapshot = dict[str, Any]
Steps = Generator[Snapshot | None, None, None]
"""A job yields all that there is to show so far, or None if nothing is new. It never changes what it has yielded."""

NOTICE = "notice"
"""A snapshot with this key alone is a message for the job's watchers, and leaves the last snapshot on show."""
FIRST_SNAPSHOTS = 2
"""A job has priority for this many snapshots. Those of a run are G's image and the first frame."""

# These are chosen by hand. `python -m benchmarks.load` measures their effect.
_PRIORITY_SECONDS = 1.5  # after which a job loses that priority anyway
_QUICK_SECONDS = 4.0  # a job that is expected or found to need more is long
_LONG_SHARE = 0.25  # of the time, for all long jobs together while quick ones wait
_TURN_SECONDS, _IDLE_SECONDS = 0.1, 60
_MOST_JOBS, _MOST_WHEN_MEMORY_IS_SHORT = 200, 2
MOST_TRAININGS = 2  # at once, since each holds its images in memory

_log = logging.getLogger(__name__)
Value = TypeVar("Value")


def result_of(future: futures.Future[Value]) -> Generator[None, None, Value]:
    """Wait, within a job, for work on another thread. Other jobs take their turns meanwhile."""
    try:
        while futures.wait([future], timeout=0.02).not_done:
            yield None
    finally:
        future.cancel()
    return future.result()


class Closing(BaseException):
    """Raised in a running job when the server is about to exit, so that it can save its work."""


@dataclass(eq=False)
class Job:
    """A generator in the queue, and its latest output. Jobs with the same `key`, unless None, are computed once."""

    key: Hashable | None
    start: Callable[[], Steps] | None
    expected_seconds: float = 0.0
    background: bool = False
    training: bool = False
    most_seconds: float = math.inf
    context: contextvars.Context = field(default_factory=contextvars.copy_context)
    """ZeroGPU finds the visitor's request in it."""
    steps: Steps | None = None
    snapshot: Snapshot | None = None
    snapshots: int = 0
    notice: str = ""
    error: str | None = None
    ended: bool = False
    abandoned: bool = False
    """Whether its last watcher left before it ended."""
    watchers: int = 0
    listeners: set[Callable[[], object]] = field(default_factory=set)
    """Called on the worker's thread after each change."""
    seconds: float = 0.0
    virtual_time: float = 0.0
    """Its seconds, counted from where the other jobs stood when it came. The job with the least goes next."""

    @property
    def long(self) -> bool:
        return self.background or self.training or max(self.seconds, self.expected_seconds) >= _QUICK_SECONDS

    @property
    def stage(self) -> int:
        """Its priority, of which the lowest goes first: 0 before its first snapshot, 1 before its second, then 2."""
        return min(self.snapshots, FIRST_SNAPSHOTS) if self.seconds < _PRIORITY_SECONDS else FIRST_SNAPSHOTS

    def notify(self) -> None:
        for listener in list(self.listeners):
            with contextlib.suppress(RuntimeError):  # its event loop has closed
                listener()


class Scheduler:
    """Runs jobs in turns on a worker thread, which ends when it has been idle for a minute."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._jobs: list[Job] = []
        self._worker: threading.Thread | None = None
        self.cores, self._memory = Cores(), Memory()
        self._virtual_times = {False: 0.0, True: 0.0}  # of the latest quick job and the latest long one
        self._owed_to_long = 0.0
        self._has_new_job = self._closing = False

    def join(self, new: Job) -> Job:
        """Watch the finished or running job with the key of `new`, or else queue `new`. Each `join` needs a `leave`."""
        with self._changed:
            same = (job for job in self._jobs if job.key == new.key and not job.abandoned)
            job = None if new.key is None else CACHE.get(new.key) or next(same, None)
            if job is None:
                if len(self._jobs) >= _MOST_JOBS:
                    raise InputError(f"The queue is at its limit of {_MOST_JOBS} runs. Try again in a minute.")
                self._jobs.append(job := new)
                self._has_new_job = True
            job.watchers += 1
            if self._worker is None:
                self._worker = threading.Thread(target=self._work, name="npn-worker", daemon=True)
                self._worker.start()
            self._changed.notify_all()
            return job

    def leave(self, job: Job) -> None:
        """Stop watching a job. When its last watcher leaves, an unfinished job is dropped."""
        with self._changed:
            job.watchers -= 1
            job.abandoned = not job.watchers and not job.ended

    def place(self, job: Job) -> int:
        """The job's place among those of its kind that have not begun, from 1; or 0 if it has begun or is about to."""
        with self._changed:
            if job.steps is not None or job.ended:
                return 0
            kind = job.long, job.training
            waiting = [other for other in self._jobs if other.steps is None and (other.long, other.training) == kind]
            return waiting.index(job) + (0 if self._may_begin(*kind) else 1)

    def close(self, seconds: float = 20) -> None:
        """End every job after its current step, and wait while they save their work."""
        with self._changed:
            self._closing = True
            self._changed.wait_for(lambda: not self._jobs, seconds)

    def _may_begin(self, long: bool, training: bool) -> bool:
        begun = [job for job in self._jobs if job.steps is not None]
        if training and sum(job.training for job in begun) >= MOST_TRAININGS:
            return False
        return not self._memory.is_short or sum(job.long == long for job in begun) < _MOST_WHEN_MEMORY_IS_SHORT

    def _next(self) -> Job | None:
        """The job whose turn it is. Quick jobs' first snapshots come first; after that, long jobs get their share."""
        if leaving := next((job for job in self._jobs if self._closing or job.abandoned), None):
            return leaving
        may_begin = {kind: self._may_begin(*kind) for kind in {(job.long, job.training) for job in self._jobs}}
        ready = [job for job in self._jobs if job.steps is not None or may_begin[job.long, job.training]]
        ready.sort(key=lambda job: (job.stage, job.virtual_time if job.stage == FIRST_SNAPSHOTS else 0))
        quick = next((job for job in ready if not job.long), None)
        long = next((job for job in ready if job.long and not (quick and job.background)), None)
        if quick is None or long is None:
            self._owed_to_long = 0.0
            return quick or long
        return long if quick.stage == FIRST_SNAPSHOTS and self._owed_to_long >= _TURN_SECONDS else quick

    def _work(self) -> None:
        idle_since = time.monotonic()
        while True:
            self.cores.adjust()
            self._memory.check()
            with self._changed:
                job, self._has_new_job = self._next(), False
                if job is None and time.monotonic() - idle_since > _IDLE_SECONDS:
                    self.cores.restore()
                    self._worker = None
                    return
                if job is None:
                    self._changed.wait(0.25)
                    continue
            began, long = time.monotonic(), job.long
            job.context.run(self._take_turn, job)
            idle_since = time.monotonic()
            self._charge(job, long, idle_since - began)

    def _charge(self, job: Job, was_long: bool, seconds: float) -> None:
        self._virtual_times[was_long] = max(job.virtual_time, self._virtual_times[was_long])
        job.seconds += seconds
        job.virtual_time = self._virtual_times[job.long] + seconds
        owed = _LONG_SHARE * seconds - (seconds if was_long else 0)
        self._owed_to_long = min(self._owed_to_long + owed, 2 * _TURN_SECONDS)

    def _take_turn(self, job: Job) -> None:
        try:
            if self._closing:
                job.error = "The server was shut down."
                if job.steps is not None:
                    job.steps.throw(Closing())
            elif not job.abandoned and job.seconds <= job.most_seconds:
                if self._advance(job):
                    return
                size = len(to_json(job.snapshot))  # this also fails a job whose output is not JSON
                if job.key is not None:
                    CACHE.put(job.key, job, size)
            elif job.steps is not None:
                if not job.abandoned:
                    job.error = (
                        f"This shared server's limit is {job.most_seconds:g} seconds for one job. Use a smaller image."
                    )
                job.steps.close()
        except (Closing, StopIteration):
            pass
        except InputError as error:
            job.error = str(error)
        except BaseException as error:  # no job may end the worker, which all visitors share
            _log.exception("A job failed")
            is_users = any(Path(frame.filename) in registry.loaded for frame in extract_tb(error.__traceback__))
            job.error, job.snapshot = str(users_fault("The task", error)) if is_users else SERVER_ERROR, None
        with self._changed:
            job.ended, job.steps, job.start, job.context = True, None, None, contextvars.Context()
            self._jobs.remove(job)
            self._changed.notify_all()
        job.notify()

    def _advance(self, job: Job) -> bool:
        """Take steps until the turn is up or another job may have priority. Returns False if the job has finished."""
        assert job.start is not None
        began, stage = time.monotonic(), job.stage
        job.steps = job.steps or job.start()
        for snapshot in job.steps:
            if snapshot:
                if snapshot.keys() == {NOTICE}:
                    job.notice = snapshot[NOTICE]
                else:
                    job.snapshot, job.snapshots = snapshot, job.snapshots + 1
                job.notify()
            if time.monotonic() - began >= _TURN_SECONDS or job.stage != stage or self._has_new_job or job.abandoned:
                return True
        return False
