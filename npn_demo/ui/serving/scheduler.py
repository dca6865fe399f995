"""All computation runs on one thread, a step at a time.

PyTorch already spreads one step over every core, so more threads would only add memory. Taking turns lets a quick run
pass a long one, and lets any run stop after its current step.

A step waits for its slowest thread, so sharing a core with a busy browser costs more than giving that core up.
"""

import contextvars
import json
import logging
import os
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Generator, Hashable
from dataclasses import dataclass, field
from typing import Any

import torch

from ...errors import InputError
from ...limits import MEGABYTE

Snapshot = dict[str, Any]
Steps = Generator[Snapshot | None, None, None]
"""A job yields all that there is to show so far, or None if nothing is new. It never changes what it has yielded."""

_log = logging.getLogger(__name__)
_QUICK_AT_ONCE, _ALL_AT_ONCE, _QUICK_SECONDS, _TURN_SECONDS = 2, 6, 3.0, 0.05
_MOST_WAITING = 200


@dataclass(eq=False)
class Job:
    key: Hashable | None
    start: Callable[[], Steps] | None
    spares_a_core: bool = False
    """For a browser on this machine, which draws the job's frames as they come."""
    context: contextvars.Context = field(default_factory=contextvars.copy_context)
    """ZeroGPU finds the visitor's request in it."""
    steps: Steps | None = None
    snapshot: Snapshot | None = None
    error: str | None = None
    ended: bool = False
    watchers: int = 0
    seconds: float = 0.0
    size: int = 0


class Scheduler:
    def __init__(self, cache_bytes: int = 96 * MEGABYTE) -> None:
        self.cache_bytes = cache_bytes
        self._changed = threading.Condition()
        self._jobs: list[Job] = []
        self._cache: OrderedDict[Hashable, Job] = OrderedDict()
        self._worker: threading.Thread | None = None
        self._threads = torch.get_num_threads()
        self._cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    def join(self, key: Hashable | None, start: Callable[[], Steps], spares_a_core: bool = False) -> Job:
        """The job for `key`: a finished one, a running one or a new one. Each `join` needs a `leave`."""
        with self._changed:
            job = self._cache.get(key) or next((j for j in self._jobs if key is not None and j.key == key), None)
            if job is None:
                if len(self._jobs) >= _MOST_WAITING:
                    raise InputError(f"The queue is at its limit of {_MOST_WAITING} runs. Try again in a minute.")
                self._jobs.append(job := Job(key, start, spares_a_core))
            elif job.ended:
                self._cache.move_to_end(key)
            job.watchers += 1
            if self._worker is None:
                self._worker = threading.Thread(target=self._work, name="npn-worker", daemon=True)
                self._worker.start()
            self._changed.notify()
            return job

    def leave(self, job: Job) -> None:
        """When its last watcher leaves, an unfinished job is dropped."""
        with self._changed:
            job.watchers -= 1
            if not job.watchers and not job.ended:
                job.key = None

    def place(self, job: Job) -> int:
        """Its place in the queue, from 1; or 0 if it need not wait."""
        with self._changed:
            active = self._active()
            waiting = [other for other in self._jobs if other not in active]
            return waiting.index(job) + 1 if job in waiting else 0

    @property
    def busy(self) -> int:
        """How many jobs are running or waiting."""
        return len(self._jobs)

    def _active(self) -> list[Job]:
        """First come, first served; but a job that proves long no longer holds up the queue."""
        long = [job for job in self._jobs if job.seconds >= _QUICK_SECONDS]
        quick = [job for job in self._jobs if job.seconds < _QUICK_SECONDS]
        return long + quick[: max(0, min(_QUICK_AT_ONCE, _ALL_AT_ONCE - len(long)))]

    def _work(self) -> None:
        idle_since = time.monotonic()
        while True:
            with self._changed:
                abandoned = next((job for job in self._jobs if not job.watchers), None)
                job = abandoned or min(self._active(), key=lambda job: job.seconds, default=None)
                self._share_cores()
                if job is None and time.monotonic() - idle_since > 60:
                    torch.set_num_threads(self._threads)
                    self._worker = None
                    return
                if job is None:
                    self._changed.wait(1)
                    continue
            job.context.run(self._take_turn, job)
            idle_since = time.monotonic()

    def _share_cores(self) -> None:
        """All jobs get one thread count, because each change of it makes PyTorch build its kernels again."""
        if self._jobs:
            spare = all(job.spares_a_core for job in self._jobs)
            threads = min(self._threads, max(1, self._cores - 1)) if spare else self._threads
            if threads != torch.get_num_threads():
                torch.set_num_threads(threads)

    def _take_turn(self, job: Job) -> None:
        began = time.monotonic()
        try:
            while job.watchers and time.monotonic() - began < _TURN_SECONDS:
                assert job.start is not None
                job.steps = job.steps or job.start()
                job.snapshot = next(job.steps) or job.snapshot
            if job.watchers:
                job.seconds += time.monotonic() - began
                return
            if job.steps is not None:
                job.steps.close()
        except StopIteration:
            job.size = len(json.dumps(job.snapshot)) if job.key is not None else 0
        except InputError as error:
            job.error = str(error)
        except Exception:
            _log.exception("A job failed")
            job.error = "Something went wrong on the server, and its log says what. Try other settings."
        self._end(job)

    def _end(self, job: Job) -> None:
        with self._changed:
            job.ended, job.steps, job.start, job.context = True, None, None, contextvars.Context()
            self._jobs.remove(job)
            if job.key is not None and job.error is None:
                self._cache[job.key] = job
                while sum(kept.size + 10_000 for kept in self._cache.values()) > self.cache_bytes:
                    self._cache.popitem(last=False)
