"""The one image reader. It goes by a file's content, never by its extension."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import UnidentifiedImageError
from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..core.files import AnyPath, check_file
from ..core.limits import FILE_BYTES
from ..core.notes import NoteKind
from .archive import UNKNOWN, decode_picture, existing, format_of, open_arrays, reading
from .archive.base import UNPACKED_BYTES
from .archive.numpy_files import read_npy
from .axes import Picker
from .fit import resize
from .levels import check_pixels, picture_in, to_unit_range
from .scan import Scan, open_scan

Crop = Sequence[float]
"""Left, top, right and bottom, as shares of the upright image's width and height."""

_IMAGE_NAMES = ("image", "img", "im", "images", "reconstruction_rss", "reconstruction_esc", "reconstruction", "x")
_MOST_VALUES = 2048**2
"""A kernel may be padded to the size of the largest photo that is restored. A file may hold more values only
if it has a byte for each, so that a small one never takes much memory."""
_TOOK_ARRAY = NoteKind("Took the array {name!r}.")
_STRETCHED = NoteKind("Stretched the image so that its pixels are square.")
_CROPPED = NoteKind("Cropped to {width}×{height}.")


def image_input(path: AnyPath, is_measurement: bool = False) -> Path:
    """Return `path` if `decode` may be given it: a file within its limit, or a folder with a DICOM series.

    A measurement that is read a slice at a time has the higher limit of what any image file may unpack to.
    """
    if (file := existing(path)).is_dir():
        return file
    return check_file(file, UNPACKED_BYTES if is_measurement and format_of(file) in ("nifti", "tiff") else FILE_BYTES)


def decode(file: Path, pick: Picker, array: str | None = None, axes: str | None = None) -> Scan:
    """One picture of any file, with its values as they are stored."""
    kind = "picture" if file.is_dir() else format_of(file)
    if kind == "npy":
        return picture_in(read_npy(file), pick, axes)
    if axes and kind in ("picture", "tiff", "nifti"):
        raise InputError("a file of this kind names its own axes. Leave axes out.")
    if file.is_dir():
        from .archive.dicom import read_series  # pydicom is slow to load

        return read_series(file, pick, array)
    if kind in ("picture", "tiff", "nifti", "text"):
        try:
            return decode_picture(file, pick)
        except UnidentifiedImageError:
            raise InputError(UNKNOWN) from None
    with open_arrays(file, UNPACKED_BYTES) as archive:
        name = archive.pick("image", array, _IMAGE_NAMES, lambda stored: sum(side > 4 for side in stored.shape) >= 2)
        check_pixels(*archive.arrays[name].shape)
        values = pick.once("values", lambda: archive.arrays[name][...])
        scan = picture_in(values if axes else np.squeeze(values), pick, axes)
        return scan.with_notes(_TOOK_ARRAY(name=name)) if len(archive.shapes()) > 1 else scan


def read_image(
    path: AnyPath,
    slice_number: int | None = None,
    crop: Crop | None = None,
    array: str | None = None,
    axes: str | None = None,
) -> Scan:
    """Read an image as `load_image` does, and say what was chosen on the way.

    Args:
        path, slice_number, crop, array: As for `load_image`.
        axes: The order of an array's axes, such as `"row,column,slice"`.

    Returns:
        A `Scan`, with its `pixels`, (C, H, W) in [0, 1], and the `notes` on what was chosen.

    Example:
        >>> np.save("stack.npy", np.random.rand(7, 40, 50))
        >>> npn.read_image("stack.npy").notes
        ('Took slice 4 of 7.',)
    """
    file = image_input(path)

    def read(pick: Picker) -> Scan:
        with reading(file):
            scan = _with_square_pixels(to_unit_range(decode(file, pick, array, axes)))
        return scan if crop is None else cropped(scan, crop)

    return open_scan(read, slice_number)


def _with_square_pixels(scan: Scan) -> Scan:
    """Stretch an image whose pixels are oblong. Beyond 1:16 the header is more likely wrong than the image."""
    if scan.placement is None or not 1.02 < max(sizes := scan.placement.spacing[:2]) / min(sizes) <= 16:
        return scan
    height, width = (round(side * size / min(sizes)) for side, size in zip(scan.y.shape[1:], sizes, strict=True))
    check_pixels(height, width)
    placement = scan.placement.enlarged(np.divide((height, width), scan.y.shape[1:]))
    y = to_numpy(resize(scan.pixels, height, width))
    return replace(scan, y=y, mask=None, placement=placement).with_notes(_STRETCHED())


def cropped(scan: Scan, crop: Crop) -> Scan:
    """A part of an image (C, H, W), with the same part of its mask if that covers the whole image."""
    if len(crop) != 4 or not (0 <= crop[0] < crop[2] <= 1 and 0 <= crop[1] < crop[3] <= 1):
        raise InputError(
            "A crop is four numbers from 0 to 1: left, top, right, bottom, with left < right and top < bottom."
        )
    height, width = scan.y.shape[1:]
    left, top = min(round(crop[0] * width), width - 1), min(round(crop[1] * height), height - 1)
    rows = slice(top, max(top + 1, round(crop[3] * height)))
    columns = slice(left, max(left + 1, round(crop[2] * width)))
    y, mask = scan.y[:, rows, columns], scan.mask
    if y.shape == scan.y.shape:
        return scan
    if mask is not None and np.squeeze(mask).shape == (height, width):
        mask = np.squeeze(mask)[rows, columns]
    alpha = None if scan.alpha is None else scan.alpha[rows, columns]
    placement = scan.placement and scan.placement.regridded((top, left, 0))
    note = _CROPPED(width=y.shape[2], height=y.shape[1])
    return replace(scan, y=y.copy(), mask=mask, alpha=alpha, placement=placement).with_notes(note)


def load_image(
    path: AnyPath, slice_number: int | None = None, crop: Crop | None = None, array: str | None = None
) -> Tensor:
    """Read a picture, a DICOM, a NIfTI volume or an array, as a float32 tensor (C, H, W) in [0, 1]. C is 1 or 3.

    Args:
        path: The file, or a folder with one DICOM series.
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
    """`load_array` with a limit. More than `most` values are refused by their declared shape, before unpacking."""
    with open_arrays(check_file(path, FILE_BYTES), UNPACKED_BYTES, most) as archive, reading(archive.file):
        only = next(iter(archive.arrays)) if len(archive.arrays) == 1 else None
        stored = archive.arrays[only or archive.pick("one to use", None, names)]
        if stored.size > most:
            raise InputError(
                f"at {'×'.join(map(str, stored.shape))} it is far too large for a mask or a kernel, over the limit of "
                f"{most:,} values. Crop it."
            )
        is_drawn = archive.format in ("picture", "tiff") and stored.dtype.kind != "c"
        return stored[...].astype(float) if is_drawn else stored[...]
