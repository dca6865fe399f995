"""Images as data URLs and numbers as short JSON."""

import base64
import math
import time
from collections.abc import Iterable

import numpy as np
import torch
from PIL import Image, ImageColor
from torch import Tensor

from ...core.device import to_numpy
from ...operators import Operator, row_images
from ...storage import encode, to_picture


def _palette(*stops: str) -> bytes:
    colours = np.array([ImageColor.getrgb(stop) for stop in stops])
    ramps = [np.interp(np.linspace(0, 1, 256), np.linspace(0, 1, len(stops)), channel) for channel in colours.T]
    return np.stack(ramps, axis=1).round().astype(np.uint8).tobytes()


# None is blue or orange, which always mean the baseline and NPN. `base.css` draws their legends.
MAGNITUDE = _palette("#000000", "#123c3a", "#23836c", "#8fd6a0", "#ffffff")
SIGNED = _palette("#ffd0f5", "#b04ea5", "#111111", "#4f9a35", "#d5fca8")
HEAT = _palette("#000004", "#50127b", "#b63679", "#fba0a0", "#ffffff")
_EXACT_PIXELS = 1024**2
PREVIEW_SIDE = 640
"""The longer side of a preview, chosen by hand to fill a panel. A run's last images are sent at full size."""


def data_url(picture: Image.Image, exact: bool = True) -> str:
    """The picture as a PNG, or with `exact` off as a JPEG, which encodes ten times faster in a third of the bytes.

    Over a megapixel, `exact` gives a JPEG of higher quality.
    """
    if (exact and math.prod(picture.size) <= _EXACT_PIXELS) or max(picture.size) < 64:
        return "data:image/png;base64," + base64.b64encode(encode(picture, compress_level=3)).decode()
    flat = picture.convert("RGB") if picture.mode == "P" else picture
    return "data:image/jpeg;base64," + base64.b64encode(encode(flat, "JPEG", quality=96 if exact else 90)).decode()


def within(image: Tensor, side: int) -> Tensor:
    """`image` (C, H, W), made smaller if a side is longer than `side`. Its values may have any sign.

    Pillow does it, on the processor, since MPS averages over areas only where the sizes divide.
    """
    if (longest := max(image.shape[-2:])) <= side:
        return image
    height, width = (max(1, round(length * side / longest)) for length in image.shape[-2:])
    planes = [Image.fromarray(plane).resize((width, height), Image.Resampling.BOX) for plane in to_numpy(image.float())]
    return torch.from_numpy(np.stack([np.asarray(plane) for plane in planes]))


def image_url(image: Tensor, palette: bytes | None = None, exact: bool = True) -> str:
    """A data URL of an image (C, H, W) in [0, 1]. With a palette, the channels are averaged."""
    picture = to_picture(image if palette is None else image.mean(0, keepdim=True))
    if palette is not None:
        picture.putpalette(palette)
    return data_url(picture, exact)


def signed_url(image: Tensor, scale: float, exact: bool = True) -> str:
    return image_url(0.5 + image / (2 * scale), SIGNED, exact)


def row_urls(A: Operator) -> list[str]:
    """The first eight rows of `A` as images, with zero as mid-grey."""
    return [image_url(0.5 + row / (2 * row.abs().max())) for row in row_images(A, 8)]


def short(value: float | None) -> float | None:
    """`value` rounded to six digits, or None if it is not finite, since JSON has no NaN."""
    return float(f"{value:.6g}") if value is not None and math.isfinite(value) else None


def shorts(values: Iterable[float]) -> list[float | None]:
    return [short(value) for value in values]


class Throttle:
    """A call returns True at most once in `seconds`, so that no snapshot is built that cannot be drawn."""

    def __init__(self, seconds: float = 0.045) -> None:
        self.seconds, self.last = seconds, -math.inf

    def __call__(self) -> bool:
        if due := time.monotonic() - self.last >= self.seconds:
            self.last = time.monotonic()
        return due
