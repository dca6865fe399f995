"""Several files of a folder change together, whenever the process is killed or the disk fills.

The new ones are written apart. Where the system can, two folders then trade places in one call. Elsewhere the files are
moved one by one, with the index absent meanwhile, and `recover` undoes a move that was cut short.
"""

import contextlib
import ctypes
import os
import shutil
import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path

from .files import abandoned_drafts, draft_of, write_durably

Content = bytes | Callable[[Path], None]
"""A file's bytes, or for one too large to hold, what writes it at a given path. Those before it lie beside that."""

_INSIDE = "npn"
_HERE, _EXCHANGE = -100, 2
"""Linux's AT_FDCWD, and its RENAME_EXCHANGE, which is also macOS's RENAME_SWAP."""


def swap_files(folder: Path, files: Mapping[str, Content], earlier: Collection[str]) -> None:
    """`files`, of which the last is the index, take the place of those named `earlier`. Other files stay."""
    folder = folder.resolve()
    going = [name for name in dict.fromkeys([*reversed([*files]), *earlier]) if os.path.lexists(folder / name)]
    if not (_can_move(folder) and _as_a_whole(folder, files, going)):
        _one_by_one(folder, files, going)


def recover(folder: Path) -> None:
    """Put back the files that a killed process had set aside, and remove what it had not finished."""
    with contextlib.suppress(OSError):
        for draft in abandoned_drafts(folder / _INSIDE):
            _undo(folder, draft)
        for draft in abandoned_drafts(folder.resolve()):
            shutil.rmtree(draft)


def _can_move(folder: Path) -> bool:
    """A folder that we stand in must stay the same one, and only plain files can be linked into another."""
    if not folder.exists():
        return True
    is_free = not os.path.ismount(folder) and os.access(folder.parent, os.W_OK) and not folder.samefile(".")
    return is_free and all(item.is_file() and not item.is_symlink() for item in folder.iterdir())


def _stage(draft: Path, files: Mapping[str, Content]) -> None:
    draft.mkdir(parents=True)
    for name, data in files.items():
        if isinstance(data, bytes):
            write_durably(draft / name, data)
        else:
            data(draft / name)
            with (draft / name).open("rb+") as file:
                os.fsync(file.fileno())


def _as_a_whole(folder: Path, files: Mapping[str, Content], going: Collection[str]) -> bool:
    """False, with nothing changed, if this system or disk cannot."""
    draft = draft_of(folder)
    try:
        _stage(draft, files)
        if not folder.exists():
            draft.rename(folder)
            return True
        try:
            shutil.copymode(folder, draft)
            for name in (staying := set(os.listdir(folder)) - set(going)):
                os.link(folder / name, draft / name)
        except OSError:
            return False
        if not _exchange(draft, folder):
            return False
        for name in set(os.listdir(draft)) - staying - set(going):  # another program has only just made it
            (draft / name).replace(folder / name)
        return True
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _exchange(one: Path, other: Path) -> bool:
    """Python has no call for this."""
    a, b = os.fsencode(one), os.fsencode(other)
    with contextlib.suppress(OSError, AttributeError):
        if sys.platform == "linux":
            return ctypes.CDLL(None).renameat2(_HERE, a, _HERE, b, _EXCHANGE) == 0
        if sys.platform == "darwin":
            return ctypes.CDLL(None).renamex_np(a, b, _EXCHANGE) == 0
    return False


def _one_by_one(folder: Path, files: Mapping[str, Content], going: Collection[str]) -> None:
    draft = draft_of(folder / _INSIDE)
    try:
        _stage(draft / "new", files)
        (draft / "old").mkdir()
        for name in going:
            (folder / name).replace(draft / "old" / name)
        write_durably(draft / "coming", "\n".join(files).encode())
        for name in files:
            (draft / "new" / name).replace(folder / name)
    finally:
        _undo(folder, draft)


def _undo(folder: Path, draft: Path) -> None:
    """Unless every new file has arrived, return the folder to what it was. This too may be cut short and repeated."""
    if (draft / "old").is_dir() and any((draft / "new").glob("*")):
        if (coming := draft / "coming").exists():
            for name in filter(None, coming.read_text(encoding="utf-8").splitlines()):
                if not (draft / "new" / name).exists() and os.path.lexists(folder / Path(name).name):
                    (folder / Path(name).name).replace(draft / "new" / Path(name).name)
            coming.unlink()
        for file in (draft / "old").iterdir():
            file.replace(folder / file.name)
    shutil.rmtree(draft, ignore_errors=True)
