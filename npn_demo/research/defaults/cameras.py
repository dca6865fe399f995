"""Cameras of kinds that the photo G is never trained on. Fitted only on familiar ones, γ would trust it too far."""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...core.device import to_tensor
from ...operators import LinearMap
from ...tasks import smooth_field

_BLOCK = 8


def _block_sums(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """The same random sums of each block, as in a compressive sensor."""
    sums = np.linalg.qr(rng.standard_normal((_BLOCK**2, round(_BLOCK**2 * rng.uniform(0.25, 0.5))))).Q.T
    weights = to_tensor(np.tile(sums.reshape(-1, 1, _BLOCK, _BLOCK), (x.shape[1], 1, 1, 1)), x.device)
    return lambda x: F.conv2d(x, weights, stride=_BLOCK, groups=x.shape[1])


def centres(height: int, width: int) -> np.ndarray:
    """Each pixel's place, as across + i·down, where the image's edges are at ±1."""
    rows, columns = ((2 * np.arange(side) + 1) / side - 1 for side in (height, width))
    return columns + 1j * rows[:, None]


def sampling(places: np.ndarray) -> LinearMap:
    """The image at a plane of such places."""
    grid = torch.view_as_real(torch.tensor(places[None]))
    return lambda x: F.grid_sample(
        x, grid.to(x).expand(len(x), -1, -1, -1), padding_mode="reflection", align_corners=False
    )


def _scattered(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """Point sensors that lie between the pixels."""
    return sampling(rng.uniform(-1, 1, (1, round(math.prod(x.shape[-2:]) * rng.uniform(0.4, 0.8)), 2)) @ [1, 1j])


def _turbulence(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A long exposure through moving air: the mean of a few warps."""
    shape = (x.shape[-2], x.shape[-1])
    moves = [smooth_field(shape, 4, rng) / shape[1] + 1j * smooth_field(shape, 4, rng) / shape[0] for _ in range(4)]
    warps = [sampling(centres(*shape) + 3 * move) for move in moves]
    return lambda x: torch.stack([warp(x) for warp in warps]).mean(0)


UNSEEN = (_block_sums, _scattered, _turbulence)
"""Each takes an example of its input (B, C, H, W) and a generator, and gives the camera."""
