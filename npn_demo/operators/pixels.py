"""Inpainting: an operator that keeps some pixels. Its null space is the other pixels."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt
from torch import Tensor

from ..core.device import to_tensor
from .base import Fused, HoldOut, Operator
from .linalg import descending_roots


class Pixels(Operator):
    """(B, C, H, W) → (B, C, H, W), with zeros wherever `kept` is false."""

    mask: Tensor
    singular_note = ""

    def __init__(self, kept: np.ndarray, device: torch.device) -> None:
        super().__init__((kept.shape[0], kept.shape[1]), int(kept.sum()), device)
        self.kept = kept
        self.register_buffer("mask", to_tensor(kept, device))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.mask * x

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.mask * y

    def measured(self, values: Tensor) -> Tensor:
        return self.mask * values

    def normal(self, x: Tensor) -> Tensor:
        return self.mask * x

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor:
        return b / (self.mask + rho)

    @cached_property
    def normal_norm(self) -> Tensor:
        return self.mask.max()

    def complement(self) -> "Pixels":
        return Pixels(~self.kept, self.device)

    def null_part(self, x: Tensor) -> Tensor:
        return x - self.mask * x

    def singular_values(self, S: "Pixels | None" = None) -> np.ndarray:
        return descending_roots(self.kept.astype(float) + (0 if S is None else S.kept))

    def by_distance(self, rows: int, nearest: bool) -> "Pixels":
        return Pixels(_by_depth(~self.kept, rows, nearest, np.random.default_rng(0)), self.device)

    def thinned(self, rng: np.random.Generator) -> HoldOut | None:
        """Hold out pixels beside the missing ones, so that they are about as hard to predict."""
        if self.rows < 20:
            return None
        rest = Pixels(self.kept & ~_by_depth(self.kept, self.rows // 20, True, rng), self.device)
        return HoldOut(rest, rest.measured)

    def fused(self, S: Operator) -> Fused:
        plain = super().fused(S)
        return plain._replace(normal=lambda gamma: (self.mask + gamma * S.mask).mul) if isinstance(S, Pixels) else plain

    def norm_with(self, S: Operator, gamma: float) -> Tensor | None:
        return (self.mask + gamma * S.mask).max() if isinstance(S, Pixels) else None

    def solve_with(self, S: Operator, gamma: Tensor, b: Tensor, rho: Tensor) -> Tensor | None:
        return b / (self.mask + gamma * S.mask + rho) if isinstance(S, Pixels) else None

    def reach(self) -> Tensor:
        return self.mask


def _by_depth(region: np.ndarray, count: int, shallow: bool, rng: np.random.Generator) -> np.ndarray:
    """The `count` pixels of `region` that lie nearest to its edge, or farthest from it. Ties fall at random."""
    inside = rng.permutation(np.flatnonzero(region))
    depth = distance_transform_edt(region).ravel()[inside] if not region.all() else np.zeros(len(inside))
    chosen = np.zeros(region.shape, bool)
    chosen.flat[inside[np.argsort(depth if shallow else -depth, kind="stable")[:count]]] = True
    return chosen
