"""Bringing a measurement's image into [0, 1], where the networks are at home."""

from collections.abc import Sequence

from ..core.errors import InputError


def unit_scale(peak: float, conventions: Sequence[float], what: str) -> tuple[float, list[str]]:
    """The factor that brings an image with this peak into [0, 1]: a usual one if it fits, so that no level is lost."""
    if not peak > 0:
        raise InputError(f"The {what} holds no signal. Check the file, and its mask or angles.")
    scale = next((scale for scale in conventions if 0.2 <= scale * peak <= 1.2), 0.8 / peak)
    return scale, [] if scale == 1 else [f"Multiplied the {what} by {scale:.4g}, so that the image lies in [0, 1]."]
