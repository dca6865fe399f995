"""Connects a panel's requests to the queue, and streams each job's status back to the panel."""

import asyncio
import contextlib
import functools
import math
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from dataclasses import dataclass, field
from typing import Any

import gradio as gr

from ...checkpoints import published
from ...checkpoints.hub import Report
from ...checkpoints.sharing import HostWeights
from ...core.errors import InputError
from ..lessons.course import Course
from .hosting import Policy
from .scheduler import FIRST_SNAPSHOTS, Job, Scheduler, Snapshot, Steps
from .updates import SERVER_ERROR, UpdateRoute
from .visitors import Subscription, Visitor, Visitors
from .work import GPU, LONGEST_GPU_TRAINING, Work
from .zero_gpu import declare_gpu

# Chosen by hand: the pause after a status for the API and for a panel, and between looks at a job that says nothing.
_API_SECONDS, _PANEL_SECONDS, _CHECK_SECONDS = 0.05, 0.01, 0.3
_OVERRUN = 2.5
"""A job is ended after this many times the longest estimate that is accepted. Chosen by hand: estimates are rough."""

Plan = Callable[[dict[str, Any], Visitor], Work]
"""Checks what a panel sent, and returns the work that answers it."""


def status(state: str, message: str = "", data: Snapshot | None = None) -> Snapshot:
    """What a panel is told: `waiting`, `running`, `done`, `stopped` or `error`. With no `data`, it keeps its last."""
    return {"state": state, "message": message, "data": data}


class BackgroundCall:
    """A call that waits on the network, run in its own thread. Iterate for its progress, then read `outcome`."""

    def __init__(self, call: Callable[[Report], Any], line: str = "Asking the Hub…") -> None:
        self._line = line
        self.outcome = asyncio.ensure_future(asyncio.to_thread(call, functools.partial(setattr, self, "_line")))

    async def __aiter__(self) -> AsyncIterator[Snapshot]:
        while not self.outcome.done():
            yield status("waiting", self._line)
            await asyncio.wait([self.outcome], timeout=_CHECK_SECONDS)


async def _download(work: Work) -> AsyncIterator[Snapshot]:
    for name in (name for name in work.to_download() if not published.is_cached(name)):
        async for update in (call := BackgroundCall(functools.partial(published.fetch, name))):
            yield update
        call.outcome.result()


def _serial(fields: dict[str, Any]) -> int:
    return serial if isinstance(serial := fields.get("serial"), int) else 0


