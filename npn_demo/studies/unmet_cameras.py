"""Cameras of kinds that the photo G never trains on. Tuned only on those that it knows, γ would trust it too far."""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.device import to_tensor
from ..operators import LinearMap
from ..tasks.simulated_coils import smooth_field

_BLOCK = 8


def _block_sums(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """The same random sums of each block, as in a compressive sensor."""
    sums = np.linalg.qr(rng.standard_normal((_BLOCK**2, round(_BLOCK**2 * rng.uniform(0.25, 0.5))))).Q.T
    weights = to_tensor(np.tile(sums.reshape(-1, 1, _BLOCK, _BLOCK), (x.shape[1], 1, 1, 1)), x.device)
    return lambda x: F.conv2d(x, weights, stride=_BLOCK, groups=x.shape[1])


def _sampling(places: np.ndarray, x: Tensor) -> LinearMap:
    """The image at (rows, columns, 2) places, where its edges are at ±1."""
    grid = to_tensor(places[None], x.device)
    return lambda x: F.grid_sample(x, grid.expand(len(x), -1, -1, -1), padding_mode="reflection", align_corners=False)


def _scattered(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """Point sensors that lie between the pixels."""
    return _sampling(rng.uniform(-1, 1, (1, round(math.prod(x.shape[-2:]) * rng.uniform(0.4, 0.8)), 2)), x)


def _turbulence(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A long exposure through moving air: the mean of a few warps."""
    shape = (x.shape[-2], x.shape[-1])
    still = np.stack(np.meshgrid(*((2 * np.arange(side) + 1) / side - 1 for side in shape[::-1])), axis=-1)
    moves = [np.stack([smooth_field(shape, 4, rng) for _ in shape], axis=-1) for _ in range(4)]
    warps = [_sampling(still + 3 * move / shape[::-1], x) for move in moves]
    return lambda x: torch.stack([warp(x) for warp in warps]).mean(0)


UNMET = (_block_sums, _scattered, _turbulence)
"""Each takes an example of its input (B, C, H, W) and a generator, and gives the camera."""
