"""What every tab's handlers share: the scheduler, the visitors and the host's policy."""

import asyncio
import contextlib
import functools
import math
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Hashable
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, TypeVar

import gradio as gr

from ...checkpoints import published, store
from ...checkpoints.hub import Report
from ...checkpoints.sharing import HostWeights
from ...core.device import get_device
from ...core.errors import InputError
from ..lessons.course import Course
from . import bounds
from .cost import LONGEST_GPU_TRAINING, Cost, cost_of
from .feed import FAULT, Feeds
from .hosting import Policy
from .maps import KnownMaps
from .scheduler import OPENING_SNAPSHOTS, Job, Scheduler, Snapshot, Steps
from .visitors import Turn, Visitor, Visitors
from .zero_gpu import ZeroGPU

FRAME_SECONDS, _FEED_SECONDS, _LOOK_SECONDS = 0.05, 0.01, 0.3
_FORECAST_ERROR = 2.5
"""A job is ended once it has taken so many times the longest forecast that is accepted."""
Value = TypeVar("Value")


@dataclass(frozen=True)
class Work:
    """A call of a module-level generator. Equal calls are computed once, if `shared`."""

    function: Callable[..., Steps]
    arguments: tuple[Hashable, ...]
    downloads: tuple[str, ...] = ()
    shared: bool = True
    animated: bool = False
    background: bool = False
    """It runs only when no quick job wants the worker."""
    known_cost: Cost | None = None

    @property
    def key(self) -> Hashable | None:
        """Experiments that are equal may still differ in what they leave to the data."""
        left_open = tuple(getattr(argument, "left_open", None) for argument in self.arguments)
        return (self.function, self.arguments, left_open, store.edition()) if self.shared else None

    @property
    def runs(self) -> int:
        return getattr(self.function, "gpu_runs", 1)

    @property
    def cost(self) -> Cost:
        return self.known_cost or cost_of(self.arguments, self.runs)

    @property
    def suits_a_gpu(self) -> bool:
        """Work that the visitor did not ask for never spends their allowance."""
        return hasattr(self.function, "gpu_runs") and not self.background

    def start(self, gpu: ZeroGPU | None = None) -> Steps:
        if gpu and self.suits_a_gpu:
            return gpu.steps(self.function, self.arguments, self.cost)
        return self.function(*self.arguments)


Plan = Callable[[dict[str, Any], Visitor], Work]


def news(state: str, message: str = "", data: Snapshot | None = None) -> Snapshot:
    """`state` is `waiting`, `running`, `done`, `stopped` or `error`. With no `data`, a panel keeps what it shows."""
    return {"state": state, "message": message, "data": data}


