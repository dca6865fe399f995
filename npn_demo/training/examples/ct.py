"""Examples for CT, with the beam hardening and photon noise of a real scanner."""

import math
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...core.device import normal_like, to_tensor
from ...operators import HALF_TURN, Operator, Projections, upright
from ...operators.forms import Form, through_scanner
from ...tasks import CT, FEWEST_VIEWS, NEAREST_SOURCE
from ..datasets import Dataset
from ..phantoms import scanned_object
from .base import CPU, Draw, Examples, Layout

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
        # `upright` brings the middle of an arc between 0° and 45°.
        middle = rng.uniform(0, 45) + HALF_TURN * rng.integers(2)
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


class _Views(NamedTuple):
    """A draw's H: the views at `angles` of a scanner that has one every `step` degrees. None stands for them all."""

    size: int
    source: float | None
    step: float
    angles: np.ndarray | None = None


def _scanner(views: _Views, device: torch.device) -> Projections:
    """A projector with every view. Any subset of them is then free to build."""
    angles = np.arange(0, 360 if views.source else HALF_TURN, views.step)
    return Projections(angles, views.size, device, views.source and views.source * views.size)


class CTExamples(Examples):
    """Medical slices and generated objects, in parallel and fan beams."""

    sizes: ClassVar = {64: 0.08, 96: 0.15, 128: 0.65, 192: 0.06, 256: 0.06}

    def operator(self, H: Any, device: torch.device, channels: int = 1) -> Any:
        if not isinstance(H, _Views):
            return super().operator(H, device, channels)
        scanner = self._cached(_scanner, None)(H._replace(angles=None), device)
        return scanner if H.angles is None else scanner.at_angles(H.angles)

    def form(self, draw: Draw, H: Operator) -> Form | None:
        if not isinstance(draw.H, _Views) or upright(H):
            return None
        count = round(H.period / draw.H.step)
        places = torch.from_numpy(np.rint(H.angles / draw.H.step).astype(int) % count)
        shares = torch.zeros(count, 1).index_add(0, places, H.shares)
        return Form(through_scanner, (shares[None, None],), False, draw.H._replace(angles=None))

    def _objects_and_slices(
        self, dataset: Dataset, rng: np.random.Generator, layout: Layout, size: int, generated: float, upright: float
    ) -> Tensor:
        """Each image is a generated object with probability `generated`. A slice is `upright` with that one."""
        images = []
        for _ in range(layout.count(size)):
            if rng.random() < generated:
                images.append(to_tensor(scanned_object(size, rng)[None, None], CPU))
            else:
                angle = 0 if rng.random() < upright else rng.uniform(0, 2 * math.pi)
                images.append(dataset.batch(1, size, rng, CPU, self.recipe.retone, angle))
        return torch.cat(images)

    def clean(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Tensor:
        if self.recipe.role != "denoiser":
            return super().clean(dataset, rng, layout)
        return self._objects_and_slices(dataset, rng, layout, self._draw_size(layout), generated=0.3, upright=0.6)

    def draw(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Draw:
        if not self.is_general:
            return super().draw(dataset, rng, layout)
        size = self._draw_size(layout)
        if layout.rng.random() >= _AS_SIMULATED:
            return self._scanned(dataset, rng, layout, max(self.sizes) if layout.rng.random() < _FULL_SIZED else size)
        views = _Views(size, None, 1, np.asarray(CT.draw(rng, size).degrees))
        x = self._objects_and_slices(dataset, rng, layout, size, generated=0.12, upright=0.95)
        noise = rng.uniform(0.005, 0.012) if rng.random() < 0.7 else max(0, 0.004 * 27 ** rng.random() - 0.006)
        clean = self.operator(views, CPU).A(x)
        return Draw(x, views, noise, y=clean + noise * normal_like(clean, rng))

    def _scanned(self, dataset: Dataset, rng: np.random.Generator, layout: Layout, size: int) -> Draw:
        source = list(_SOURCES)[layout.rng.choice(len(_SOURCES), p=list(_SOURCES.values()))]
        views = _Views(size, source, 0.5 if size == 128 and layout.rng.random() < 0.15 else 1)
        scanner = self.operator(views, CPU)
        # G is shown every arc upright, so it need meet no other.
        while upright(H := scanner.at_angles(draw_angles(rng, views.step, source is not None))):
            pass
        if not H.room:
            H = H.at_angles(H.angles[::2])
        x = self._objects_and_slices(dataset, rng, layout, size, generated=0.7, upright=0.4)
        clean = H.A(x)
        if rng.random() < 0.45:
            # With beam hardening, the target is the image from a full scan, cupping artefact included.
            whole, loss = scanner.A(x), rng.uniform(0.02, 0.25)
            longest = whole.amax((-2, -1), keepdim=True)
            clean = beam_hardened(clean, longest, loss)
            x = x + scanner.filtered_back_projection()(beam_hardened(whole, longest, loss) - whole)
        noise = 0.002 * (10 if rng.random() < 0.8 else 50) ** rng.random()
        y = clean + photon_noise(clean, noise, rng)
        return Draw(x, views._replace(angles=H.angles), noise * math.exp(rng.normal(0, 0.2)), y=y)
