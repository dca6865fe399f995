"""Examples for CT: slices and generated objects, in both geometries, with the faults of a real beam."""

import functools
import math
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...checkpoints.recipe import Recipe
from ...core.device import normal_like, to_tensor
from ...operators import HALF_TURN, Projections
from ...tasks import CT, FEWEST_VIEWS, NEAREST_SOURCE
from ..examples import Example, Examples
from ..objects import scanned_object
from ..pool import Pool

_AS_SIMULATED = 0.42
"""The share of batches that have the task's own geometry and noise. The rest are as a real scanner's."""
_SOURCES = {None: 0.45, 5.0: 0.33, 2.5: 0.14, NEAREST_SOURCE: 0.08}
"""A fan's distance in widths of the image. Each costs a projector at every size, so there are few."""
_FULL_SIZED = 0.25
"""The share of a real scanner's batches that are raised to the largest size, which is where real scans are posed."""


def draw_angles(rng: np.random.Generator, step: float, fan: bool) -> np.ndarray:
    """An arc, views all round, or now and then both at once, on a grid of `step` degrees."""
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


def hardened(integrals: Tensor, longest: Tensor, loss: float) -> Tensor:
    """As a beam of many energies measures them: the `longest` path comes out short by the share `loss`."""
    return integrals / (1 + loss / (1 - loss) * integrals / longest.clamp_min(1e-6))


def photon_noise(clean: Tensor, noise: float, rng: np.random.Generator) -> Tensor:
    """Noise of this overall level, which is stronger where fewer photons get through."""
    variance = torch.exp(rng.uniform(0, 4) * clean / clean.amax((-2, -1), keepdim=True).clamp_min(1e-6))
    return noise * (variance / variance.mean((-2, -1), keepdim=True)).sqrt() * normal_like(clean, rng)


class CTExamples(Examples):
    sizes: ClassVar = {64: 0.08, 96: 0.15, 128: 0.65, 192: 0.06, 256: 0.06}

    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        super().__init__(recipe, device)
        self._scanner = functools.cache(self._build_scanner)

    def _build_scanner(self, size: int, source: float | None, step: float) -> Projections:
        """Every view on a grid of `step` degrees. Any of them together then cost nothing to build."""
        angles = np.arange(0, 360 if source else HALF_TURN, step)
        return Projections(angles, size, self.device, source and source * size)

    def _subjects(self, pool: Pool, rng: np.random.Generator, size: int, generated: float, upright: float) -> Tensor:
        """A batch in which an image is a generated object, or else a slice that stands upright, with these chances."""
        images = []
        for _ in range(self.count(size)):
            if rng.random() < generated:
                images.append(to_tensor(scanned_object(size, rng)[None, None], self.device))
            else:
                turn = 0 if rng.random() < upright else rng.uniform(0, 2 * math.pi)
                images.append(pool.batch(1, size, rng, self.device, self.recipe.retone, turn))
        return torch.cat(images)

    def clean(self, pool: Pool, rng: np.random.Generator) -> Tensor:
        if self.recipe.role != "denoiser":
            return super().clean(pool, rng)
        return self._subjects(pool, rng, self._draw_size(rng), generated=0.3, upright=0.6)

    def draw(self, pool: Pool, rng: np.random.Generator) -> Example:
        if not self.is_general:
            return super().draw(pool, rng)
        size = self._draw_size(rng)
        if rng.random() < _AS_SIMULATED:
            x, H, y, noise = self._simulated(pool, rng, size)
        else:
            x, H, y, noise = self._scanned(pool, rng, max(self.sizes) if rng.random() < _FULL_SIZED else size)
        return Example(x, y, H, H.complement(), H.filtered_back_projection(), noise)

    def _simulated(self, pool: Pool, rng: np.random.Generator, size: int) -> tuple[Tensor, Projections, Tensor, float]:
        H = self._scanner(size, None, 1).at_angles(CT.draw(rng, size).degrees)
        x = self._subjects(pool, rng, size, generated=0.12, upright=0.95)
        noise = rng.uniform(0.005, 0.012) if rng.random() < 0.7 else max(0, 0.004 * 27 ** rng.random() - 0.006)
        clean = H.A(x)
        return x, H, clean + noise * normal_like(clean, rng), noise

    def _scanned(self, pool: Pool, rng: np.random.Generator, size: int) -> tuple[Tensor, Projections, Tensor, float]:
        source = list(_SOURCES)[rng.choice(len(_SOURCES), p=list(_SOURCES.values()))]
        step = 0.5 if size == 128 and rng.random() < 0.15 else 1
        scanner = self._scanner(size, source, step)
        H = scanner.at_angles(draw_angles(rng, step, source is not None))
        if not H.room:
            H = H.at_angles(H.angles[::2])
        x = self._subjects(pool, rng, size, generated=0.7, upright=0.4)
        clean = H.A(x)
        if rng.random() < 0.45:
            # The image to find is then the one that a full scan gives, with its bright rim.
            whole, loss = scanner.A(x), rng.uniform(0.02, 0.25)
            longest = whole.amax((-2, -1), keepdim=True)
            clean = hardened(clean, longest, loss)
            x = x + scanner.filtered_back_projection()(hardened(whole, longest, loss) - whole)
        noise = 0.002 * (10 if rng.random() < 0.8 else 50) ** rng.random()
        return x, H, clean + photon_noise(clean, noise, rng), noise * math.exp(rng.normal(0, 0.2))