@dataclass
class Service:
    policy: Policy
    host: str = "127.0.0.1"
    """The address that the server listens on."""
    course: Course = field(default_factory=Course)
    gpu: ZeroGPU | None = field(default_factory=ZeroGPU.if_present)
    scheduler: Scheduler = field(default_factory=Scheduler)
    visitors: Visitors = field(default_factory=Visitors)
    feeds: Feeds = field(default_factory=Feeds)
    host_weights: HostWeights = field(default_factory=HostWeights)
    maps: KnownMaps = field(default_factory=KnownMaps)

    def visitor(self, request: gr.Request) -> Visitor:
        return self.visitors.get(request.session_hash)

    @property
    def longest_training(self) -> float:
        return min(self.policy.training_seconds, LONGEST_GPU_TRAINING if self.gpu else math.inf)

    def _limits(self, work: Work) -> tuple[tuple[Hashable, ...], int, Policy, bool]:
        return work.arguments, work.runs, self.policy, bool(self.gpu) and work.suits_a_gpu

    def join(self, work: Work) -> Job:
        def start() -> Steps:
            bounds.check_measurement(*self._limits(work))
            return work.start(self.gpu)

        longest = _FORECAST_ERROR * self.policy.job_seconds
        return self.scheduler.join(work.key, start, work.cost.processor, work.background, longest)

    async def on_worker(self, call: Callable[[], Value]) -> Value:
        """`call()` as a job of one step. Jobs that were left before it have ended by then."""
        outcome: Future[Value] = Future()

        def step() -> Steps:
            try:
                outcome.set_result(call())
            except Exception as error:
                outcome.set_exception(error)
            yield None

        job = self.scheduler.join(None, step)
        try:
            return await asyncio.shield(asyncio.wrap_future(outcome))
        finally:
            self.scheduler.leave(job)

    async def aside(self, call: Callable[[], Value]) -> Value:
        """A slow call that may use the device. Others go on meanwhile, except on MPS, which two threads can abort."""
        return await (self.on_worker(call) if get_device().type == "mps" else asyncio.to_thread(call))

    def stop(self, visitor: Visitor, panel: str) -> None:
        if turn := visitor.turns.get(panel):
            turn.stopped = True
            turn.changed.set()

    async def follow(
        self, visitor: Visitor, panel: str, work: Work, pause: float = FRAME_SECONDS, turn: Turn | None = None
    ) -> AsyncGenerator[Snapshot, None]:
        """News of `work` until it ends, is stopped, or gives way to newer work for the same panel."""
        turn = turn or visitor.begin(panel)
        wake = functools.partial(asyncio.get_running_loop().call_soon_threadsafe, turn.changed.set)
        job, told = None, None
        wanted = functools.partial(visitor.wants, panel, turn)
        try:
            bounds.check_simulation(*self._limits(work))
            async for update in _download(work.downloads):
                if not wanted():
                    break
                yield update
            if wanted():
                job = self.join(work)
                job.listeners.add(wake)
            cached = job is not None and job.ended
            while job is not None and wanted() and not job.ended:
                turn.changed.clear()
                place = self.scheduler.place(job)
                if (now := (place, job.shown, job.notice)) == told:
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(turn.changed.wait(), _LOOK_SECONDS)
                    continue
                told, waiting = now, news("waiting", f"Waiting: place {place} in the queue.")
                yield waiting if place else news("running", job.notice, job.snapshot)
                await asyncio.sleep(pause)
            if visitor.turns.get(panel) is not turn:
                return
            if job is None or not job.ended:
                yield news("stopped", "Stopped.", job.snapshot if job else None)
            else:
                yield news("error" if job.error else "done", job.error or ("" if cached else job.notice), job.snapshot)
        except InputError as error:
            yield news("error", str(error))
        finally:
            if job is not None:
                job.listeners.discard(wake)
                self.scheduler.leave(job)
            visitor.end(panel, turn)

    async def answer(self, visitor: Visitor, panel: str, asked: dict[str, Any], plan: Plan) -> None:
        """Feed the panel the news of `plan(asked)`, unless a later question of its own has arrived first."""
        serial = _serial(asked)
        if serial < visitor.asked.get(panel, 0):
            return
        visitor.asked[panel], turn = serial, visitor.begin(panel)
        turn.stopped = 0 < serial <= visitor.withdrawn.get(panel, 0)
        feed = visitor.feed = self.feeds.open(asked.get("ticket"))
        stamp = {"serial": serial, "host": self.host_weights.status}
        pictures = 0
        try:
            async for update in self.follow(visitor, panel, plan(asked, visitor), _FEED_SECONDS, turn):
                pictures += update["data"] is not None
                midway = pictures > OPENING_SNAPSHOTS and update["state"] == "running"
                if visitor.asked[panel] == serial:
                    feed.publish(panel, update | stamp, urgent=not (midway and self.scheduler.crowded))
        except InputError as error:
            feed.publish(panel, news("error", str(error)) | stamp)
        except Exception:
            feed.publish(panel, news("error", FAULT) | stamp)
            raise
        finally:
            visitor.end(panel, turn)

    def withdraw(self, visitor: Visitor, panel: str, asked: dict[str, Any]) -> None:
        """Stop the question with this serial number, even if it has yet to arrive, and never a later one."""
        serial = _serial(asked) or visitor.asked.get(panel, 0)
        visitor.withdrawn[panel] = max(serial, visitor.withdrawn.get(panel, 0))
        if serial >= visitor.asked.get(panel, 0):
            self.stop(visitor, panel)

    def connect(self, widget: gr.HTML, panel: str, plan: Plan) -> None:
        """Answer the widget's `submit` with a feed of news of `plan(what it sent)`, and let its `stop` end that."""

        async def submit(event: gr.EventData, request: gr.Request) -> None:
            await self.answer(self.visitor(request), panel, sent(event), plan)

        async def stop(event: gr.EventData, request: gr.Request) -> None:
            self.withdraw(self.visitor(request), panel, sent(event))

        widget.submit(submit, **QUIET)
        widget.stop(stop, queue=False, **QUIET)


def sent(event: gr.EventData) -> dict[str, Any]:
    return event._data if isinstance(event._data, dict) else {}


def _serial(asked: dict[str, Any]) -> int:
    return serial if isinstance(serial := asked.get("serial"), int) else 0


QUIET: dict[str, Any] = {
    "api_visibility": "private",
    "show_progress": "hidden",
    "trigger_mode": "multiple",
    "concurrency_limit": None,
}
"""For events of the page's own. The scheduler, not Gradio, decides what runs at once."""


class Errand:
    """A slow call, such as a download, off the worker's thread, so that no one else waits for it."""

    def __init__(self, call: Callable[[Report], Any], line: str = "Asking the Hub…") -> None:
        self._line = line
        self.outcome = asyncio.ensure_future(asyncio.to_thread(call, functools.partial(setattr, self, "_line")))

    async def __aiter__(self) -> AsyncIterator[Snapshot]:
        """News of its progress, until there is an `outcome`."""
        while not self.outcome.done():
            yield news("waiting", self._line)
            await asyncio.wait([self.outcome], timeout=_LOOK_SECONDS)


async def _download(names: tuple[str, ...]) -> AsyncIterator[Snapshot]:
    for name in (name for name in names if not published.is_cached(name)):
        async for update in (errand := Errand(functools.partial(published.fetch, name))):
            yield update
        errand.outcome.result()