@dataclass
class Service:
    """What the handlers of every tab share."""

    policy: Policy
    host: str = "127.0.0.1"
    """The address that the server listens on."""
    course: Course = field(default_factory=Course)
    gpu: GPU | None = field(default_factory=declare_gpu)
    scheduler: Scheduler = field(default_factory=Scheduler)
    visitors: Visitors = field(default_factory=Visitors)
    updates: UpdateRoute = field(default_factory=UpdateRoute)
    host_weights: HostWeights = field(default_factory=HostWeights)

    def visitor(self, request: gr.Request, fields: dict[str, Any] | None = None) -> Visitor:
        """The tab's visitor. If `fields` has a key that is hard to guess as `owner`, that browser owns it from now."""
        visitor, key = self.visitors.get(request.session_hash), (fields or {}).get("owner")
        if isinstance(key, str) and len(key) >= 16:
            visitor.owner = f"browser {key[:64]}"
        return visitor

    @property
    def longest_training(self) -> float:
        return min(self.policy.training_seconds, LONGEST_GPU_TRAINING if self.gpu else math.inf)

    def join(self, work: Work) -> Job:
        """Queue `work`, or join the job that already has it."""

        def start() -> Steps:
            work.check_measurement(self.policy, bool(self.gpu))
            return work.start(self.gpu)

        longest = _OVERRUN * self.policy.job_seconds
        return self.scheduler.join(Job(work.key, start, work.cost.processor, work.background, work.training, longest))

    def stop(self, visitor: Visitor, panel: str) -> None:
        if subscription := visitor.subscriptions.get(panel):
            subscription.stopped = True
            subscription.changed.set()

    async def follow(
        self,
        visitor: Visitor,
        panel: str,
        work: Work,
        pause: float = _API_SECONDS,
        subscription: Subscription | None = None,
    ) -> AsyncGenerator[Snapshot, None]:
        """Run `work`, and yield its status until it ends, is stopped, or newer work replaces it in the panel."""
        subscription = subscription or visitor.subscribe(panel)
        job = None
        try:
            work.check_simulation(self.policy, bool(self.gpu))
            async for update in _download(work):
                if not visitor.wants(panel, subscription):
                    break
                yield update
            if visitor.wants(panel, subscription):
                job = self.join(work)
                was_cached = job.ended
                async with contextlib.aclosing(self._progress(job, visitor, panel, subscription)) as updates:
                    async for update in updates:
                        yield update
                        await asyncio.sleep(pause)
            if visitor.subscriptions.get(panel) is not subscription:
                return
            if job is None or job.abandoned or not job.ended:
                while job and job.training and not job.ended:  # it is saving its last step
                    await asyncio.sleep(_PANEL_SECONDS)
                yield status("stopped", "Stopped.", job.snapshot if job else None)
            elif job.error:
                yield status("error", job.error, job.snapshot)
            else:
                yield status("done", "" if was_cached else job.notice, job.snapshot)
        except InputError as error:
            yield status("error", str(error))
        finally:
            visitor.unsubscribe(panel, subscription)

    async def _progress(
        self, job: Job, visitor: Visitor, panel: str, subscription: Subscription
    ) -> AsyncGenerator[Snapshot, None]:
        """Yield each change of a joined job's status while the panel wants it, and then leave the job."""
        changed, last = subscription.changed, None
        job.listeners.add(wake := functools.partial(asyncio.get_running_loop().call_soon_threadsafe, changed.set))
        try:
            while visitor.wants(panel, subscription) and not job.ended:
                changed.clear()
                place = self.scheduler.place(job)
                if (now := (place, job.snapshots, job.notice)) == last:
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(changed.wait(), _CHECK_SECONDS)
                    continue
                last, waiting = now, status("waiting", f"Waiting: place {place} in the queue.")
                yield waiting if place else status("running", job.notice, job.snapshot)
        finally:
            job.listeners.discard(wake)
            self.scheduler.leave(job)

    async def submit(self, visitor: Visitor, panel: str, fields: dict[str, Any], plan: Plan) -> None:
        """Publish the status of `plan(fields)` to the panel, unless a later request of the panel arrived first."""
        if (serial := _serial(fields)) < visitor.newest.get(panel, 0):
            return
        visitor.newest[panel], subscription = serial, visitor.subscribe(panel)
        subscription.stopped = 0 < serial <= visitor.cancelled.get(panel, 0)
        updates = visitor.updates = self.updates.open(fields.get("ticket"))
        stamp = {"serial": serial, "host": self.host_weights.status}
        snapshots, cores = 0, self.scheduler.cores
        try:
            async for update in self.follow(visitor, panel, plan(fields, visitor), _PANEL_SECONDS, subscription):
                snapshots += update["data"] is not None
                midway = snapshots > FIRST_SNAPSHOTS and update["state"] == "running"
                if visitor.newest[panel] == serial:
                    updates.publish(panel, update | stamp, urgent=not (midway and cores.are_short))
        except InputError as error:
            updates.publish(panel, status("error", str(error)) | stamp)
        except Exception:
            updates.publish(panel, status("error", SERVER_ERROR) | stamp)
            raise
        finally:
            visitor.unsubscribe(panel, subscription)

    def cancel(self, visitor: Visitor, panel: str, fields: dict[str, Any]) -> None:
        """Stop the request with this serial number, even if it has yet to arrive, and never a later one."""
        serial = _serial(fields) or visitor.newest.get(panel, 0)
        visitor.cancelled[panel] = max(serial, visitor.cancelled.get(panel, 0))
        if serial >= visitor.newest.get(panel, 0):
            self.stop(visitor, panel)
