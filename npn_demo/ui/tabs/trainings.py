"""Trainings belong to a browser, not to its tabs. A tab only watches, so a reload or a closed tab ends nothing."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import dataclass, field
from pathlib import Path

from ...checkpoints.checkpoint import Header, read_header
from ...core.errors import InputError
from ..figures.training import versus_steps
from ..serving import SERVER_ERROR, Service, Snapshot, Subscription, TrainingWork, Visitor, Work, status
from ..serving.shelves import Shelves
from . import own_g
from .training_plan import Choices, Plan, plan

_log = logging.getLogger(__name__)
_AT_ONCE, _PANEL = 2, "train"
_ONE_AT_A_TIME = "Stop this training before you start another."
_LOOK_SECONDS, _SWEEP_SECONDS = 0.2, 60
_QUEUED_ALONE_SECONDS = 60
"""On a public server, a training that no one has watched for so long gives up its place in the line."""


@dataclass(eq=False)
class Training:
    owner: str
    seat: Visitor = field(default_factory=Visitor)
    """Holds its own copy of the G that it resumes, and its claim on the worker."""
    latest: Snapshot = field(default_factory=lambda: status("waiting", "Reading the data…"))
    about: Snapshot = field(default_factory=lambda: {"title": "", "notes": [], "skipped": [], "versus": None})
    shelf: list[Snapshot] | None = None
    out: Path | None = None
    result: Path | None = None
    is_adopted: bool = False
    watchers: dict[Subscription, Visitor] = field(default_factory=dict)
    watched: float = field(default_factory=time.monotonic)
    task: asyncio.Task[None] | None = None

    @property
    def is_over(self) -> bool:
        return self.task is not None and self.task.done()

    @property
    def is_watched(self) -> bool:
        return any(visitor.wants(_PANEL, turn) for turn, visitor in self.watchers.items())


def _is_behind(new: Header, old: Header) -> bool:
    """Only errors for the same settings and data can be compared."""
    alike = (new.recipe.sensing, new.data_digest) == (old.recipe.sensing, old.data_digest)
    return alike and new.validation["relative_error"] > old.validation.get("relative_error", math.inf)


class Trainings:
    """The server's few places to train in. It alone says whether a visitor is waiting for one."""

    def __init__(self, service: Service) -> None:
        self.service, self.shelves, self.line = service, Shelves(service.policy.public), list[Training]()
        self._latest: dict[str, Training] = {}
        self._sweeper: asyncio.Task[None] | None = None

    def of(self, owner: str) -> Training | None:
        """The owner's latest. A private server has one user, so any browser may take over one that was left running."""
        own = self._latest.get(owner)
        if not self.service.policy.public and (own is None or own.is_over):
            for left in self.line:
                if not left.is_watched:
                    self._latest.pop(left.owner, None)
                    self._latest[owner], left.owner = left, owner
                    return left
        return own

    def relist(self, owner: str, listed: list[Snapshot]) -> None:
        """The shelf has changed, and a running training must not go on telling of the old one."""
        if training := self._latest.get(owner):
            training.shelf = listed

    def is_writing(self, file: Path) -> bool:
        return any(training.out == file for training in self.line)

    def stop(self, visitor: Visitor) -> None:
        if training := self._latest.get(visitor.owner):
            self.service.stop(training.seat, _PANEL)

    async def run(self, visitor: Visitor, choices: Choices, resume: bool) -> AsyncGenerator[Snapshot, None]:
        """Begin a training, and watch it."""
        self._keep_sweeping()
        if (training := self._latest.get(visitor.owner)) and not training.is_over:
            training.about = training.about | {"notes": [*dict.fromkeys([*training.about["notes"], _ONE_AT_A_TIME])]}
        else:
            training = self._latest[visitor.owner] = Training(visitor.owner)
            if "g" in visitor.files:
                training.seat.add_file("g", visitor.files["g"])
            self.line.append(training)
            training.task = asyncio.create_task(
                self._conduct(training, training.seat.subscribe(_PANEL), choices, resume)
            )
        async with aclosing(self._watch(visitor, training)) as updates:
            async for update in updates:
                yield update

    async def attach(self, visitor: Visitor, chosen: object) -> AsyncGenerator[Snapshot, None]:
        """For a tab that has just opened: its checkpoints, the G that it had `chosen`, and its browser's training."""
        self._keep_sweeping()
        shelf = self.shelves.of(visitor.owner)
        if visitor.g is None:
            with contextlib.suppress(InputError):
                await asyncio.to_thread(own_g.adopt, shelf.named(chosen), visitor, self.service.policy)
        listed = await asyncio.to_thread(own_g.listing, shelf)
        if _PANEL in visitor.subscriptions:  # it has already begun one
            return
        if (training := self.of(visitor.owner)) is None:
            yield {"own": visitor.g, "shelf": listed}
            return
        training.shelf = listed
        async with aclosing(self._watch(visitor, training)) as updates:
            async for update in updates:
                yield update

    async def _watch(self, visitor: Visitor, training: Training) -> AsyncGenerator[Snapshot, None]:
        turn, told = visitor.subscribe(_PANEL), None
        training.watchers[turn] = visitor
        to_adopt = not training.is_over or not training.is_adopted
        try:
            while visitor.wants(_PANEL, turn):
                is_over, training.watched = training.is_over, time.monotonic()
                if to_adopt and training.result is not None:
                    to_adopt, training.is_adopted = False, True
                    with contextlib.suppress(InputError):  # another tab has deleted it
                        await asyncio.to_thread(own_g.adopt, training.result, visitor, self.service.policy)
                update = training.latest | training.about | {"own": visitor.g, "shelf": training.shelf}
                if update != told:
                    yield (told := update)
                if is_over:
                    return
                await asyncio.sleep(_LOOK_SECONDS)
        finally:
            del training.watchers[turn]
            visitor.unsubscribe(_PANEL, turn)

    async def _conduct(self, training: Training, turn: Subscription, choices: Choices, resume: bool) -> None:
        policy, stopped = self.service.policy, status("stopped", "Stopped.")
        try:
            while self.line.index(training) >= _AT_ONCE and not turn.stopped:
                training.latest = status("waiting", "Waiting for a free place to train…")
                turn.stopped |= policy.public and time.monotonic() - training.watched > _QUEUED_ALONE_SECONDS
                await asyncio.sleep(_LOOK_SECONDS)
            if turn.stopped:
                training.latest = stopped
                return
            training.latest, shelf = status("waiting", "Reading the data…"), self.shelves.with_room(training.owner)
            planned = await asyncio.to_thread(lambda: plan(choices, resume, training.seat, self.service, shelf))
            training.out = planned.out
            training.about = training.about | planned.about
            training.latest = await self._train(training, turn, planned)
        except InputError as error:
            training.latest = status("error", str(error))
        except Exception:
            _log.exception("A training failed")
            training.latest = status("error", SERVER_ERROR)
        finally:
            self.line.remove(training)
            training.about = training.about | {"notes": [n for n in training.about["notes"] if n != _ONE_AT_A_TIME]}
            training.seat.close()

    async def _train(self, training: Training, turn: Subscription, planned: Plan) -> Snapshot:
        """Returns the last news."""
        service, seat, last, checks = self.service, training.seat, training.latest, 0
        async with aclosing(
            service.follow(seat, _PANEL, TrainingWork(lambda: planned.work), _LOOK_SECONDS, turn)
        ) as updates:
            async for last in updates:
                if last["state"] in ("waiting", "running"):
                    training.latest = last
                if last["data"] and checks != (checks := len(last["data"]["checks"])):
                    await self._list(training)
        if not planned.out.exists():
            return last
        trained, earlier = read_header(planned.out), read_header(seat.files["g"]) if "g" in seat.files else None
        is_poorer = False
        if earlier is not None and last["state"] != "done":
            if trained.step == planned.first_step:
                planned.out.unlink()
            is_poorer = not planned.out.exists() or not checks or _is_behind(trained, earlier)
        await self._list(training)
        if is_poorer:
            return last | {"message": f"{last['message']} It had not got far, so your G is as it was."}
        training.result = planned.out
        if last["state"] != "error":
            versus = Work(versus_steps, (planned.out, planned.val), shared=False)
            async with aclosing(service.follow(seat, _PANEL, versus, _LOOK_SECONDS)) as updates:
                async for update in updates:
                    training.about = training.about | {"versus": update["data"]}
                    training.latest = status("running", "Comparing it with the shipped G…", last["data"])
                    if update["state"] == "error":
                        last = last | {"message": f"Your G could not be compared. {update['message']}"}
        return last

    async def _list(self, training: Training) -> None:
        training.shelf = await asyncio.to_thread(own_g.listing, self.shelves.of(training.owner))

    def sweep(self) -> None:
        present = self.service.visitors.owners() | {training.owner for training in self.line}
        for owner in self.shelves.sweep(present):
            self._latest.pop(owner, None)

    def _keep_sweeping(self) -> None:
        async def now_and_then() -> None:
            while True:
                await asyncio.sleep(_SWEEP_SECONDS)
                self.sweep()

        if self._sweeper is None or self._sweeper.done():
            self._sweeper = asyncio.create_task(now_and_then())
