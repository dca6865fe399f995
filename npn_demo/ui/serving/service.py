"""What every tab's handlers share: the scheduler, the visitors and the host's policy."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Hashable
from dataclasses import dataclass, field
from typing import Any

import gradio as gr

from ...errors import InputError
from ...weights import published, store
from ...weights.sharing import HostWeights
from .feed import Feeds
from .hosting import Policy
from .scheduler import Job, Scheduler, Snapshot, Steps
from .visitors import Visitor, Visitors

FRAME_SECONDS, _FEED_SECONDS, _QUEUE_SECONDS = 0.05, 0.01, 0.1
_STOP = object()


@dataclass(frozen=True)
class Work:
    """A call of a module-level generator. Equal calls are computed once, if `shared`."""

    function: Callable[..., Steps]
    arguments: tuple[Hashable, ...]
    denoiser: str = ""
    shared: bool = True
    animated: bool = False
    """Its frames keep a browser busy."""

    @property
    def key(self) -> Hashable | None:
        return (self.function, self.arguments, store.edition()) if self.shared else None

    def start(self) -> Steps:
        return self.function(*self.arguments)


def news(state: str, message: str = "", data: Snapshot | None = None) -> Snapshot:
    """`state` is `waiting`, `running`, `done`, `stopped` or `error`. With no `data`, a panel keeps what it shows."""
    return {"state": state, "message": message, "data": data}


@dataclass
class Service:
    policy: Policy
    scheduler: Scheduler = field(default_factory=Scheduler)
    visitors: Visitors = field(default_factory=Visitors)
    feeds: Feeds = field(default_factory=Feeds)
    host_weights: HostWeights = field(default_factory=HostWeights)

    def visitor(self, request: gr.Request) -> Visitor:
        return self.visitors.get(request.session_hash)

    def join(self, work: Work) -> Job:
        return self.scheduler.join(work.key, work.start, spares_a_core=work.animated and not self.policy.public)

    def stop(self, visitor: Visitor, panel: str) -> None:
        if panel in visitor.turns:
            visitor.turns[panel] = _STOP

    async def follow(
        self, visitor: Visitor, panel: str, work: Work, pause: float = FRAME_SECONDS
    ) -> AsyncGenerator[Snapshot, None]:
        """News of `work` until it ends, is stopped, or gives way to newer work for the same panel."""
        turn = visitor.turns[panel] = object()
        job, told = None, None
        try:
            async for update in _download(work.denoiser):
                yield update
                if visitor.turns.get(panel) is not turn:
                    break
            else:
                job = self.join(work)
            while job is not None and visitor.turns.get(panel) is turn and not job.ended:
                place, snapshot = self.scheduler.place(job), job.snapshot
                if told is None or place != told[0] or snapshot is not told[1]:
                    told = (place, snapshot)
                    yield (
                        news("waiting", f"Waiting: place {place} in the queue.")
                        if place
                        else news("running", "", snapshot)
                    )
                await asyncio.sleep(_QUEUE_SECONDS if place else pause)
            if visitor.turns.get(panel) is _STOP and not (job and job.ended):
                yield news("stopped", "Stopped.", job.snapshot if job else None)
            elif job is not None and visitor.turns.get(panel) in (turn, _STOP):
                yield news("error", job.error, job.snapshot) if job.error else news("done", "", job.snapshot)
        except InputError as error:
            yield news("error", str(error))
        finally:
            if job is not None:
                self.scheduler.leave(job)
            if visitor.turns.get(panel) in (turn, _STOP):
                del visitor.turns[panel]

    def connect(self, widget: gr.HTML, panel: str, plan: Callable[[dict[str, Any], Visitor], Work]) -> None:
        """Answer the widget's `submit` with a feed of news of `plan(what it sent)`, and let its `stop` end that."""

        async def submit(event: gr.EventData, request: gr.Request) -> None:
            asked, visitor = event._data if isinstance(event._data, dict) else {}, self.visitor(request)
            feed = visitor.feed = self.feeds.open(asked.get("ticket"))
            stamp = {"serial": asked.get("serial"), "host": self.host_weights.status}
            try:
                work = plan(asked, visitor)
            except InputError as error:
                visitor.turns.pop(panel, None)
                feed.publish(panel, news("error", str(error)) | stamp)
                return
            async for update in self.follow(visitor, panel, work, _FEED_SECONDS):
                feed.publish(panel, update | stamp)

        async def stop(request: gr.Request) -> None:
            self.stop(self.visitor(request), panel)

        widget.submit(submit, **QUIET)
        widget.stop(stop, queue=False, **QUIET)


QUIET: dict[str, Any] = {
    "api_visibility": "private",
    "show_progress": "hidden",
    "trigger_mode": "multiple",
    "concurrency_limit": None,
}
"""For events of the page's own. The scheduler, not Gradio, decides what runs at once."""


async def _download(denoiser: str) -> AsyncIterator[Snapshot]:
    """A first download happens off the worker's thread, so that no one else waits for it."""
    if denoiser not in published.MODELS or published.is_cached(denoiser):
        return
    lines = [f"Asking the Hub for {published.MODELS[denoiser].title}…"]
    fetching = asyncio.ensure_future(asyncio.to_thread(published.fetch, denoiser, lines.append))
    while not fetching.done():
        yield news("waiting", lines[-1])
        await asyncio.wait([fetching], timeout=0.3)
    fetching.result()
