"""A restored photo, with the depth and the colour profile of the file that it came from."""

import struct
import zlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from .volumes import PictureWriter, channels_last

_PNG_HEADER = 33


@dataclass(frozen=True)
class PhotoFormat:
    white: int | None = None
    """255 or 65,535, if the file holds integers of 8 or 16 bits."""
    profile: bytes | None = None
    """Its ICC profile."""


def photo_writer(photo: PhotoFormat) -> PictureWriter:
    """For planes in [0, 1]."""
    return partial(_write, photo)


def _levels(photo: PhotoFormat, plane: np.ndarray) -> np.ndarray:
    """A colour file whose pixels are all grey was restored as grey, but its profile needs three channels."""
    if photo.profile and photo.profile[16:20] == b"RGB ":
        plane = np.broadcast_to(plane, (3, *plane.shape[1:]))
    white = photo.white or 255
    return channels_last((plane.clip(0, 1) * white).round().astype(np.min_scalar_type(white)))


def png_of(photo: PhotoFormat, plane: np.ndarray) -> bytes:
    import imagecodecs  # Pillow cannot write 16 bits of colour

    data = bytes(imagecodecs.png_encode(_levels(photo, plane)))
    if photo.profile is None:
        return data
    chunk = b"iCCPICC profile\0\0" + zlib.compress(photo.profile)
    chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return data[:_PNG_HEADER] + chunk + data[_PNG_HEADER:]


def _write(photo: PhotoFormat, planes: Iterable[np.ndarray], file: Path) -> None:
    import tifffile

    if file.suffix.lower() == ".png":
        file.write_bytes(png_of(photo, *planes))
        return
    with tifffile.TiffWriter(file) as tiff:
        for levels in map(partial(_levels, photo), planes):
            colours = "rgb" if levels.ndim == 3 else "minisblack"
            tiff.write(levels, photometric=colours, iccprofile=photo.profile, compression="zlib", metadata=None)
