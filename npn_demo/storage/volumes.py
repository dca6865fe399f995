"""Restored slices as NIfTI, TIFF, NPY, BART or PNG, written a slice at a time. A photo keeps its depth and profile."""

import gzip
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..core.files import Content, write_durably
from ..io import Placement

SUFFIXES = (".nii.gz", ".nii", ".tif", ".tiff", ".npy", ".cfl", ".png")
_PNG_HEADER = 33
"""The length of PNG's signature and first chunk, after which the profile goes."""
_BART_SLICES = 13
"""The axis on which BART keeps slices."""


@dataclass(frozen=True, eq=False)
class Layout:
    """A volume's voxel size and position, where they are known."""

    spacing: tuple[float, float, float] | None = None
    """Millimetres from one slice, one row and one column to the next."""
    affine: np.ndarray | None = None
    """4×4, from (row, column, slice) to NIfTI's millimetres."""

    @classmethod
    def of(cls, placement: Placement | None, numbers: range) -> "Layout":
        """The layout of these slices of a scan, which count from 1."""
        if placement is None:
            return cls()
        (rows, columns, slices), chosen = placement.spacing, np.eye(4)
        chosen[2, 2:] = numbers.step, numbers.start - 1
        affine = None if placement.affine is None else np.array(placement.affine) @ chosen
        return cls(((slices or 1.0) * numbers.step, rows, columns), affine)


@dataclass(frozen=True)
class Stack:
    """Slices to be written, which need not all be in memory."""

    numbers: range
    shape: tuple[int, ...]
    """Each slice's (C, H, W)."""
    planes: Callable[[], Iterable[np.ndarray]]
    """Each call iterates over the slices from the first."""
    layout: Layout = field(default_factory=Layout)
    units: str = ""
    levels: tuple[float, float] = (0.0, 1.0)
    """Its least and greatest value."""


@dataclass(frozen=True)
class PhotoFormat:
    """How a photo's file stored its values."""

    white: int | None = None
    """255 or 65,535, if the file holds integers of 8 or 16 bits."""
    profile: bytes | None = None
    """Its ICC profile."""


def suffix_of(path: Path) -> str | None:
    """The one of `SUFFIXES` that a name ends in, if any."""
    return next((suffix for suffix in SUFFIXES if path.name.lower().endswith(suffix) and path.name != suffix), None)


def stack_files(name: str, stack: Stack, photo: PhotoFormat | None = None) -> dict[str, Content]:
    """The files that `name` stands for: two for BART, and for PNG one a slice. Write them in order.

    With `photo`, a PNG or TIFF holds the values from 0 to 1 in that format.
    """
    suffix = suffix_of(Path(name))
    if suffix == ".cfl":
        sides = [*stack.shape[1:], stack.shape[0], *[1] * (_BART_SLICES - 3), len(stack.numbers), 1, 1]
        header = f"# Dimensions\n{' '.join(map(str, sides))}\n"
        return {name: partial(_write_bart, stack), f"{name[:-4]}.hdr": header.encode()}
    if suffix == ".png":
        planes, digits = iter(stack.planes()), max(3, len(str(stack.numbers[-1])))
        write = partial(_write_photo, photo) if photo else partial(_write_png, png_window(stack))
        names = [f"{name[:-4]}-{number:0{digits}}{name[-4:]}" for number in stack.numbers]
        return dict.fromkeys(names if len(names) > 1 else [name], lambda file: write([next(planes)], file))
    if suffix in (".tif", ".tiff"):
        return {name: partial(_write_photo, photo, stack.planes()) if photo else partial(_write_tiff, stack)}
    return {name: partial(_write_npy if suffix == ".npy" else _write_nifti, stack)}


def slice_files(name: str, image: np.ndarray) -> dict[str, bytes]:
    """The content of the files for one slice (C, H, W), in the format that `name` ends in."""
    files = stack_files(name, Stack(range(1, 2), image.shape, lambda: [image], units="relative"))
    with tempfile.TemporaryDirectory() as folder:
        for each, content in files.items():
            write_durably(Path(folder, each), content)
        return {each: Path(folder, each).read_bytes() for each in files}


def png_window(stack: Stack) -> tuple[float, float]:
    """The values that become black and white, in every slice. Black is zero, unless the data are clearly signed."""
    low, high = stack.levels
    black = low if low < -0.5 * abs(high) else 0.0
    return black, high if high > black else black + 1


def _write_png(window: tuple[float, float], planes: Iterable[np.ndarray], file: Path) -> None:
    import imagecodecs

    (plane,) = planes
    levels = ((plane.astype(float) - window[0]) / (window[1] - window[0])).clip(0, 1) * 65535
    file.write_bytes(imagecodecs.png_encode(channels_last(levels.round().astype(np.uint16))))


