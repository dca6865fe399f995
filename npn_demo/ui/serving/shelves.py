"""Where trained and loaded checkpoints are kept, apart from any browser tab. A new one never replaces an earlier one.

A private server has one shelf, a folder that lasts. A public one lends each browser one, until an hour after it left.
"""

import filecmp
import itertools
import os
import re
import tempfile
import time
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from ...core.errors import InputError
from ...core.files import write_atomically
from ...core.limits import MEGABYTE

KEPT_SECONDS = 3600
_MOST_EACH, _MOST_BYTES = 10, 2000 * MEGABYTE
_NAME = re.compile(r"[\w-]+?--(.+)--\d{8}-\d{6}(-\d+)?")


def lasting_folder() -> Path:
    return Path(os.environ.get("NPN_SAVE_DIR") or Path.home() / "npn-demo-trainings").expanduser()


def origin_of(file: Path) -> str:
    """What `new_path` was told, such as "on knees"; or for a file that the user put there, its name."""
    return found[1].replace("_", " ") if (found := _NAME.fullmatch(file.stem)) else f"from {file.name}"


@dataclass(eq=False)
class Shelf:
    folder: Path
    seen: float = field(default_factory=time.monotonic)
    _promised: set[Path] = field(default_factory=set)

    def files(self) -> list[Path]:
        """The newest first."""
        found = {file: _modified(file) for file in self.folder.glob("*.safetensors")}
        return sorted((file for file in found if found[file]), key=found.__getitem__, reverse=True)

    def named(self, name: object) -> Path:
        if (file := next((file for file in self.files() if file.name == name), None)) is None:
            raise InputError("That checkpoint is no longer here. Choose another, or load it again.")
        return file

    def new_path(self, task: str, origin: str) -> Path:
        words = re.sub(r"[^\w.-]+", "_", origin)[:48]
        stem = f"{task}--{words}--{time.strftime('%Y%m%d-%H%M%S')}"
        names = (f"{stem}-{count}" if count > 1 else stem for count in itertools.count(1))
        paths = (self.folder / f"{name}.safetensors" for name in names)
        self._promised.add(path := next(path for path in paths if path not in self._promised and not path.exists()))
        return path

    def add(self, file: Path, task: str, origin: str) -> Path:
        """A copy of `file`, unless one is here already."""
        if (same := next((own for own in self.files() if filecmp.cmp(own, file, shallow=False)), None)) is None:
            write_atomically(same := self.new_path(task, origin), file.read_bytes())
        return same


def _modified(file: Path) -> int:
    try:
        return file.stat().st_mtime_ns
    except OSError:
        return 0


class Shelves:
    def __init__(self, public: bool) -> None:
        self._lasting = None if public else Shelf(lasting_folder())
        self._lent: dict[str, tuple[Shelf, tempfile.TemporaryDirectory[str]]] = {}

    def of(self, owner: str) -> Shelf:
        if self._lasting is not None:
            return self._lasting
        if owner not in self._lent:
            folder = tempfile.TemporaryDirectory(prefix="npn-shelf-", ignore_cleanup_errors=True)
            self._lent.setdefault(owner, (Shelf(Path(folder.name)), folder))
        shelf = self._lent[owner][0]
        shelf.seen = time.monotonic()
        return shelf

    def with_room(self, owner: str) -> Shelf:
        """The owner's shelf, if one more checkpoint may go on it."""
        shelf = self.of(owner)
        if shelf is self._lasting:
            return shelf
        if len(shelf.files()) >= _MOST_EACH:
            raise InputError(f"This server keeps {_MOST_EACH} checkpoints for you at most. Download one and delete it.")
        if sum(file.stat().st_size for lent, _ in [*self._lent.values()] for file in lent.files()) > _MOST_BYTES:
            raise InputError("This server has no room for more checkpoints now. Try again in an hour.")
        return shelf

    def sweep(self, present: Collection[str]) -> list[str]:
        """Empty the shelves of owners who left an hour ago, and return those owners."""
        for owner in self._lent.keys() & present:
            self.of(owner)
        gone = [owner for owner, (shelf, _) in [*self._lent.items()] if time.monotonic() - shelf.seen > KEPT_SECONDS]
        for owner in gone:
            self._lent.pop(owner)[1].cleanup()
        return gone
