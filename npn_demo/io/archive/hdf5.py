"""HDF5, and MATLAB 7.3, which is HDF5 with its axes reversed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import Any

import h5py
import numpy as np

from ...core.errors import InputError
from .base import MOST_TEXT, NUMERIC, Archive, Index, check_count

_PAIRS = (("real", "imag"), ("r", "i"), ("re", "im"))
"""The fields of a record that is a complex number."""
_MOST_STEPS, _MOST_FILES = 8, 256
"""Limits on a chain of links, which may be a loop, and on the linked files that stay open. Chosen by hand."""


def open_hdf5(archive: Archive) -> None:
    """Enter every dataset and attribute, breadth first, so that a linked array is first met by its shortest name."""
    links, root = _Links(archive), archive.closing.enter_context(_open_file(archive.file))
    waiting, seen, count = [("", root)], dict[Any, str](), 0
    while waiting:
        name, node = waiting.pop(0)
        first = seen.setdefault(node.id, name)
        if isinstance(node, h5py.Dataset) and first != name and first in archive.arrays:
            archive.arrays[name] = archive.arrays[first]
        elif isinstance(node, h5py.Dataset):
            with _or_left_out(archive, name):
                links.check_storage(node)
                waiting += _dataset(archive, name, node)
        elif isinstance(node, h5py.Group) and first == name:
            check_count(count + len(waiting) + len(node))
            for key in node:
                if not (inner := f"{name}/{key}".lstrip("/")).startswith("#"):  # MATLAB's own bookkeeping
                    with _or_left_out(archive, inner):
                        waiting.append((inner, links.follow(node, key)))
        check_count((count := count + 1) + len(waiting))
        for key in list(node.attrs)[:100] if archive.format != "matlab" else ():
            with suppress(OSError, TypeError):  # a type that NumPy lacks
                archive.hold(f"{name}@{key}", node.attrs[key])


class _Unreachable(Exception):
    """An entry cannot be opened, and is left out. The message says why."""


@contextmanager
def _or_left_out(archive: Archive, name: str) -> Iterator[None]:
    try:
        yield
    except _Unreachable as why:
        archive.left_out[name] = str(why)


def _dataset(archive: Archive, name: str, node: Any) -> list[tuple[str, Any]]:
    """Enter a dataset in the archive. A MATLAB cell array gives its cells instead."""
    if not node.size or node.attrs.get("MATLAB_empty"):
        return []
    archive.check_whole(node.nbytes)
    if node.chunks:
        archive.check_size(int(np.prod(node.chunks, dtype=float)) * node.dtype.itemsize)
    matlab, fields = archive.format == "matlab" or "MATLAB_class" in node.attrs, node.dtype.names
    if h5py.check_ref_dtype(node.dtype) is h5py.Reference:
        cells = [node.file[cell] for cell in node[()].ravel() if cell] if matlab and node.size <= 256 else []
        return [(name if len(cells) == 1 else f"{name}/{number}", cell) for number, cell in enumerate(cells, 1)]
    if h5py.check_string_dtype(node.dtype):
        if node.size == 1 and node.nbytes <= MOST_TEXT:
            archive.hold(name, node[()])
    elif node.attrs.get("MATLAB_class") in (b"char", "char"):
        if node.size <= MOST_TEXT:
            archive.hold(name, node[()].T.astype("<u2").tobytes().decode("utf-16-le", errors="replace"))
    elif fields and tuple(part.lower() for part in fields) not in _PAIRS:
        archive.tables[name] = node
    elif fields or node.dtype.kind in NUMERIC:
        dtype = np.result_type(node.dtype[0], np.complex64) if fields else node.dtype
        if matlab and node.size == 1:
            archive.hold(name, np.asarray(_fetch(node, False, ())).reshape(()))
        else:
            archive.add(name, node.shape[::-1] if matlab else node.shape, dtype, partial(_fetch, node, matlab))
    return []


def _fetch(node: Any, reverse: bool, index: Index) -> np.ndarray:
    try:
        values = np.asarray(node[index[::-1] if reverse else index])
    except OSError as error:
        if "plugin" in str(error) or "required filter" in str(error):
            raise InputError("it is compressed by a plug-in. Save it with gzip, or with no compression.") from None
        raise
    if fields := values.dtype.names:
        values = values[fields[0]] + np.complex64(1j) * values[fields[1]]
    return values.T if reverse else values


def _open_file(file: Path) -> Any:
    """Open without a lock, which network disks lack. If this process has it open with a lock, HDF5 demands one."""
    try:
        return h5py.File(file, "r", locking=False)
    except OSError as error:
        if "already open for write" in str(error):
            raise InputError("another program is still writing it. Wait, or close it there.") from None
        if "locking" not in str(error):
            raise
    return h5py.File(file, "r")


class _Links:
    """Follows links step by step, and never out of the file's folder. HDF5 itself would follow them anywhere."""

    def __init__(self, archive: Archive) -> None:
        self.archive, self.folder = archive, archive.file.resolve().parent
        self.files: dict[Path, Any] = {}
        self.full_paths = 0
        """How many of the links so far gave a full path."""

    def follow(self, group: Any, path: str, steps: int = 0) -> Any:
        """The dataset or group at `path`, from `group`."""
        node = group.file if path.startswith("/") else group
        for key in (key for key in path.split("/") if key not in ("", ".")):
            link = node.get(key, getlink=True) if isinstance(node, h5py.Group) else None
            if link is None or steps > _MOST_STEPS:
                raise _Unreachable("its link leads nowhere.")
            if isinstance(link, h5py.ExternalLink):
                node = self.follow(self._other(node, link.filename), link.path, steps + 1)
            else:
                node = self.follow(node, link.path, steps + 1) if isinstance(link, h5py.SoftLink) else node[key]
        return node

    def check_storage(self, dataset: Any) -> None:
        """Check a virtual dataset's sources, which HDF5 opens itself. It would give zeros for a missing one."""
        if dataset.external:
            raise _Unreachable("it lies in a file of bare numbers, which is never opened. Save it inside this one.")
        for source in dataset.virtual_sources() if dataset.is_virtual else ():
            name, before = source.file_name, self.full_paths
            part = self.follow(dataset.file if name == "." else self._other(dataset, name), source.dset_name)
            if self.full_paths > before or "%" in name:
                raise _Unreachable(f"it is pieced together from {_short(name)!r}, by a full path. Give that file.")
            if getattr(part, "is_virtual", True) or part.external:
                raise _Unreachable("it is pieced together from other such pieces. Save it as one dataset.")

    def _other(self, node: Any, name: str) -> Any:
        """Open a linked file. A full path from another machine is also looked for by its last one or two parts."""
        given, here = PureWindowsPath(name), Path(node.file.filename).resolve().parent
        self.full_paths += bool(given.anchor)
        tails = [given.parts[-count:] for count in (2, 1) if len(given.parts) > count] if given.anchor else []
        places = [(here / path).resolve() for path in [Path(given.as_posix()), *(Path(*tail) for tail in tails)]]
        file = next((place for place in places if place.is_relative_to(self.folder) and place.is_file()), None)
        if file is None:
            raise _Unreachable(
                f"it lies in {_short(name)!r}, which is missing. Keep that file beside or below this one, and give "
                "this one by its path; or give that file itself."
            )
        if self.archive.is_untrusted:
            raise InputError(f"it links to {file.name!r}, and links are not followed here. Give that file itself.")
        if file not in self.files:
            if len(self.files) >= _MOST_FILES:
                raise _Unreachable(f"the file links to more than the limit of {_MOST_FILES} others.")
            try:
                self.files[file] = self.archive.closing.enter_context(_open_file(file))
            except OSError:
                raise _Unreachable(f"it lies in {file.name!r}, which does not open as HDF5. Copy it again.") from None
        return self.files[file]


def _short(name: str) -> str:
    path = PureWindowsPath(name)
    return (path.name if path.anchor else path.as_posix())[-80:]
