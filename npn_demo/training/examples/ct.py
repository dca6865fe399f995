"""Examples for CT, with the beam hardening and photon noise of a real scanner."""

import functools
import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...checkpoints import Recipe
from ...core.device import normal_like, to_tensor
from ...operators import HALF_TURN, Projections
from ...tasks import CT, FEWEST_VIEWS, NEAREST_SOURCE
from ..datasets import Dataset
from ..phantoms import scanned_object
from .base import Example, Examples

_AS_SIMULATED = 0.42
"""The share of draws with the CT task's geometry and noise. The others imitate a real scanner."""
_SOURCES = {None: 0.45, 5.0: 0.33, 2.5: 0.14, NEAREST_SOURCE: 0.08}
"""The probability of each source distance, in image widths. None is a parallel beam. Each needs its own projector."""
_FULL_SIZED = 0.25
"""The share of those others that have the largest size, at which real scans are reconstructed."""


def draw_angles(rng: np.random.Generator, step: float, fan: bool) -> np.ndarray:
    """Random view angles on a grid of `step` degrees: a limited arc, or sparse even or golden-angle views."""
    style = rng.random()
    if style < 0.72:
        span = rng.triangular(FEWEST_VIEWS, 45, 110) if rng.random() < 0.8 else rng.uniform(60, 175)
        stride = step if rng.random() < 0.85 else max(step, span / rng.uniform(FEWEST_VIEWS, 50))
        # `Projections.upright` brings the middle of an arc between 0° and 45°.
        middle = rng.uniform(0, 45 if rng.random() < 0.88 else HALF_TURN) + HALF_TURN * rng.integers(2)
        angles = middle - span / 2 + np.arange(0, span, stride)
    else:
        count = round(16 * 10 ** (rng.random() ** 1.5))
        turn = HALF_TURN * (2 if fan and rng.random() < 0.4 else 1)
        fractions = np.arange(count) * (1 / count if style < 0.94 else 0.618034) % 1
        angles = rng.uniform(0, 360) + turn * fractions
    return np.unique(np.rint(angles / step) * step % 360)


def beam_hardened(integrals: Tensor, longest: Tensor, loss: float) -> Tensor:
    """Line integrals with beam hardening, which makes the `longest` path short by the share `loss`."""
    return integrals / (1 + loss / (1 - loss) * integrals / longest.clamp_min(1e-6))


def photon_noise(clean: Tensor, noise: float, rng: np.random.Generator) -> Tensor:
    """Gaussian noise of overall level `noise`, which is stronger on rays that fewer photons pass."""
    variance = torch.exp(rng.uniform(0, 4) * clean / clean.amax((-2, -1), keepdim=True).clamp_min(1e-6))
    return noise * (variance / variance.mean((-2, -1), keepdim=True)).sqrt() * normal_like(clean, rng)


class CTExamples(Examples):
    """Medical slices and generated objects, in parallel and fan beams."""

    sizes: ClassVar = {64: 0.08, 96: 0.15, 128: 0.65, 192: 0.06, 256: 0.06}

    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        super().__init__(recipe, device)
        self._scanner = functools.cache(self._build_scanner)

    def _build_scanner(self, size: int, source: float | None, step: float) -> Projections:
        """A projector with every view on a grid of `step` degrees. Any subset of its views is then free to build."""
        angles = np.arange(0, 360 if source else HALF_TURN, step)
        return Projections(angles, size, self.device, source and source * size)

    def _objects_and_slices(
        self, dataset: Dataset, rng: np.random.Generator, size: int, generated: float, upright: float
    ) -> Tensor:
        """Each image is a generated object with probability `generated`. A slice is `upright` with that one."""
        images = []
        for _ in range(self.count(size)):
            if rng.random() < generated:
                images.append(to_tensor(scanned_object(size, rng)[None, None], self.device))
            else:
                angle = 0 if rng.random() < upright else rng.uniform(0, 2 * math.pi)
                images.append(dataset.batch(1, size, rng, self.device, self.recipe.retone, angle))
        return torch.cat(images)

    def clean(self, dataset: Dataset, rng: np.random.Generator) -> Tensor:
        if self.recipe.role != "denoiser":
            return super().clean(dataset, rng)
        return self._objects_and_slices(dataset, rng, self._draw_size(rng), generated=0.3, upright=0.6)

    def draw(self, dataset: Dataset, rng: np.random.Generator) -> Example:
        if not self.is_general:
            return super().draw(dataset, rng)
        size = self._draw_size(rng)
        if rng.random() < _AS_SIMULATED:
            x, H, y, noise = self._simulated(dataset, rng, size)
        else:
            x, H, y, noise = self._scanned(dataset, rng, max(self.sizes) if rng.random() < _FULL_SIZED else size)
        return Example(x, y, H, H.complement(), H.filtered_back_projection(), noise)

    def _simulated(
        self, dataset: Dataset, rng: np.random.Generator, size: int
    ) -> tuple[Tensor, Projections, Tensor, float]:
        H = self._scanner(size, None, 1).at_angles(CT.draw(rng, size).degrees)
        x = self._objects_and_slices(dataset, rng, size, generated=0.12, upright=0.95)
        noise = rng.uniform(0.005, 0.012) if rng.random() < 0.7 else max(0, 0.004 * 27 ** rng.random() - 0.006)
        clean = H.A(x)
        return x, H, clean + noise * normal_like(clean, rng), noise

    def _scanned(
        self, dataset: Dataset, rng: np.random.Generator, size: int
    ) -> tuple[Tensor, Projections, Tensor, float]:
        source = list(_SOURCES)[rng.choice(len(_SOURCES), p=list(_SOURCES.values()))]
        step = 0.5 if size == 128 and rng.random() < 0.15 else 1
        scanner = self._scanner(size, source, step)
        H = scanner.at_angles(draw_angles(rng, step, source is not None))
        if not H.room:
            H = H.at_angles(H.angles[::2])
        x = self._objects_and_slices(dataset, rng, size, generated=0.7, upright=0.4)
        clean = H.A(x)
        if rng.random() < 0.45:
            # With beam hardening, the target is the image from a full scan, cupping artefact included.
            whole, loss = scanner.A(x), rng.uniform(0.02, 0.25)
            longest = whole.amax((-2, -1), keepdim=True)
            clean = beam_hardened(clean, longest, loss)
            x = x + scanner.filtered_back_projection()(beam_hardened(whole, longest, loss) - whole)
        noise = 0.002 * (10 if rng.random() < 0.8 else 50) ** rng.random()
        return x, H, clean + photon_noise(clean, noise, rng), noise * math.exp(rng.normal(0, 0.2))
