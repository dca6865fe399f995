"""The finished slices, in a hidden folder beside the output, from which a stopped command goes on."""

import contextlib
import hashlib
import io
import json
import re
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.files import write_atomically
from .slices import Slice

FORMAT_VERSION = 1
_ARRAYS, _PLAIN = ("image", "doubt", "affine"), ("iterations", "notes", "warnings", "failure")
_OURS = re.compile(r"[0-9a-f]{16}-\d+\.npz|\.[0-9a-f]{12}-\d+-\w{8}\.part")


class Parts:
    """`key` stands for all that decides a slice. Slices that were kept under another are never read."""

    def __init__(self, out: Path, key: str) -> None:
        self.folder = out.with_name(f".{out.name[:100]}.slices")
        self._stem = hashlib.sha256(f"{FORMAT_VERSION} {key}".encode()).hexdigest()[:16]

    def _file(self, number: int) -> Path:
        return self.folder / f"{self._stem}-{number}.npz"

    def save(self, done: Slice) -> None:
        arrays: dict[str, Any] = {name: values for name in _ARRAYS if (values := getattr(done, name)) is not None}
        np.savez(buffer := io.BytesIO(), **arrays, plain=json.dumps({name: getattr(done, name) for name in _PLAIN}))
        write_atomically(self._file(done.number), buffer.getvalue())

    def load(self, number: int) -> Slice:
        with np.load(self._file(number)) as held:
            arrays = {name: held[name] for name in _ARRAYS if name in held}
            return Slice(number, **arrays, **json.loads(str(held["plain"])))

    def each(self, numbers: Iterable[int]) -> Iterator[Slice]:
        return map(self.load, numbers)

    def has(self, number: int) -> bool:
        """One that failed, or whose file is damaged, is done again."""
        try:
            return self.load(number).failure is None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return False

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            for file in self.folder.iterdir():
                if _OURS.fullmatch(file.name):
                    file.unlink()
            self.folder.rmdir()
