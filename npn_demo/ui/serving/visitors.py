"""What belongs to one browser tab: its files, and the work that its panels show. No visitor can name another's."""

import asyncio
import contextlib
import os
import shutil
import tempfile
import threading
import time
import uuid
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ...core.limits import MEGABYTE
from .hosting import temporary_folder
from .updates import Updates

# Both are chosen by hand: longer than any lecture, and the size from which a copy is a noticeable wait.
_FORGET_AFTER_SECONDS, _LINK_ABOVE_BYTES = 6 * 3600, 20 * MEGABYTE
_RELOAD_SECONDS = 60
"""How long a closed tab's files wait for its reload. Chosen by hand: a slow phone loads the page in half of that."""


@dataclass(eq=False)
class Subscription:
    """A panel's interest in one piece of work. `changed` wakes the task that follows it."""

    stopped: bool = False
    changed: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass
class Visitor:
    """The server's state for one browser tab."""

    files: dict[str, Path] = field(default_factory=dict)
    """Uploads, by the key that the browser was given, and the tab's own G under `g`."""
    samples: Mapping[str, Path] = field(default_factory=dict)
    """The course's images by name, which every visitor may use."""
    subscriptions: dict[str, Subscription] = field(default_factory=dict)
    """By panel."""
    newest: dict[str, int] = field(default_factory=dict)
    """For each panel, the serial number of its newest request. Requests can overtake one another."""
    cancelled: dict[str, int] = field(default_factory=dict)
    """For each panel, the serial number of the newest request that it has stopped."""
    owner: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Whose trainings and checkpoints it may see. The tabs of one browser have the same owner."""
    g: dict[str, Any] | None = None
    """What the browser is told of `files["g"]`."""
    updates: Updates | None = None
    hub_downloads: int = 0
    seen: float = 0.0

    @cached_property
    def _folder(self) -> tempfile.TemporaryDirectory[str]:
        return temporary_folder()

    def subscribe(self, panel: str) -> Subscription:
        """Begin a subscription for the panel, which ends its earlier one."""
        if earlier := self.subscriptions.get(panel):
            earlier.changed.set()
        subscription = self.subscriptions[panel] = Subscription()
        return subscription

    def wants(self, panel: str, subscription: Subscription) -> bool:
        return self.subscriptions.get(panel) is subscription and not subscription.stopped

    def unsubscribe(self, panel: str, subscription: Subscription) -> None:
        if self.subscriptions.get(panel) is subscription:
            self.subscriptions.pop(panel, None)

    def new_path(self, key: str, name: str) -> Path:
        """A path that was never used before, so that it can be part of a cache key. The key's last file is removed."""
        self.remove_file(key)
        self.files[key] = Path(tempfile.mkdtemp(dir=self._folder.name)) / Path(name).name
        return self.files[key]

    def add_file(self, key: str, file: Path, name: str | None = None) -> Path:
        """Make the visitor's own copy. A large file is hard-linked where the disk allows, so never rewrite it."""
        copy = self.new_path(key, name or file.name)
        if file.stat().st_size > _LINK_ABOVE_BYTES:
            with contextlib.suppress(OSError):
                os.link(file, copy)
                return copy
        return Path(shutil.copyfile(file, copy))

    def take_over(self, key: str, other: "Visitor") -> None:
        """Link another tab's file, with what lies beside it, into this visitor's folder under the same key."""
        file, copy = other.files[key], self.new_path(key, other.files[key].name)
        shutil.copytree(file.parent, copy.parent, copy_function=os.link, dirs_exist_ok=True)

    def remove_file(self, key: str) -> None:
        if file := self.files.pop(key, None):
            shutil.rmtree(file.parent, ignore_errors=True)

    def close(self) -> None:
        """End the visitor's work, and delete their files."""
        self.subscriptions.clear()
        self.updates = self.g = None
        self.files.clear()
        if folder := self.__dict__.pop("_folder", None):
            folder.cleanup()


class Visitors:
    """The visitors by Gradio's session hash."""

    def __init__(self, samples: Mapping[str, Path] | None = None) -> None:
        self._samples = samples or {}
        self._by_session: dict[str | None, Visitor] = {}

    def get(self, session: str | None) -> Visitor:
        # Only browsers say when they leave, so other clients must time out.
        for key, other in list(self._by_session.items()):
            if not other.subscriptions and time.monotonic() - other.seen > _FORGET_AFTER_SECONDS:
                self.drop(key)
        visitor = self._by_session.setdefault(session, Visitor(samples=self._samples))
        visitor.seen = time.monotonic()
        return visitor

    def owners(self) -> set[str]:
        return {visitor.owner for visitor in list(self._by_session.values())}

    def reclaim(self, visitor: Visitor, keys: Sequence[str]) -> list[str]:
        """Give a reloaded tab these files from the same browser's other tabs, and return the keys that were found.

        A G is asked for by its `id`.
        """
        found = []
        for other in list(self._by_session.values()):
            if other is visitor or other.owner != visitor.owner:
                continue
            for key in [key for key in keys if key not in found]:
                is_g = other.g is not None and other.g["id"] == key
                with contextlib.suppress(KeyError, OSError):  # the page says which files are gone
                    visitor.take_over("g" if is_g else key, other)
                    visitor.g = other.g if is_g else visitor.g
                    found.append(key)
        return found

    def leave(self, session: str | None) -> None:
        """End a closed tab's work now, and delete its files a little later, since a reload looks just the same."""
        if (visitor := self._by_session.get(session)) is None or not visitor.files:
            return self.drop(session)
        visitor.subscriptions.clear()
        seen = visitor.seen
        timer = threading.Timer(_RELOAD_SECONDS, lambda: self.drop(session) if visitor.seen == seen else None)
        timer.daemon = True
        return timer.start()

    def drop(self, session: str | None) -> None:
        if visitor := self._by_session.pop(session, None):
            visitor.close()
