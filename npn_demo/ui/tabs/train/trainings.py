"""The page's trainings. Each belongs to a browser, and its tabs only watch it, so a reload does not end it."""

import asyncio
import contextlib
import logging
import math
import time
import uuid
from collections.abc import AsyncGenerator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import aclosing
from dataclasses import dataclass, field
from pathlib import Path

from ....checkpoints import Header, read_header
from ....checkpoints.hub import Report
from ....core import InputError
from ....core.device import get_device
from ...serving import NOTICE, Service, Snapshot, Steps, Visitor, Work, status
from ...serving.scheduler import MOST_TRAININGS, result_of
from ...serving.service import BackgroundCall
from ...serving.updates import SERVER_ERROR
from ...serving.visitors import Subscription
from .checkpoints import CheckpointStore, choose, listing
from .jobs import Choices, Prepared, comparison_steps, prepare

_log = logging.getLogger(__name__)
_READERS = ThreadPoolExecutor(MOST_TRAININGS, "npn-reader")
_PANEL = "train"
_ONE_AT_A_TIME = "Stop this training before you start another."
# Chosen by hand: the time between updates of a tab, and between clean-ups.
_UPDATE_SECONDS, _CLEANUP_SECONDS = 0.2, 10
_MAX_UNWATCHED_WAIT_SECONDS = 60
"""On a public server, a waiting training leaves the queue once no tab has watched it for this long."""


@dataclass(eq=False)
class Training:
    """One training, and all that its tabs are shown of it."""

    owner: str
    runner: Visitor = field(default_factory=Visitor)
    """Follows the job in place of a tab, and holds a copy of the G that was chosen at the start."""
    latest: Snapshot = field(default_factory=lambda: status("waiting", "Reading the data…"))
    about: Snapshot = field(default_factory=lambda: {"title": "", "notes": [], "skipped": [], "versus": None})
    listed: list[Snapshot] | None = None
    prepared: Prepared | None = None
    """Dropped at the end, since it holds the images."""
    result: Path | None = None
    """The checkpoint that the watching tabs are to choose."""
    was_chosen: bool = False
    watchers: dict[Subscription, Visitor] = field(default_factory=dict)
    last_watched: float = field(default_factory=time.monotonic)
    task: asyncio.Task[None] | None = None

    @property
    def is_over(self) -> bool:
        return self.task is not None and self.task.done()

    @property
    def is_watched(self) -> bool:
        return any(visitor.wants(_PANEL, subscription) for subscription, visitor in self.watchers.items())


def _is_worse(new: Header, old: Header) -> bool:
    """Whether `new` has the higher validation error. Only those for the same settings and data can be compared."""
    alike = (new.recipe.sensing, new.data_digest) == (old.recipe.sensing, old.data_digest)
    return alike and new.validation["relative_error"] > old.validation.get("relative_error", math.inf)


