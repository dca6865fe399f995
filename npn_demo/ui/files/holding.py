"""A visitor's files by key. A new one replaces none, so the page can go back if a run refuses it."""

import shutil
import uuid
from collections.abc import Collection, Sequence
from pathlib import Path

from ...core.errors import InputError
from ...core.files import check_file
from ...core.limits import MEASUREMENT_BYTES
from ...io.archive import format_of, open_arrays
from ..serving.visitors import Visitor

MOST_AT_ONCE = 8
_PREFIX, _MOST_HELD = "dropped-", 24


def hold(visitor: Visitor, file: Path, name: str | None = None) -> str:
    visitor.keep(key := _PREFIX + uuid.uuid4().hex, file, name)
    return key


def release(visitor: Visitor, but: Collection[str]) -> None:
    """Remove the dropped files that the page has no more use for."""
    held = [key for key in visitor.files if key.startswith(_PREFIX)]
    wanted = [key for key in held if key in but][-_MOST_HELD:]
    for key in set(held) - set(wanted):
        shutil.rmtree(visitor.files.pop(key).parent, ignore_errors=True)


def hold_all(visitor: Visitor, files: Sequence[Path], limit: int) -> list[str]:
    """A key for each file, or for each BART pair. Their bytes and their names stay as they are."""
    headers = {file.stem: file for file in files if file.suffix.lower() == ".hdr"}
    data = {file.stem for file in files if file.suffix.lower() == ".cfl"}
    halves = [file for file in files if file.suffix.lower() in (".cfl", ".hdr") and file.stem in data ^ headers.keys()]
    if halves:
        raise InputError(f"{halves[0].name!r} is half of a BART pair. Choose or drop its .cfl and .hdr together.")
    if len(files) - len(headers) > MOST_AT_ONCE:
        raise InputError(f"Give at most {MOST_AT_ONCE} files at a time: an image or a scan, and what goes with it.")
    keys = []
    for file in (file for file in files if file not in headers.values()):
        keys.append(key := hold(visitor, check_file(file, limit)))
        if file.suffix.lower() == ".cfl":
            header = check_file(headers[file.stem], limit)
            shutil.copyfile(header, visitor.files[key].with_name(header.name))
        check_unpacked(visitor.files[key], limit)
    return keys


def check_unpacked(file: Path, limit: int) -> None:
    """The readers have a limit of their own. A server with a lower one holds the arrays to it before any is read."""
    if limit < MEASUREMENT_BYTES and format_of(file) != "picture":
        with open_arrays(file, limit):
            pass
