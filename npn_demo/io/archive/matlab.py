"""MATLAB files of every version. Axes come in MATLAB's order, and cells and struct arrays count from 1."""

import functools
import itertools
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from ...core.errors import InputError
from . import is_hdf5, is_matlab_4
from .base import DAMAGED, NUMERIC, Archive, check_count
from .hdf5 import open_hdf5

_COMPRESSED, _COMPLEX = 15, 0x800
_CLASSES = {"double": "float64", "single": "float32", "logical": "bool"} | {
    f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def open_matlab(archive: Archive) -> None:
    """Enter every variable. Version 7.3 is HDF5, and SciPy reads the older ones a variable at a time."""
    if is_hdf5(archive.file, start := archive.start):
        open_hdf5(archive)
        return

    @functools.cache
    def load(name: str) -> Any:
        with archive.file.open("rb") as opened:
            return loadmat(opened, variable_names=[name])[name]

    headers = [] if is_matlab_4(start) else list(_headers(archive.file, "<" if start[126:128] == b"IM" else ">"))
    archive.check_size(sum(size for size, _ in headers))
    with archive.file.open("rb") as opened:
        variables = whosmat(opened)
    for number, (name, shape, kind) in enumerate(variables):
        if kind in _CLASSES and headers and math.prod(shape) > 1 and not name.startswith("__"):
            dtype = np.result_type(_CLASSES[kind], np.complex64) if headers[number][1] else _CLASSES[kind]
            archive.add(name, shape, dtype, lambda index, name=name: _dense(load(name))[index])  # type: ignore[misc]
        elif kind in (*_CLASSES, "struct", "cell", "char", "sparse", "object") and not name.startswith("__"):
            archive.check_size(8 * math.prod(shape))
            _enter(archive, name, load(name))


def _headers(file: Path, order: str) -> Iterator[tuple[int, bool]]:
    """Each variable's unpacked size, and whether it is complex, from its first few bytes."""
    position, end = 128, file.stat().st_size
    with file.open("rb") as opened:
        for count in itertools.count(1):
            if position == end:
                return
            check_count(count)
            opened.seek(position)
            head = opened.read(2048)
            kind, stored = struct.unpack(f"{order}2I", head[:8])
            if (position := position + 8 + stored) > end:
                raise InputError(DAMAGED)
            head = zlib.decompressobj().decompress(head[8:], 24) if kind == _COMPRESSED else head
            _, size, _, _, flags = struct.unpack(f"{order}5I", head[:20])
            yield size, bool(flags & _COMPLEX)


def _dense(value: Any) -> np.ndarray:
    return value.toarray() if hasattr(value, "toarray") else value


def _enter(archive: Archive, name: str, value: Any) -> None:
    """Enter a variable that has been loaded, and whatever its cells and fields hold."""
    if not hasattr(value, "shape"):
        return
    archive.check_size(math.prod(value.shape) * value.dtype.itemsize)
    if hasattr(value, "toarray"):  # a sparse array is small until it is read
        archive.add(name, value.shape, value.dtype, lambda index: value.toarray()[index])
        return
    value = np.asarray(value)
    if value.dtype.kind in NUMERIC:
        archive.hold(name, value.reshape(()) if value.size == 1 else value)
    elif value.dtype.kind == "U":
        archive.hold(name, "\n".join(value.ravel()))
    elif value.size <= 256:
        for number, item in enumerate(value.ravel(order="F"), 1):
            inner = name if value.size == 1 else f"{name}/{number}"
            for key in value.dtype.names or [None]:
                _enter(archive, inner if key is None else f"{inner}/{key}", item if key is None else item[key])
