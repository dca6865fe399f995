"""What belongs to one browser tab: its files and its running work. No visitor can name another's."""

import asyncio
import contextlib
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ...core.limits import MEGABYTE
from .feed import Feed

_FORGET_AFTER_SECONDS = 6 * 3600
_LINK_ABOVE_BYTES = 20 * MEGABYTE


@dataclass(eq=False)
class Turn:
    """A panel's claim on one piece of work."""

    stopped: bool = False
    changed: asyncio.Event = field(default_factory=asyncio.Event)


@dataclass
class Visitor:
    files: dict[str, Path] = field(default_factory=dict)
    """By kind: `image`, `measurement`, `companion`, `g`."""
    samples: Mapping[str, Path] = field(default_factory=dict)
    """The course's images by name, which every visitor may use."""
    turns: dict[str, Turn] = field(default_factory=dict)
    """For each panel, the work that it now shows."""
    asked: dict[str, int] = field(default_factory=dict)
    """For each panel, the serial number of its newest question. Requests can overtake one another."""
    withdrawn: dict[str, int] = field(default_factory=dict)
    """And that of the newest question that it has stopped."""
    owner: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Whose trainings and checkpoints it may see. The tabs of one browser have the same."""
    g: dict[str, Any] | None = None
    """What the browser is told of `files["g"]`."""
    feed: Feed | None = None
    hub_downloads: int = 0
    seen: float = 0.0

    @cached_property
    def _folder(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="npn-visitor-", ignore_cleanup_errors=True)

    def begin(self, panel: str) -> Turn:
        """The panel's earlier turn, if any, is over."""
        if earlier := self.turns.get(panel):
            earlier.changed.set()
        turn = self.turns[panel] = Turn()
        return turn

    def wants(self, panel: str, turn: Turn) -> bool:
        return self.turns.get(panel) is turn and not turn.stopped

    def end(self, panel: str, turn: Turn) -> None:
        if self.turns.get(panel) is turn:
            self.turns.pop(panel, None)

    def new_path(self, kind: str, name: str) -> Path:
        """A path that was never used before, so that it can serve as a cache key. The kind's last file is removed."""
        if old := self.files.get(kind):
            shutil.rmtree(old.parent, ignore_errors=True)
        self.files[kind] = Path(tempfile.mkdtemp(dir=self._folder.name)) / Path(name).name
        return self.files[kind]

    def keep(self, kind: str, file: Path, name: str | None = None) -> Path:
        """The visitor's own copy. A large file is linked where the disk allows, and so must not be rewritten."""
        kept = self.new_path(kind, name or file.name)
        if file.stat().st_size > _LINK_ABOVE_BYTES:
            with contextlib.suppress(OSError):
                os.link(file, kept)
                return kept
        return Path(shutil.copyfile(file, kept))

    def close(self) -> None:
        self.turns.clear()
        self.feed = self.g = None
        self.files.clear()
        if folder := self.__dict__.pop("_folder", None):
            folder.cleanup()


class Visitors:
    def __init__(self, samples: Mapping[str, Path] | None = None) -> None:
        self._samples = samples or {}
        self._by_session: dict[str | None, Visitor] = {}

    def get(self, session: str | None) -> Visitor:
        # A client that is not a browser never says goodbye.
        for key, other in list(self._by_session.items()):
            if not other.turns and time.monotonic() - other.seen > _FORGET_AFTER_SECONDS:
                self.drop(key)
        visitor = self._by_session.setdefault(session, Visitor(samples=self._samples))
        visitor.seen = time.monotonic()
        return visitor

    def owners(self) -> set[str]:
        return {visitor.owner for visitor in list(self._by_session.values())}

    def close(self) -> None:
        for session in list(self._by_session):
            self.drop(session)

    def drop(self, session: str | None) -> None:
        if visitor := self._by_session.pop(session, None):
            visitor.close()
