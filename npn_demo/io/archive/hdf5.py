"""HDF5, and MATLAB 7.3, which is HDF5 with its axes reversed."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from .base import MOST_ENTRIES, MOST_TEXT, NUMERIC, Archive, Index
from .links import Links, Unreachable, open_file

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PAIRS = (("real", "imag"), ("r", "i"), ("re", "im"))


def is_hdf5(file: Path, start: bytes) -> bool:
    return any(start.startswith(_SIGNATURE, offset) for offset in (0, 512, 1024, 2048))


def open_hdf5(archive: Archive) -> None:
    import h5py

    links, root = Links(archive), archive.closing.enter_context(open_file(archive.file))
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
            _check_count(count + len(waiting) + len(node))
            for key in node:
                if not (inner := f"{name}/{key}".lstrip("/")).startswith("#"):  # MATLAB's own bookkeeping
                    with _or_left_out(archive, inner):
                        waiting.append((inner, links.follow(node, key)))
        _check_count((count := count + 1) + len(waiting))
        if archive.format != "matlab":
            _attributes(archive, name, node)


@contextmanager
def _or_left_out(archive: Archive, name: str) -> Iterator[None]:
    try:
        yield
    except Unreachable as why:
        archive.left_out[name] = str(why)


def _check_count(count: int) -> None:
    if count > MOST_ENTRIES:
        raise InputError(f"it holds more than the limit of {MOST_ENTRIES:,} entries. Save only those that you need.")


def _attributes(archive: Archive, name: str, node: Any) -> None:
    for key in list(node.attrs)[:100]:
        try:
            value = node.attrs[key]
        except (OSError, TypeError):
            continue  # a type that NumPy lacks
        archive.hold(f"{name}@{key}", value)


def _dataset(archive: Archive, name: str, node: Any) -> list[tuple[str, Any]]:
    """Enter a dataset in the archive. A MATLAB cell array gives its cells instead."""
    import h5py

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