class Trainings:
    """Each owner's latest training, and their checkpoints."""

    def __init__(self, service: Service) -> None:
        self.service, self.store = service, CheckpointStore(service.policy, self._is_writing)
        self._latest: dict[str, Training] = {}
        self._cleaner: asyncio.Task[None] | None = None

    def _unfinished(self) -> list[Training]:
        return [training for training in [*self._latest.values()] if not training.is_over]

    def _is_writing(self, file: Path) -> bool:
        return any((prepared := each.prepared) and prepared.out == file for each in self._unfinished())

    def _training_for(self, owner: str) -> Training | None:
        """The owner's latest. A private server has one user, so any browser may take over one that no tab watches."""
        own = self._latest.get(owner)
        if not self.service.policy.public and (own is None or own.is_over):
            for left in self._unfinished():
                if not left.is_watched:
                    self._latest.pop(left.owner, None)
                    self._latest[owner], left.owner = left, owner
                    return left
        return own

    def stop(self, visitor: Visitor) -> None:
        if training := self._latest.get(visitor.owner):
            self.service.stop(training.runner, _PANEL)

    async def start(self, visitor: Visitor, choices: Choices, resume: bool) -> AsyncGenerator[Snapshot, None]:
        """Begin a training, unless the owner has one running, and yield its updates."""
        self._start_cleaner()
        if (training := self._latest.get(visitor.owner)) and not training.is_over:
            training.about = training.about | {"notes": [*dict.fromkeys([*training.about["notes"], _ONE_AT_A_TIME])]}
        else:
            training = self._latest[visitor.owner] = Training(visitor.owner)
            if "g" in visitor.files:
                training.runner.add_file("g", visitor.files["g"])
                training.runner.g = visitor.g
            training.task = asyncio.create_task(self._run(training, training.runner.subscribe(_PANEL), choices, resume))
        async with aclosing(self._watch(visitor, training)) as updates:
            async for update in updates:
                yield update

    async def attach(self, visitor: Visitor, chosen: object) -> AsyncGenerator[Snapshot, None]:
        """For a tab that has just opened: choose the G that it had `chosen`, and yield its list and its training."""
        self._start_cleaner()
        folder = self.store.of(visitor.owner)
        if visitor.g is None:
            with contextlib.suppress(InputError):
                await asyncio.to_thread(choose, folder.named(chosen), visitor, self.service.policy)
        listed = await asyncio.to_thread(listing, folder)
        if _PANEL in visitor.subscriptions:  # the tab began a training meanwhile
            return
        if (training := self._training_for(visitor.owner)) is None:
            yield {"own": visitor.g, "shelf": listed}
            return
        training.listed = listed
        async with aclosing(self._watch(visitor, training)) as updates:
            async for update in updates:
                yield update

    async def act(self, visitor: Visitor, action: Callable[[Report], Snapshot]) -> AsyncGenerator[Snapshot, None]:
        """Run one of the store's actions in a thread, and yield its progress and then the new list."""

        def attempt(report: Report) -> Snapshot:
            try:
                outcome = action(report)
            except InputError as error:
                outcome = status("error", str(error))
            listed = listing(self.store.of(visitor.owner))
            if training := self._latest.get(visitor.owner):
                training.listed = listed  # or its next update would bring the old list back
            return {"aside": outcome | {"id": uuid.uuid4().hex}, "own": visitor.g, "shelf": listed}

        async for update in (call := BackgroundCall(attempt, "")):
            if update["message"]:
                yield {"aside": update | {"id": uuid.uuid4().hex}}
        yield call.outcome.result()

    async def _watch(self, visitor: Visitor, training: Training) -> AsyncGenerator[Snapshot, None]:
        """Yield each change of a training to one tab, which chooses the result as its G."""
        subscription, last = visitor.subscribe(_PANEL), None
        training.watchers[subscription] = visitor
        will_choose = not (training.is_over and training.was_chosen)
        try:
            while visitor.wants(_PANEL, subscription):
                is_over, training.last_watched = training.is_over, time.monotonic()
                if will_choose and training.result is not None:
                    will_choose, training.was_chosen = False, True
                    with contextlib.suppress(InputError):  # another tab has deleted it
                        await asyncio.to_thread(choose, training.result, visitor, self.service.policy)
                update = training.latest | training.about | {"own": visitor.g, "shelf": training.listed}
                if update != last:
                    yield (last := update)
                if is_over:
                    return
                await asyncio.sleep(_UPDATE_SECONDS)
        finally:
            del training.watchers[subscription]
            visitor.unsubscribe(_PANEL, subscription)

    async def _run(self, training: Training, subscription: Subscription, choices: Choices, resume: bool) -> None:
        """Queue the training, follow it to its end, and decide whether its result becomes the owner's G."""

        def read_data() -> Prepared:
            return prepare(choices, resume, training.runner, self.service, self.store.with_space(training.owner))

        def read_and_train() -> Steps:
            yield {NOTICE: "Reading the data…"}
            on_mps = get_device().type == "mps"  # two threads that use MPS at once can abort the process
            prepared = read_data() if on_mps else (yield from result_of(_READERS.submit(read_data)))
            if not subscription.stopped:
                training.prepared, training.about = prepared, training.about | prepared.about
            yield {NOTICE: ""}
            yield from prepared.work.start(self.service.gpu)

        try:
            last, validations = training.latest, 0
            work = Work(read_and_train, (), shared=False, training=True)
            job = self.service.follow(training.runner, _PANEL, work, _UPDATE_SECONDS, subscription)
            async with aclosing(job) as updates:
                async for last in updates:
                    if last["state"] in ("waiting", "running"):
                        training.latest = last
                    if last["data"] and validations != (validations := len(last["data"]["checks"])):
                        await self._relist(training)
            if training.prepared is not None and training.prepared.out.exists():
                last = await self._finish(training, training.prepared, last)
                await self._relist(training)
            training.latest = last
        except InputError as error:
            training.latest = status("error", str(error))
        except Exception:
            _log.exception("A training failed")
            training.latest = status("error", SERVER_ERROR)
        finally:
            training.prepared = None
            training.about = training.about | {"notes": [n for n in training.about["notes"] if n != _ONE_AT_A_TIME]}
            training.runner.close()

    async def _finish(self, training: Training, prepared: Prepared, last: Snapshot) -> Snapshot:
        """Compare the result and offer it, unless it ended early behind the chosen G. Returns the final status."""
        plan, out = prepared.plan, prepared.out
        if "g" in training.runner.files and last["state"] != "done":
            trained, earlier = read_header(out), read_header(training.runner.files["g"])
            if trained.step == (earlier.step if plan.resume else 0):
                out.unlink()
            has_progressed = last["data"] and len(last["data"]["checks"]) > 1  # the first is of the starting weights
            if not out.exists() or not has_progressed or _is_worse(trained, earlier):
                return last | {
                    "message": f"{last['message']} It had not got far, so you keep the network that you had."
                }
        if last["state"] != "error":
            # Stop does not reach this panel, because the comparison decides which weights the file holds.
            work = Work(comparison_steps, (plan, out), shared=False)
            async with aclosing(self.service.follow(training.runner, "comparison", work, _UPDATE_SECONDS)) as updates:
                async for update in updates:
                    training.about = training.about | {"versus": update["data"]}
                    training.latest = status("running", "Comparing it with the shipped network…", last["data"])
                    if update["state"] == "error":
                        last = last | {"message": f"Your network could not be compared. {update['message']}"}
        training.result = out
        return last

    async def _relist(self, training: Training) -> None:
        training.listed = await asyncio.to_thread(listing, self.store.of(training.owner))

    def clean_up(self) -> None:
        """On a public server, drop waiting trainings that no one watches, and the checkpoints of owners who left."""
        unfinished = self._unfinished()
        for training in unfinished:
            is_abandoned = time.monotonic() - training.last_watched > _MAX_UNWATCHED_WAIT_SECONDS
            if self.service.policy.public and is_abandoned and training.latest["state"] == "waiting":
                self.service.stop(training.runner, _PANEL)
        for owner in self.store.remove_expired(self.service.visitors.owners() | {each.owner for each in unfinished}):
            self._latest.pop(owner, None)

    def _start_cleaner(self) -> None:
        async def clean_up_regularly() -> None:
            while True:
                await asyncio.sleep(_CLEANUP_SECONDS)
                self.clean_up()

        if self._cleaner is None or self._cleaner.done():
            self._cleaner = asyncio.create_task(clean_up_regularly())
