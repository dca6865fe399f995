"""CT on an image that is larger than G's: a projector that stores nothing, and an S that looks at a binned image."""

import math
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.device import to_tensor
from .base import Operator
from .radon import Projections
from .rays import NEAREST, Projector, Rays, detector_count, detector_positions, fan_angles, stored_values, stored_views

MOST_STORED = 80_000_000
"""Values of a projector's matrix: 1.3 GB."""


class Unstored:
    """The rays of `Projector`, traced anew at each call. It needs no memory, and is some twenty times slower.

    Back-projection reads each view at each pixel, which is far quicker than the exact adjoint, and within 3% of it.
    """

    def __init__(self, size: int, source: float | None, device: torch.device) -> None:
        self.size, self.source, self.detectors = size, source, detector_count(size)
        self.fan = to_tensor(fan_angles(size, source), device)
        self.positions = to_tensor(detector_positions(size), device)
        self.offsets = to_tensor(np.arange(size) - (size - 1) / 2, device)

    def holds(self, angles: np.ndarray) -> bool:
        return True

    def entries(self, angles: np.ndarray) -> Tensor:
        return torch.tensor(np.deg2rad(angles))

    def _magnification(self, theta: float) -> Tensor:
        along = self.offsets * math.sin(theta) + self.offsets[:, None] * math.cos(theta)
        return 1 / (1 - along / (self.source or math.inf)).clamp_min(NEAREST)

    def project(self, x: Tensor, entries: Tensor, magnified: bool = False) -> Tensor:
        planes, views = x.reshape(1, -1, self.size, self.size), []
        steps = self.positions[:, None] * (2 / self.size)
        for theta in entries.tolist():
            cos, sin = (theta - self.fan).cos(), (theta - self.fan).sin()
            nearest = steps * self.fan.cos()[:, None] * torch.stack([cos, -sin], dim=1)
            points = torch.addcmul(nearest[:, None], steps, torch.stack([sin, cos], dim=1)[:, None])
            seen = planes * self._magnification(theta) if magnified else planes
            views.append(F.grid_sample(seen, points[None], align_corners=False)[0].sum(-1))
        return torch.stack(views, dim=1).reshape(*x.shape[:-2], len(views), -1) / math.sqrt(self.size)

    def back_project(self, y: Tensor, entries: Tensor, magnified: bool = False) -> Tensor:
        # A fan's rays crowd towards its source and towards its edges.
        views = (y / self.fan.cos()).reshape(1, -1, len(entries), self.detectors)
        total, points = y.new_zeros(views.shape[1], self.size, self.size), y.new_zeros(1, self.size, self.size, 2)
        offsets = self.offsets * (2 / self.detectors)
        for index, theta in enumerate(entries.tolist()):
            across = offsets * math.cos(theta) - offsets[:, None] * math.sin(theta)
            gain = self._magnification(theta) if self.source else None
            points[0, ..., 0] = across if gain is None else across * gain
            spread = F.grid_sample(views[:, :, index : index + 1], points, align_corners=False)[0]
            total += spread if gain is None else spread * (gain * gain if magnified else gain)
        return total.reshape(*y.shape[:-2], self.size, self.size) / math.sqrt(self.size)


class LargeProjections(Projections):
    """Its projector is in no cache, so it goes when the scan is done. The matrix is `stored` if it fits."""

    def __init__(self, angles: np.ndarray, size: int, device: torch.device, source: float | None, stored: bool) -> None:
        bases = stored_views(angles)
        rays: Rays = Unstored(size, source, device)
        if stored and stored_values(len(bases), size, source) <= MOST_STORED:
            rays = Projector(tuple(bases.tolist()), size, source, device)
        super().__init__(angles, size, device, source, rays)

    def norm_with(self, S: Operator, gamma: float) -> Tensor:
        """H's norm comes from the finest detail, and that of a binned S from the coarsest, so they hardly add up."""
        return self.normal_norm.clamp_min(gamma * S.normal_norm + min(1.0, self.normal_norm.item()))


class Binned(Operator):
    """`S` of the image after binning it from `size` to S's own. `gain` keeps the norm near S's."""

    bins: Tensor

    def __init__(self, S: Operator, size: int) -> None:
        super().__init__((size, size), S.rows, S.device)
        self.S, self.gain = S, size / S.shape[0]
        edges, pixels = self.gain * np.arange(S.shape[0] + 1)[:, None], np.arange(size)
        overlaps = (np.minimum(edges[1:], pixels + 1) - np.maximum(edges[:-1], pixels)).clip(0)
        self.register_buffer("bins", to_tensor(overlaps / self.gain, S.device))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.gain * self.S.A(self.bins @ x @ self.bins.T)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.gain * self.bins.T @ self.S.A_adjoint(y) @ self.bins

    def weigh(self, residual: Tensor) -> Tensor:
        return self.S.weigh(residual)

    @property
    def normal_norm(self) -> Tensor:
        return self.S.normal_norm
