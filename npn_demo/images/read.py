"""The one image reader. It goes by a file's content, never by its extension."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from PIL import UnidentifiedImageError
from torch import Tensor

from ..errors import InputError
from ..files import AnyPath, check_file
from ..limits import FILE_BYTES
from .levels import Decoded, Loaded, arrange, check_pixels, to_loaded

Crop = Sequence[float]
"""Left, top, right and bottom, as shares of the upright image's width and height."""

FORMATS = "PNG, JPEG, TIFF, WebP, BMP, GIF, AVIF, HEIC, NPY or DICOM"


def read_npy(file: Path) -> np.ndarray:
    """The array, mapped and not yet read. Its declared shape is checked first."""
    with file.open("rb") as opened:
        version = np.lib.format.read_magic(opened)
        read_header = np.lib.format.read_array_header_1_0 if version == (1, 0) else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(opened)
    if dtype.hasobject:
        raise InputError("it holds pickled Python objects, which are never opened. Save an array of numbers.")
    check_pixels(*shape)
    return np.load(file, mmap_mode="r", allow_pickle=False)


def is_npy(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(6) == b"\x93NUMPY"


def decode(file: Path, wanted: int | None) -> Decoded:
    """The stored values. Decoders load late: most runs need one of them at most."""
    with file.open("rb") as opened:
        start = opened.read(132)
    if is_npy(file):
        return arrange(read_npy(file), wanted)
    if start[128:] == b"DICM" or (start[:2] in (b"\x08\x00", b"\x02\x00") and start[3:4] == b"\x00"):
        from .dicom import read_dicom

        return read_dicom(file, wanted)
    from .pictures import read_picture, read_tiff

    is_tiff = start[:4] in (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
    return (read_tiff if is_tiff else read_picture)(file, wanted)


def explain(file: Path, error: Exception) -> InputError:
    """Decoders raise errors of every kind for a damaged file, and some quote its path."""
    if isinstance(error, InputError):
        cause = str(error)
    elif isinstance(error, UnidentifiedImageError):
        cause = f"it is not an image in a known format. Use {FORMATS}."
    else:
        cause = "it is damaged or cut short. Save or copy it again."
    return InputError(f"Cannot read {file.name!r}: {cause}")


def read_image(path: AnyPath, slice_number: int | None = None, crop: Crop | None = None) -> Loaded:
    """The image, and a note for each choice that was made in reading it. `slice_number` counts from 1."""
    file = check_file(path, FILE_BYTES)
    try:
        loaded = to_loaded(decode(file, slice_number))
    except Exception as error:
        raise explain(file, error) from None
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
    return replace(
        loaded, pixels=pixels.clone(), notes=(*loaded.notes, f"Cropped to {pixels.shape[2]}×{pixels.shape[1]}.")
    )


def load_image(path: AnyPath, slice_number: int | None = None, crop: Crop | None = None) -> Tensor:
    """A float32 tensor (C, H, W) in [0, 1]; C is 1 or 3."""
    return read_image(path, slice_number, crop).pixels


def load_array(path: AnyPath) -> np.ndarray:
    """A mask or kernel: an NPY file's numbers as they are, or a picture's brightness on black."""
    file = check_file(path, FILE_BYTES)
    try:
        if is_npy(file):
            return np.array(read_npy(file))
        decoded = decode(file, None)
        values = np.atleast_3d(decoded.values)
        if max(values.shape) > 2048:
            raise InputError(f"at {values.shape[1]}×{values.shape[0]} it is far too large for a mask or a kernel.")
    except Exception as error:
        raise explain(file, error) from None
    if values.shape[2] in (2, 4):
        plane, alpha = values[..., :-1].mean(axis=2), values[..., -1].astype(float)
        # Strokes on a transparent ground count, even black ones.
        return plane * alpha if (plane * alpha).any() or alpha.all() else alpha
    return values.max() - values.mean(axis=2) if decoded.inverted else values.mean(axis=2)
