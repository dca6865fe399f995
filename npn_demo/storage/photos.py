"""A restored photo in the depth and with the profile that its file had."""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

_PNG_HEADER = 33
"""The length of PNG's signature and first chunk, after which the profile goes."""


@dataclass(frozen=True)
class PhotoFormat:
    """How a photo's file stored its values."""

    white: int | None = None
    """255 or 65,535, if the file holds integers of 8 or 16 bits."""
    profile: bytes | None = None
    """Its ICC profile."""


def channels_last(plane: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(plane[0] if len(plane) == 1 else np.moveaxis(plane, 0, -1))


def photo_levels(photo: PhotoFormat, plane: np.ndarray) -> np.ndarray:
    """A plane in [0, 1] as the photo's integers. A grey plane gets three channels if the profile needs them."""
    if photo.profile and photo.profile[16:20] == b"RGB ":
        plane = np.broadcast_to(plane, (3, *plane.shape[1:]))
    white = photo.white or 255
    return channels_last((plane.clip(0, 1) * white).round().astype(np.min_scalar_type(white)))


def png_of(photo: PhotoFormat, plane: np.ndarray) -> bytes:
    """A plane (C, H, W) in [0, 1] as a PNG with the photo's depth and profile."""
    import imagecodecs  # Pillow cannot write 16 bits of colour

    data = bytes(imagecodecs.png_encode(photo_levels(photo, plane)))
    if photo.profile is None:
        return data
    chunk = b"iCCPICC profile\0\0" + zlib.compress(photo.profile)
    chunk = struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
    return data[:_PNG_HEADER] + chunk + data[_PNG_HEADER:]
