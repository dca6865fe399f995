"""The one place that decides what a command may write. It replaces only its own earlier output, and never an input.

Check before the work, so that a refusal costs nothing.
"""

import itertools
import json
import os
import shutil
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from .errors import InputError
from .files import AnyPath, cannot_write, draft_of, read_text, write_atomically
from .limits import JSON_BYTES
from .swapping import Content, recover, swap_files


def check_output(path: AnyPath, what: str, is_ours: Callable[[Path], bool], inputs: Iterable[AnyPath] = ()) -> Path:
    """`path`, if `what` (such as "a checkpoint") may be written there. `is_ours` tells whether a file is one."""
    file = Path(path)
    if os.path.isdir(file):
        raise InputError(f"{file.name or str(file)!r} is a folder. Give the name of a file.")
    _check_writable(file.parent, file)
    if _is_among(file, inputs):
        raise _an_input(file)
    if os.path.exists(file) and not (file.is_file() and (file.stat().st_size == 0 or _recognises(is_ours, file))):
        raise InputError(f"{file.name!r} exists and is not {what}, so it was left alone. Choose another name.")
    return file


def write_output(
    path: AnyPath, data: bytes, what: str, is_ours: Callable[[Path], bool], inputs: Iterable[AnyPath] = ()
) -> None:
    write_atomically(check_output(path, what, is_ours, inputs), data)


def keep_earlier(file: Path) -> Path | None:
    """Copy `g.safetensors` to the first free one of `g.earlier-1.safetensors` and so on, before it is replaced."""
    if not file.is_file() or file.stat().st_size == 0:
        return None
    for number in itertools.count(1):
        if _holds(kept := file.with_name(f"{file.stem}.earlier-{number}{file.suffix}"), file.read_bytes()):
            return kept
        if not os.path.lexists(kept):
            break
    draft = draft_of(kept)
    try:
        shutil.copy2(file, draft)
        return draft.replace(kept)
    except OSError as error:
        raise cannot_write(kept, error) from None
    finally:
        draft.unlink(missing_ok=True)


def json_in(file: Path) -> dict[str, Any]:
    """The JSON object that a file holds. It is empty for any other file, or none."""
    try:
        values = json.loads(read_text(file)) if file.stat().st_size <= JSON_BYTES else None
    except (OSError, ValueError, RecursionError):
        return {}
    return values if isinstance(values, dict) else {}


class OutputFolder:
    """A set of files that belong together, in a folder that may hold the user's own files too.

    `earlier(folder)` names the files there that are an earlier set's.
    """

    def __init__(
        self, path: AnyPath, what: str, earlier: Callable[[Path], Collection[str]], inputs: Iterable[AnyPath] = ()
    ) -> None:
        self.path, self._what, self._earlier, self._inputs = Path(path), what, earlier, list(inputs)
        if os.path.exists(self.path) and not self.path.is_dir():
            raise InputError(f"{self.path.name!r} is a file. Give a folder.")
        _check_writable(self.path, self.path)
        recover(self.path)

    def check(self, files: Mapping[str, Content | None]) -> Collection[str]:
        """Refuse unless these files may take the earlier set's place, and return its names. None is any content."""
        earlier = self._earlier(self.path)
        for name in (*files, *earlier):
            if not os.path.lexists(file := self.path / name) or _holds(file, files.get(name)):
                continue
            if _is_among(file, self._inputs):
                raise _an_input(file)
            if name not in earlier:
                raise InputError(
                    f"{name!r} in {self.path.resolve().name!r} is not as an earlier {self._what} wrote it, so it was "
                    "left alone. Choose another folder, or move that file."
                )
        return earlier

    def write(self, files: Mapping[str, Content]) -> None:
        """All of `files` take the place of all of the earlier set, or nothing changes. The last file is the index."""
        try:
            swap_files(self.path, files, self.check(files))
        except OSError as error:
            raise cannot_write(self.path.resolve(), error) from None


def _holds(file: Path, data: Content | None) -> bool:
    if not isinstance(data, bytes):
        return False
    return file.is_file() and file.stat().st_size == len(data) and file.read_bytes() == data


def _is_among(file: Path, inputs: Iterable[AnyPath]) -> bool:
    return os.path.exists(file) and any(os.path.exists(other) and file.samefile(other) for other in inputs)


def _an_input(file: Path) -> InputError:
    return InputError(f"{file.name!r} is an input of this command, and would be replaced. Write to another place.")


def _recognises(is_ours: Callable[[Path], bool], file: Path) -> bool:
    try:
        return is_ours(file)
    except (OSError, ValueError):
        return False


def _check_writable(folder: Path, target: Path) -> None:
    nearest = next(place for place in (folder.absolute(), *folder.absolute().parents) if os.path.exists(place))
    if not nearest.is_dir():
        raise InputError(
            f"Cannot write {target.name!r}: {nearest.name!r} is a file, not a folder. Choose another place."
        )
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write {target.name!r}: the folder is read-only. Choose another place.")
