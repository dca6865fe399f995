"""The parallel-beam projector, as a sparse matrix. DeepInverse's `Tomography` resamples the image for each angle.

A ray adds up bilinear samples one pixel apart, as scikit-image and DeepInverse do. The square has eight symmetries,
so only half the rays from 0° to 45° are stored: the rest are the same rays through flipped and turned copies.
"""

import functools
import math
from typing import Any

import numpy as np
import scipy.sparse
import torch
import torch.nn.functional as F
from torch import Tensor

from ..device import to_tensor
from .base import LinearMap, Operator

ANGLES = 180


def detector_count(size: int) -> int:
    """Enough detectors for the image's diagonal, centred on its pixels."""
    return size + 2 * math.ceil((math.sqrt(2) - 1) * size / 2)


def _rays(size: int) -> scipy.sparse.csr_array:
    """The rays of the lower half of the detector, from 0° to 45°."""
    detectors = detector_count(size)
    along = np.arange(detectors) - (detectors - 1) / 2
    across = along[: (detectors + 1) // 2, None]
    blocks = []
    for theta in np.deg2rad(np.arange(46)):
        column = (size - 1) / 2 + across * np.cos(theta) + along * np.sin(theta)
        row = (size - 1) / 2 - across * np.sin(theta) + along * np.cos(theta)
        i = np.floor(row).astype(np.int32) + np.array([0, 0, 1, 1], np.int32)[:, None, None]
        j = np.floor(column).astype(np.int32) + np.array([0, 1, 0, 1], np.int32)[:, None, None]
        weight = (1 - np.abs(row - i)) * (1 - np.abs(column - j))
        keep = (i >= 0) & (i < size) & (j >= 0) & (j < size) & (weight > 1e-7)
        entries = (np.nonzero(keep)[1], (i * size + j)[keep])
        blocks.append(scipy.sparse.csr_array((weight[keep], entries), shape=(len(across), size * size)))
    return scipy.sparse.vstack(blocks, format="csr") / math.sqrt(size)


class _Sparse:
    """A sparse matrix times a thin dense one. `embedding_bag` does this fast, and on every device."""

    def __init__(self, matrix: scipy.sparse.csr_array, device: torch.device) -> None:
        self.columns = torch.tensor(matrix.indices, dtype=torch.int32, device=device)
        self.starts = torch.tensor(matrix.indptr[:-1], dtype=torch.int32, device=device)
        self.values = to_tensor(matrix.data, device)

    def __call__(self, dense: Tensor) -> Tensor:
        return F.embedding_bag(self.columns, dense, self.starts, mode="sum", per_sample_weights=self.values)


class _Projector:
    """All 180 angles for one image size."""

    def __init__(self, size: int, device: torch.device) -> None:
        rays = _rays(size)
        self.size, self.detectors, self.stored = size, detector_count(size), rays.shape[0]
        self.forward, self.backward = _Sparse(rays, device), _Sparse(rays.T.tocsr(), device)
        pixels = np.arange(size * size).reshape(size, size)
        copies = [pixels, pixels[::-1, ::-1].T, np.rot90(pixels, -1), pixels[:, ::-1]]  # θ, 90°−θ, 90°+θ, 180°−θ
        views = np.stack([copy.ravel() for copy in copies + [copy[::-1, ::-1] for copy in copies]], axis=1)
        self.views = torch.tensor(views.ravel(), device=device)
        self.unviews = torch.tensor((views.argsort(axis=0) * 8 + np.arange(8)).T.ravel(), device=device)

    def entries(self, angles: np.ndarray) -> np.ndarray:
        """Where each (angle, detector) lies in the product of the stored rays with the eight copies."""
        copy = np.digitize(angles, [46, 90, 136])
        base = np.choose(copy, [angles, 90 - angles, angles - 90, 180 - angles])
        detector, lower = np.arange(self.detectors), (self.detectors + 1) // 2
        ray = base[:, None] * lower + np.minimum(detector, self.detectors - 1 - detector)
        return (ray * 8 + copy[:, None] + 4 * (detector >= lower)).ravel()


_projector = functools.lru_cache(maxsize=4)(_Projector)


class _Linear(torch.autograd.Function):
    """Differentiates a linear map through its adjoint, to any order."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, apply: LinearMap, adjoint: LinearMap) -> Tensor:
        ctx.maps = (adjoint, apply)
        return apply(x)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Linear.apply(gradients[0], *ctx.maps), None, None


def ramp_filter(size: int, spacing: float = 1.0, cap: float = math.inf) -> np.ndarray:
    """The matrix W of filtered back-projection, x ≈ HᵀWHx, for views `spacing` degrees apart; no gain above `cap`."""
    detectors = detector_count(size)
    lag = np.minimum(np.arange(4 * detectors), np.arange(4 * detectors, 0, -1))
    taps = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
    taps = np.fft.ifft(np.minimum(np.fft.fft(taps).real * np.deg2rad(spacing) * size, cap)).real
    return taps[np.abs(np.subtract.outer(np.arange(detectors), np.arange(detectors)))]


class Projections(Operator):
    """(B, 1, n, n) → (B, 1, angles, detectors): line integrals in pixels over √n, at whole degrees from 0 to 179.

    Residuals are weighted by the ramp filter. Without it, gradient steps would move the low frequencies only.
    """

    entries: Tensor
    ramp: Tensor

    def __init__(self, angles: np.ndarray, size: int, device: torch.device) -> None:
        super().__init__((size, size), len(angles) * detector_count(size), device)
        self.angles = angles
        self.projector = _projector(size, device)
        self.register_buffer("entries", torch.tensor(self.projector.entries(angles), device=device))
        self.register_buffer("ramp", to_tensor(ramp_filter(size), device))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return _Linear.apply(x, self._project, self._back_project)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return _Linear.apply(y, self._back_project, self._project)

    def weigh(self, residual: Tensor) -> Tensor:
        return residual @ self.ramp

    def _project(self, x: Tensor) -> Tensor:
        projector, count = self.projector, math.prod(x.shape[:-2])
        copies = x.reshape(count, -1).T.contiguous().index_select(0, projector.views)
        rays = projector.forward(copies.view(-1, 8 * count)).view(-1, count).index_select(0, self.entries)
        return rays.T.reshape(*x.shape[:-2], len(self.angles), projector.detectors)

    def _back_project(self, y: Tensor) -> Tensor:
        projector, count = self.projector, math.prod(y.shape[:-2])
        rays = y.new_zeros(8 * projector.stored, count).index_copy_(0, self.entries, y.flatten(-2).flatten(0, -2).T)
        copies = projector.backward(rays.view(-1, 8 * count)).view(-1, count).index_select(0, projector.unviews)
        return copies.view(8, -1, count).sum(0).T.reshape(*y.shape[:-2], *self.shape)
