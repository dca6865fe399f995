"""The one image reader. It goes by a file's content, never by its extension."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import UnidentifiedImageError
from torch import Tensor

from ..core.errors import InputError
from ..core.files import AnyPath, check_file
from ..core.limits import FILE_BYTES
from .archive import format_of, open_arrays, reading
from .archive.base import PICKLED
from .archive.plain import decode_picture
from .levels import Decoded, Loaded, arrange, check_pixels, to_loaded
from .volumes import read_slice

Crop = Sequence[float]
"""Left, top, right and bottom, as shares of the upright image's width and height."""

FORMATS = "PNG, JPEG, TIFF, WebP, BMP, GIF, AVIF, HEIC, DICOM, NIfTI, NPY, HDF5 or MATLAB"
_IMAGE_NAMES = ("image", "img", "im", "images", "reconstruction_rss", "reconstruction_esc", "reconstruction", "x")
_UNPACKED_BYTES = 10 * FILE_BYTES
_MOST_VALUES = 2048**2
"""A kernel may be padded to the size of the largest photo that is restored. A file may hold more values only
if it has a byte for each, so that a small one never takes much memory."""


def read_npy(file: Path) -> np.ndarray:
    """The array, mapped and not yet read. Its declared shape is checked first."""
    with file.open("rb") as opened:
        version = np.lib.format.read_magic(opened)
        read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(opened)
    if dtype.hasobject:
        raise InputError(PICKLED)
    check_pixels(*shape)
    return np.load(file, mmap_mode="r", allow_pickle=False)


def decode(file: Path, wanted: int | None, array: str | None = None, axes: str | None = None) -> Decoded:
    """The stored values."""
    kind = format_of(file)
    if kind == "npy":
        return arrange(read_npy(file), wanted, axes)
    if axes and kind in ("picture", "tiff", "nifti"):
        raise InputError("a file of this kind names its own axes. Leave axes out.")
    if kind in ("picture", "tiff", "text"):
        try:
            return decode_picture(file, wanted)
        except UnidentifiedImageError:
            raise InputError(f"it is not an image in a known format. Use {FORMATS}.") from None
    with open_arrays(file, _UNPACKED_BYTES) as archive:
        if kind == "nifti":
            return read_slice(archive, wanted)
        name = archive.pick("image", array, _IMAGE_NAMES, lambda stored: sum(side > 4 for side in stored.shape) >= 2)
        check_pixels(*archive.arrays[name].shape)
        values = archive.arrays[name][...]
        decoded = arrange(values if axes else np.squeeze(values), wanted, axes)
        return replace(decoded, notes=(f"Took the array {name!r}.",) * (len(archive.shapes()) > 1) + decoded.notes)


def read_image(
    path: AnyPath,
    slice_number: int | None = None,
    crop: Crop | None = None,
    array: str | None = None,
    axes: str | None = None,
) -> Loaded:
    """Read an image as `load_image` does, and say what was chosen on the way.

    Args:
        path, slice_number, crop, array: As for `load_image`.
        axes: The order of an array's axes, such as `"row,column,slice"`.

    Returns:
        Its `pixels`, (C, H, W) in [0, 1], and a list of `notes`.

    Example:
        >>> np.save("stack.npy", np.random.rand(7, 40, 50))
        >>> npn.read_image("stack.npy").notes
        ('Took slice 4 of 7.',)
    """
    file = check_file(path, FILE_BYTES)
    with reading(file):
        loaded = to_loaded(decode(file, slice_number, array, axes))
    return loaded if crop is None else cropped(loaded, crop)


def cropped(loaded: Loaded, crop: Crop) -> Loaded:
    if len(crop) != 4 or not (0 <= crop[0] < crop[2] <= 1 and 0 <= crop[1] < crop[3] <= 1):
        raise InputError(
            "A crop is four numbers from 0 to 1: left, top, right, bottom, with left < right and top < bottom."
        )
    height, width = loaded.pixels.shape[1:]
    left, top = min(round(crop[0] * width), width - 1), min(round(crop[1] * height), height - 1)
    pixels = loaded.pixels[:, top : max(top + 1, round(crop[3] * height)), left : max(left + 1, round(crop[2] * width))]
    if pixels.shape == loaded.pixels.shape:
        return loaded
    notes = (*loaded.notes, f"Cropped to {pixels.shape[2]}×{pixels.shape[1]}.")
    return replace(loaded, pixels=pixels.clone(), notes=notes, placement=None, opaque=None)


def load_image(
    path: AnyPath, slice_number: int | None = None, crop: Crop | None = None, array: str | None = None
) -> Tensor:
    """Read a picture, a DICOM, a NIfTI volume or an array, as a float32 tensor (C, H, W) in [0, 1]. C is 1 or 3.

    Args:
        path: The file.
        slice_number: Which slice, page or frame, from 1. By default a volume's middle one.
        crop: (left, top, right, bottom), each from 0 to 1.
        array: Which array, in a file that holds several.

    Example:
        >>> npn.load_image(npn.sample_path("camera"), crop=(0, 0, 0.5, 0.5)).ndim
        3
    """
    return read_image(path, slice_number, crop, array).pixels


def load_array(path: AnyPath, names: Sequence[str] = ("mask", "kernel", "psf")) -> np.ndarray:
    """A mask or kernel: a file's numbers as they are, or a picture's brightness on black.

    Args:
        path: An array, a table or a picture.
        names: Of several arrays in one file, the first of these is taken.

    Example:
        >>> np.savetxt("kernel.csv", np.ones((3, 5)), delimiter=",")
        >>> npn.load_array("kernel.csv").shape
        (3, 5)
    """
    return read_array(path, names, max(_MOST_VALUES, check_file(path, FILE_BYTES).stat().st_size))


def read_array(path: AnyPath, names: Sequence[str], most: int) -> np.ndarray:
    """An array of more than `most` values is refused by the shape that it declares, before it is unpacked."""
    with open_arrays(check_file(path, FILE_BYTES), _UNPACKED_BYTES, most) as archive, reading(archive.file):
        only = next(iter(archive.arrays)) if len(archive.arrays) == 1 else None
        stored = archive.arrays[only or archive.pick("one to use", None, names)]
        if stored.size > most:
            raise InputError(
                f"at {'×'.join(map(str, stored.shape))} it is far too large for a mask or a kernel, over the limit of "
                f"{most:,} values. Crop it."
            )
        is_drawn = archive.format in ("picture", "tiff") and stored.dtype.kind != "c"
        return stored[...].astype(float) if is_drawn else stored[...]