def channels_last(plane: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(plane[0] if len(plane) == 1 else np.moveaxis(plane, 0, -1))


def _write_bart(stack: Stack, file: Path) -> None:
    with file.open("wb") as out:
        for plane in stack.planes():
            out.write(plane.swapaxes(1, 2).astype("<c8").tobytes())


def _write_npy(stack: Stack, file: Path) -> None:
    count, (channels, *sides) = len(stack.numbers), stack.shape
    lead = (count,) if channels == 1 else (channels,) if count == 1 else (count, channels)
    with file.open("wb") as out:
        np.lib.format.write_array_header_1_0(out, {"descr": "<f4", "fortran_order": False, "shape": (*lead, *sides)})
        for plane in stack.planes():
            out.write(plane.astype("<f4").tobytes())


def _write_tiff(stack: Stack, file: Path) -> None:
    """Write an ImageJ TIFF, which holds the voxel size."""
    import tifffile

    metadata: dict[str, Any] = {"axes": "ZCYX", "Info": f"Units: {stack.units}"}
    resolution = None
    if (spacing := stack.layout.spacing) is not None:
        metadata, resolution = metadata | {"spacing": spacing[0], "unit": "mm"}, (1 / spacing[2], 1 / spacing[1])
    pages = (np.ascontiguousarray(page) for plane in stack.planes() for page in plane)
    shape = (len(stack.numbers), *stack.shape)
    tifffile.imwrite(file, pages, shape=shape, dtype="float32", imagej=True, resolution=resolution, metadata=metadata)


def _write_nifti(stack: Stack, file: Path) -> None:
    """Write NIfTI, whose axes are the columns, the rows from the bottom up, and the slices. Colours form a series.

    A volume with no position is written as axial, so that viewers show it the same way up as the PNG.
    """
    import nibabel

    (channels, height, width), layout = stack.shape, stack.layout
    slices, rows, columns = layout.spacing or (1.0, 1.0, 1.0)
    affine = np.diag([-columns, rows, slices, 1])
    if layout.affine is not None:
        affine = layout.affine @ [[0, -1, 0, height - 1], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    header = nibabel.Nifti1Header(endianness="<")
    header.set_data_shape((width, height, len(stack.numbers), channels)[: 3 + (channels > 1)])
    header.set_data_dtype(np.float32)
    code = "aligned" if layout.affine is None else "scanner"
    header.set_qform(affine, code)
    header.set_sform(affine, code)
    header.set_xyzt_units("mm" if layout.spacing else None)
    header["descrip"] = f"NPN Explorer; units: {stack.units}"[:79].encode("ascii", "replace")
    with file.open("wb") as raw:
        packed = file.name.lower().endswith(".gz")
        with gzip.GzipFile("", "wb", 1, raw, mtime=0) if packed else raw as out:
            header.write_to(out)
            for channel in range(channels):
                for plane in stack.planes():
                    out.write(plane[channel, ::-1].astype("<f4").tobytes())


def _levels(photo: PhotoFormat, plane: np.ndarray) -> np.ndarray:
    """A plane in [0, 1] as the photo's integers. A grey plane gets three channels if the profile needs them."""
    if photo.profile and photo.profile[16:20] == b"RGB ":
        plane = np.broadcast_to(plane, (3, *plane.shape[1:]))
    white = photo.white or 255
    return channels_last((plane.clip(0, 1) * white).round().astype(np.min_scalar_type(white)))


def png_of(photo: PhotoFormat, plane: np.ndarray) -> bytes:
    """A plane (C, H, W) in [0, 1] as a PNG with the photo's depth and profile."""
    import imagecodecs  # Pillow cannot write 16 bits of colour

    data = bytes(imagecodecs.png_encode(_levels(photo, plane)))
    if photo.profile is None:
        return data
    chunk = b"iCCPICC profile\0\0" + zlib.compress(photo.profile)
    chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return data[:_PNG_HEADER] + chunk + data[_PNG_HEADER:]


def _write_photo(photo: PhotoFormat, planes: Iterable[np.ndarray], file: Path) -> None:
    import tifffile

    if file.suffix.lower() == ".png":
        file.write_bytes(png_of(photo, *planes))
        return
    with tifffile.TiffWriter(file) as tiff:
        for levels in map(partial(_levels, photo), planes):
            colours = "rgb" if levels.ndim == 3 else "minisblack"
            tiff.write(levels, photometric=colours, iccprofile=photo.profile, compression="zlib", metadata=None)
