"""Opponent colour channels, which let a network that was trained on grey images restore colour ones."""

import math

import torch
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
    opponent = _mixed(rgb, rgb.new_tensor(_ROWS))
    return opponent.flatten(0, 1).unsqueeze(1)


def merge(opponent: Tensor) -> Tensor:
    """(3B, 1, H, W) → (B, 3, H, W): the inverse of `split` on images."""
    return _mixed(opponent.squeeze(1).unflatten(0, (-1, 3)), 3 * opponent.new_tensor(_ROWS).T)


def to_opponent(rgb: Tensor, gain: float = 1) -> Tensor:
    """(B, 3, H, W) → brightness and two colour differences, the latter times `gain`. Unlike `split`, it is linear."""
    return (rgb.new_tensor(_ROWS) * rgb.new_tensor([[1], [gain], [gain]]) @ rgb.flatten(2)).view(rgb.shape)


def from_opponent(opponent: Tensor, gain: float = 1) -> Tensor:
    """The inverse of `to_opponent`."""
    matrix = 3 * opponent.new_tensor(_ROWS).T / opponent.new_tensor([1, gain, gain])
    return (matrix @ opponent.flatten(2)).view(opponent.shape)


def _mixed(channels: Tensor, matrix: Tensor) -> Tensor:
    """matrix·(channels − ½) + ½, with no copy of the channels."""
    offset = 0.5 * (1 - matrix.sum(1, keepdim=True))
    return torch.baddbmm(offset, matrix.expand(len(channels), 3, 3), channels.flatten(2)).view(channels.shape)
