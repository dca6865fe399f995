"""What belongs to one browser tab: its files and its running work. No visitor can name another's."""

import shutil
import tempfile
import time
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from .feed import Feed

_FORGET_AFTER_SECONDS = 6 * 3600


@dataclass
class Visitor:
    files: dict[str, Path] = field(default_factory=dict)
    """By kind: `image`, `measurement`, `companion`, `training`, `g`."""
    turns: dict[str, object] = field(default_factory=dict)
    """For each panel, a token for the work that it now shows."""
    feed: Feed | None = None
    hub_downloads: int = 0
    seen: float = 0.0

    @cached_property
    def _folder(self) -> tempfile.TemporaryDirectory[str]:
        return tempfile.TemporaryDirectory(prefix="npn-visitor-", ignore_cleanup_errors=True)

    def new_path(self, kind: str, name: str) -> Path:
        """A path that was never used before, so that it can serve as a cache key. The kind's last file is removed."""
        if old := self.files.get(kind):
            shutil.rmtree(old.parent, ignore_errors=True)
        self.files[kind] = Path(tempfile.mkdtemp(dir=self._folder.name)) / Path(name).name
        return self.files[kind]

    def keep(self, kind: str, file: Path, name: str | None = None) -> Path:
        return Path(shutil.copyfile(file, self.new_path(kind, name or file.name)))

    def close(self) -> None:
        self.turns.clear()
        self.feed = None
        self.files.clear()
        if folder := self.__dict__.pop("_folder", None):
            folder.cleanup()


class Visitors:
    def __init__(self) -> None:
        self._by_session: dict[str | None, Visitor] = {}

    def get(self, session: str | None) -> Visitor:
        # A client that is not a browser never says goodbye.
        for key, other in list(self._by_session.items()):
            if not other.turns and time.monotonic() - other.seen > _FORGET_AFTER_SECONDS:
                self.drop(key)
        visitor = self._by_session.setdefault(session, Visitor(seen=time.monotonic()))
        visitor.seen = time.monotonic()
        return visitor

    def drop(self, session: str | None) -> None:
        if visitor := self._by_session.pop(session, None):
            visitor.close()
