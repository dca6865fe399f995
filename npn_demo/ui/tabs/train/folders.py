"""The folders in which the page keeps checkpoints. A new checkpoint never replaces an earlier one.

A private server has one permanent folder. A public server gives each browser a temporary one.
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

from ....checkpoints import CHECKPOINT_FILE
from ....core import InputError, Output
from ....core.limits import MEGABYTE
from ...serving import temporary_folder

# A public server's limits, chosen by hand: how long files outlast their browser, how many each has, and their total.
_KEEP_SECONDS, _MAX_FILES, _MAX_BYTES = 3600, 10, 2000 * MEGABYTE
_NAME = re.compile(r"([\w-]+?)--(.+)--\d{8}-\d{6}(-\d+)?")
"""A name from `new_path`: the task, the origin, the time, and perhaps a counter."""


def permanent_folder() -> Path:
    """Where a private server keeps its checkpoints."""
    return Path(os.environ.get("NPN_SAVE_DIR") or Path.home() / "npn-demo-trainings").expanduser()


def origin_of(file: Path) -> str:
    """The origin that `new_path` was given, such as "on knees". For a file that the user put there, its name."""
    return found[2].replace("_", " ") if (found := _NAME.fullmatch(file.stem)) else f"from {file.name}"


def task_of(file: Path) -> str | None:
    """The task that `new_path` was given, unless the user put the file there."""
    return found[1] if (found := _NAME.fullmatch(file.stem)) else None


def _modified(file: Path) -> int:
    """0 if another tab has just deleted it."""
    try:
        return file.stat().st_mtime_ns
    except OSError:
        return 0


@dataclass(eq=False)
class CheckpointFolder:
    """One owner's checkpoints."""

    path: Path
    last_used: float = field(default_factory=time.monotonic)
    _reserved: set[Path] = field(default_factory=set)

    def files(self) -> list[Path]:
        """The checkpoints, the newest first."""
        found = {file: _modified(file) for file in self.path.glob("*.safetensors")}
        return sorted((file for file in found if found[file]), key=found.__getitem__, reverse=True)

    def named(self, name: object) -> Path:
        """The checkpoint with the name that a browser sent. It is looked up, and never joined to the path."""
        if (file := next((file for file in self.files() if file.name == name), None)) is None:
            raise InputError("That checkpoint is no longer here. Choose another, or load it again.")
        return file

    def new_path(self, task: str, origin: str) -> Path:
        """Reserve an unused name for a checkpoint."""
        words = re.sub(r"[^\w.-]+", "_", origin)[:48]
        stem = f"{task}--{words}--{time.strftime('%Y%m%d-%H%M%S')}"
        names = (f"{stem}-{count}" if count > 1 else stem for count in itertools.count(1))
        paths = (self.path / f"{name}.safetensors" for name in names)
        self._reserved.add(path := next(path for path in paths if path not in self._reserved and not path.exists()))
        return path

    def add(self, file: Path, task: str, origin: str) -> Path:
        """Copy a checkpoint here, unless an equal one is here already, and return the path here."""
        if (copy := next((own for own in self.files() if filecmp.cmp(own, file, shallow=False)), None)) is None:
            Output(copy := self.new_path(task, origin), CHECKPOINT_FILE).write(file.read_bytes())
        return copy


class CheckpointFolders:
    """Each owner's folder. An owner is a browser, with all its tabs."""

    def __init__(self, public: bool) -> None:
        self._permanent = None if public else CheckpointFolder(permanent_folder())
        self._temporary: dict[str, tuple[CheckpointFolder, tempfile.TemporaryDirectory[str]]] = {}

    def of(self, owner: str) -> CheckpointFolder:
        if self._permanent is not None:
            return self._permanent
        if owner not in self._temporary:
            made = temporary_folder()
            self._temporary.setdefault(owner, (CheckpointFolder(Path(made.name)), made))
        folder = self._temporary[owner][0]
        folder.last_used = time.monotonic()
        return folder

    def with_space(self, owner: str) -> CheckpointFolder:
        """The owner's folder, if the server's limits allow one more checkpoint in it."""
        folder = self.of(owner)
        if folder is self._permanent:
            return folder
        if len(folder.files()) >= _MAX_FILES:
            raise InputError(f"This server keeps {_MAX_FILES} checkpoints for you at most. Download one and delete it.")
        if sum(file.stat().st_size for each, _ in [*self._temporary.values()] for file in each.files()) > _MAX_BYTES:
            raise InputError("This server has no room for more checkpoints now. Try again in an hour.")
        return folder

    def remove_expired(self, present: Collection[str]) -> list[str]:
        """Delete the temporary folders of owners who left an hour ago, and return those owners."""
        for owner in self._temporary.keys() & present:
            self.of(owner)
        oldest = time.monotonic() - _KEEP_SECONDS
        expired = [owner for owner, (folder, _) in [*self._temporary.items()] if folder.last_used < oldest]
        for owner in expired:
            self._temporary.pop(owner)[1].cleanup()
        return expired
