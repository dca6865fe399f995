"""Bringing a measurement's image into [0, 1], where the networks are at home."""

from collections.abc import Sequence

from torch import Tensor

from ..core.errors import InputError

_FEWEST_PIXELS = 8


def blank_warnings(image: Tensor) -> tuple[str, ...]:
    """For an image (…, H, W) in [0, 1] that is too small or too plain to tell one method from another."""
    if min(height := image.shape[-2], width := image.shape[-1]) < _FEWEST_PIXELS:
        fault = f"is only {width}×{height} pixels"
    elif not image.is_meta and (image.amax((-2, -1)) - image.amin((-2, -1))).max() < 0.5 / 255:
        fault = "is blank"
    else:
        return ()
    return (f"The image {fault}, so the figures and the verdict mean nothing. Check the file, its slice and its crop.",)


def unit_scale(peak: float, conventions: Sequence[float], what: str) -> tuple[float, list[str]]:
    """The factor that brings an image with this peak into [0, 1]: a usual one if it fits, so that no level is lost."""
    if not peak > 0:
        raise InputError(f"The {what} holds no signal. Check the file, and its mask or angles.")
    scale = next((scale for scale in conventions if 0.2 <= scale * peak <= 1.2), 0.8 / peak)
    return scale, [] if scale == 1 else [f"Multiplied the {what} by {scale:.4g}, so that the image lies in [0, 1]."]
