"""A restored photo with the depth, the colour tags and the transparency that its file had."""

import struct
import zlib
from dataclasses import dataclass, replace

import numpy as np

from ..io.levels import MARGIN

_PNG_HEADER = 33
"""The length of PNG's signature and first chunk, after which the colour tags go."""
_RINGING = 0.1
"""How far under black sharpening may take a pixel beside an edge, as a share of the range. Chosen by hand."""


@dataclass(frozen=True)
class PhotoFormat:
    """How a photo's file stored its values. The fields are those of its `Scan`."""

    white: int | None = None
    profile: bytes | None = None
    colour_tags: tuple[bytes, ...] = ()
    levels: tuple[float, float] = (0.0, 1.0)

    def window(self, low: float, high: float, is_alone: bool) -> tuple[float, float]:
        """The values to show as black and white: those of the page, widened for values from `low` to `high`.

        One bright point must not darken a picture. Several images are a volume, and none of its values is cut off.
        """
        black, white = sorted(self.levels)
        if not is_alone:
            return min(low, black), max(high, white)
        reach = MARGIN * (white - black)
        darkest = max(low, black - reach) if low < black - _RINGING * (white - black) else black
        return darkest, float(np.clip(high, white, white + reach))


def photo_levels(photo: PhotoFormat, plane: np.ndarray, alpha: np.ndarray | None = None) -> np.ndarray:
    """A plane (C, H, W) and its `alpha` as the file's values, with the channels last.

    They are integers if the photo's were, and `plane` then lies in [0, 1]. A grey plane gets three channels if the
    profile needs them.
    """
    if photo.profile and photo.profile[16:20] == b"RGB ":
        plane = np.broadcast_to(plane, (3, *plane.shape[1:]))
    plane = plane if alpha is None else np.concatenate([plane, alpha])
    if photo.white:
        plane = (plane.clip(0, 1) * photo.white).round().astype(np.min_scalar_type(photo.white))
    return np.ascontiguousarray(plane[0] if len(plane) == 1 else np.moveaxis(plane, 0, -1))


def png_of(photo: PhotoFormat, plane: np.ndarray, window: tuple[float, float], alpha: np.ndarray | None) -> bytes:
    """A plane (C, H, W) as a PNG. If the photo had no depth, it gets 16 bits, which span the `window`."""
    import imagecodecs  # Pillow cannot write 16 bits of colour

    if photo.white is None:
        photo, plane = replace(photo, white=2**16 - 1), (plane.astype(float) - window[0]) / (window[1] - window[0])
    data, tags = bytes(imagecodecs.png_encode(photo_levels(photo, plane, alpha))), [*photo.colour_tags]
    if photo.profile is not None:
        tags.append(b"iCCPICC profile\0\0" + zlib.compress(photo.profile))
    chunks = (struct.pack(">I", len(tag) - 4) + tag + struct.pack(">I", zlib.crc32(tag)) for tag in tags)
    return b"".join([data[:_PNG_HEADER], *chunks, data[_PNG_HEADER:]])
