"""NPY, NPZ and PyTorch files. None of them is ever unpickled."""

import math
import pickle
import struct
import zipfile
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
import torch

from ...core.errors import InputError
from ..levels import check_pixels
from .base import DAMAGED, MOST_ENTRIES, MOST_TEXT, NUMERIC, PICKLED, Archive, Index


def _header(opened: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    first = np.lib.format.read_magic(opened) == (1, 0)
    return (np.lib.format.read_array_header_1_0 if first else np.lib.format.read_array_header_2_0)(opened)


def open_npy(archive: Archive, name: str = "data", offset: int = 0) -> None:
    """Enter the NPY data that starts at `offset` in the file, mapped into memory."""
    with archive.file.open("rb") as opened:
        opened.seek(offset)
        shape, fortran, dtype = _header(opened)
        offset = opened.tell()
    if dtype.hasobject:
        raise InputError(PICKLED)
    archive.check_whole(math.prod(shape) * dtype.itemsize)
    if math.prod(shape):
        archive.hold(name, np.memmap(archive.file, dtype, "r", offset, shape, "F" if fortran else "C"))


def open_npz(archive: Archive) -> None:
    """Enter each member. A large one that is not compressed is mapped, and the others are unpacked when indexed."""
    zipped = archive.closing.enter_context(zipfile.ZipFile(archive.file))
    archive.check_whole(sum(member.file_size for member in zipped.infolist()))
    members = [member for member in zipped.infolist() if member.filename.endswith(".npy")]
    if not members:
        raise InputError("it is a zip with no NumPy array in it. Unpack it, and give one of its files.")
    for member in members[: MOST_ENTRIES + 1]:
        name = member.filename.removesuffix(".npy")
        with zipped.open(member) as opened:
            shape, fortran, dtype = _header(opened)
        if dtype.hasobject:
            archive.left_out[name] = PICKLED
            continue
        archive.check_whole(size := math.prod(shape) * dtype.itemsize)
        if size > member.file_size:
            raise InputError(DAMAGED)
        if dtype.kind not in NUMERIC:
            if 0 < size <= MOST_TEXT:
                archive.hold(name, _unpack(zipped, member, ()))
        elif member.compress_type == zipfile.ZIP_STORED and size > MOST_TEXT:
            with archive.file.open("rb") as raw:
                raw.seek(member.header_offset + 26)  # the lengths of the name and extra field, in zip's 30-byte header
                open_npy(archive, name, member.header_offset + 30 + sum(struct.unpack("<HH", raw.read(4))))
        else:
            archive.check_size(size // (1 if len(shape) < 3 else shape[-fortran]) if size else 0)
            archive.add(name, shape, dtype, partial(_unpack, zipped, member))


def _unpack(zipped: zipfile.ZipFile, member: zipfile.ZipInfo, index: Index) -> np.ndarray:
    """Read part of a compressed array, unpacking one step along its slowest axis at a time."""
    with zipped.open(member) as opened:
        shape, fortran, dtype = _header(opened)
        if len(shape) < 3 or not index:
            values = np.frombuffer(opened.read(math.prod(shape) * dtype.itemsize), dtype)
            return values.reshape(shape, order="F" if fortran else "C")[(*index, ...)]
        if fortran:
            shape, index = shape[::-1], index[::-1]
        start, step = opened.tell(), math.prod(shape[1:]) * dtype.itemsize

        def part(position: int) -> np.ndarray:
            opened.seek(start + position * step)
            return np.frombuffer(opened.read(step), dtype).reshape(shape[1:])[index[1:]].copy()

        wanted = range(shape[0])[index[0]]
        values = part(wanted) if isinstance(wanted, int) else np.stack([part(position) for position in wanted])
        return values.T if fortran else values


def open_torch(archive: Archive) -> None:
    if zipped := zipfile.is_zipfile(archive.file):
        with zipfile.ZipFile(archive.file) as opened:
            archive.check_size(sum(member.file_size for member in opened.infolist()))
    try:
        content = torch.load(archive.file, map_location="cpu", weights_only=True, mmap=zipped)
    except pickle.UnpicklingError:
        raise InputError(PICKLED.replace("an array of numbers", "a tensor, or a dict of tensors")) from None
    archive.hold("", _as_arrays(archive, content))


def _as_arrays(archive: Archive, content: Any) -> Any:
    """`content`, with each tensor in it as a dense NumPy array."""
    if isinstance(content, dict):
        return {key: _as_arrays(archive, item) for key, item in content.items()}
    if isinstance(content, list | tuple):
        return [_as_arrays(archive, item) for item in content]
    if not isinstance(content, torch.Tensor):
        return content
    archive.check_size(content.numel() * content.element_size())
    if content.layout != torch.strided:
        check_pixels(*content.shape, most=archive.most_pixels)
    wider = {torch.bfloat16: torch.float32, torch.complex32: torch.complex64}
    return content.to_dense().to(wider.get(content.dtype, content.dtype)).numpy(force=True)


def read_npy(file: Path) -> np.ndarray:
    """The array, mapped and not yet read. Its declared shape is checked first."""
    with file.open("rb") as opened:
        shape, _, dtype = _header(opened)
    if dtype.hasobject:
        raise InputError(PICKLED)
    check_pixels(*shape)
    return np.load(file, mmap_mode="r", allow_pickle=False)
