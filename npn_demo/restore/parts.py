"""The finished images of a restore that is under way, from which a stopped command resumes."""

import contextlib
import hashlib
import io
import json
import os
import re
import shutil
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ..core.files import write_atomically
from ..core.notes import quoted
from .slices import Slice

PARTS_FORMAT = 2
_ARRAYS, _PLAIN = ("image", "doubt", "affine", "alpha"), ("iterations", "failure")


class Parts:
    """Finished slices, in a hidden folder beside the output, from which a stopped command resumes.

    `key` identifies the request. Slices that were saved under another key are never read.
    """

    def __init__(self, out: Path, key: str) -> None:
        self.folder = out.with_name(f".{out.name[:100]}.slices")
        self._stem = hashlib.sha256(f"{PARTS_FORMAT} {key}".encode()).hexdigest()[:16]

    def _file(self, number: int) -> Path:
        return self.folder / f"{self._stem}-{number}.npz"

    def save(self, done: Slice) -> None:
        arrays: dict[str, Any] = {name: values for name in _ARRAYS if (values := getattr(done, name)) is not None}
        plain = {name: getattr(done, name) for name in _PLAIN} | {"remarks": [note.to_json() for note in done.remarks]}
        np.savez(buffer := io.BytesIO(), **arrays, plain=json.dumps(plain))
        write_atomically(self._file(done.number), buffer.getvalue())

    def load(self, number: int) -> Slice:
        with np.load(self._file(number)) as held:
            arrays = {name: held[name] for name in _ARRAYS if name in held}
            plain = json.loads(str(held["plain"]))
        remarks = [quoted(*saved) for saved in plain.pop("remarks")]
        return Slice(number, **arrays, **plain, remarks=remarks)

    def has(self, number: int) -> bool:
        """Whether a slice is done. One that failed, or whose file is damaged, is not."""
        try:
            return self.load(number).failure is None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            return False

    def clear(self) -> None:
        with contextlib.suppress(OSError):
            for file in self.folder.iterdir():
                if re.fullmatch(r"[0-9a-f]{16}-\d+\.npz|\.[\w-]+\.part", file.name):  # a slice, or the draft of one
                    (shutil.rmtree if file.is_dir() else os.unlink)(file)
            self.folder.rmdir()
