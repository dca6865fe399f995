"""Small, careful file operations."""

import hashlib
import json
import os
import uuid
from pathlib import Path

from .errors import InputError
from .limits import MEGABYTE

AnyPath = str | os.PathLike[str]


def check_file(path: AnyPath, limit: int) -> Path:
    """`path`, if it is a readable file of 1 to `limit` bytes. Messages give its name and never its folder."""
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


def write_atomically(path: Path, data: bytes) -> None:
    """Whatever happens meanwhile, `path` holds either all its old content or all of `data`."""
    draft = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path.name!r}: {error.strerror}. Choose another place.") from None
    finally:
        if draft.exists():
            draft.unlink()


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def packaged(name: str) -> Path:
    """A file or folder that ships, such as `weights`: inside the package when it is installed, beside it in a clone."""
    inside = Path(__file__).parents[1] / "bundled" / name
    return inside if inside.exists() else Path(__file__).parents[2] / name


def read_text(file: Path) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark; else in Windows' Western encoding."""
    data = file.read_bytes()
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")
