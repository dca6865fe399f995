"""Checking, reading, hashing and writing one file. A command's results are written by `outputs.py`."""

import errno
import hashlib
import json
import math
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import charset_normalizer

from .errors import InputError
from .limits import JSON_BYTES, MEGABYTE

AnyPath = str | os.PathLike[str]
Content = bytes | Callable[[Path], object]
"""A file's bytes or, for a file too large to hold in memory, a function that writes it at a given path."""
_ENCODINGS = ["ascii", "utf_8", "utf_16", "utf_32", "cp1252"]
"""In order of preference. A list of numbers has too few letters for the library's own ranking."""


def check_file(path: AnyPath, limit: int) -> Path:
    """Return `path` if it is a readable file of 1 to `limit` bytes. Messages give its name and never its folder."""
    file = Path(path)
    if file.is_dir():
        raise InputError(f"{file.name!r} is a folder. Give one file.")
    if not file.is_file() or not os.access(file, os.R_OK):
        raise InputError(f"There is no readable file {file.name!r}. Check the path.")
    size = file.stat().st_size
    if size == 0:
        raise InputError(f"{file.name!r} is empty. Save or copy it again.")
    if size > limit:
        raise InputError(f"{file.name!r} is {size / MEGABYTE:.1f} MB, over the limit of {limit // MEGABYTE} MB.")
    return file


def read_text(file: Path) -> str:
    """A text file's content, in Unicode or in Windows' Western encoding."""
    readings = charset_normalizer.from_bytes(file.read_bytes(), threshold=math.inf, cp_isolation=_ENCODINGS)
    return str(min(readings, key=lambda reading: _ENCODINGS.index(reading.encoding), default=""))


def json_in(file: Path) -> dict[str, Any]:
    """The JSON object in a file. It is empty if the file is missing or holds anything else."""
    try:
        values = json.loads(file.read_bytes()) if file.stat().st_size <= JSON_BYTES else None
    except (OSError, ValueError, RecursionError):
        return {}
    return values if isinstance(values, dict) else {}


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def packaged(name: str) -> Path:
    """A file or folder that ships, such as `weights`: inside the package when it is installed, beside it in a clone."""
    inside = Path(__file__).parents[1] / "bundled" / name
    return inside if inside.exists() else Path(__file__).parents[2] / name


def write_atomically(path: Path, data: bytes) -> None:
    """Replace `path` with `data` in one step. This is for the program's own files, and keeps no earlier version."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(".part", ".", path.parent) as folder:
            write_durably(draft := Path(folder, "draft"), data)
            draft.replace(path)
    except OSError as error:
        raise cannot_write(path, error) from None


def write_durably(path: Path, content: Content) -> None:
    """Write a file, and wait until it is on the disk."""
    if isinstance(content, bytes):
        path.write_bytes(content)
    else:
        content(path)
    with path.open("rb+") as file:
        os.fsync(file.fileno())


def cannot_write(path: Path, error: OSError) -> InputError:
    """The error to show for a write that failed."""
    way_out = "Free some space, or choose" if error.errno in (errno.ENOSPC, errno.EDQUOT) else "Choose"
    return InputError(f"Cannot write {path.name!r}: {error.strerror}. {way_out} another place.")
