"""Colour images as three grey ones, so that networks trained on grey serve both."""

import math

from torch import Tensor

NOISE_SCALE = 1 / math.sqrt(3)
"""White noise of level σ in red, green and blue has level σ·NOISE_SCALE in each opponent channel."""

_ROWS = (
    (1 / 3, 1 / 3, 1 / 3),
    (1 / math.sqrt(6), 0.0, -1 / math.sqrt(6)),
    (1 / math.sqrt(18), -2 / math.sqrt(18), 1 / math.sqrt(18)),
)


def split(rgb: Tensor) -> Tensor:
    """(B, 3, …) → (3B, 1, …): brightness, then two colour differences centred on mid-grey."""
    opponent = (rgb.new_tensor(_ROWS) @ (rgb - 0.5).flatten(2)).view_as(rgb) + 0.5
    return opponent.flatten(0, 1).unsqueeze(1)


def merge(opponent: Tensor) -> Tensor:
    """(3B, 1, H, W) → (B, 3, H, W): the inverse of `split` on images."""
    centred = opponent.squeeze(1).unflatten(0, (-1, 3)) - 0.5
    return (3 * opponent.new_tensor(_ROWS).T @ centred.flatten(2)).view_as(centred) + 0.5
