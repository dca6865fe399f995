"""Simulated scans that go through the calibration of a real one, so that G meets maps and noise as estimated."""

import math

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ...checkpoints.recipe import Recipe
from ...core.device import to_tensor
from ...modalities.mri.espirit import estimate_maps, noise_level, with_slow_phase
from ...operators import CoilFourier, centred_fft, centred_ifft, to_pairs
from ...tasks import ring_of_coils, smooth_field
from ..examples import Example, Examples
from ..pool import Pool
from .mri import FULL_SIZE, draw_strip, loud_noise, part_of
from .scanner_masks import draw_lines, draw_mask

_CPU = torch.device("cpu")
_COILS = {1: 0.45, 2: 0.04, 4: 0.2, 6: 0.08, 8: 0.18, 12: 0.03, 16: 0.02}
_SIDES = (64, 80, 96, 96, 112, 112, 128, 128, 144, 160)


def random_phase(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A slow field, and often what makes real phase rough: field bumps, flow, and fat out of step with water."""
    shape = (image.shape[0], image.shape[1])
    phase = rng.uniform(0, 7) + rng.uniform(0, 1.5) * smooth_field(shape, int(rng.integers(2, 6)), rng)
    if rng.random() < 0.7:
        for cells in (8, 16, 32):
            patchy = np.exp(0.7 * smooth_field(shape, 6, rng))
            phase = phase + rng.exponential(1.2 / cells) * patchy * smooth_field(shape, cells, rng)
    if rng.random() < 0.4:
        soft = gaussian_filter(image, rng.uniform(0.3, 1.2)) * (1 + 0.15 * smooth_field(shape, 6, rng))
        fat = 0.5 + 0.5 * np.tanh((soft - np.quantile(soft, rng.uniform(0.4, 0.97))) / rng.uniform(0.02, 0.15))
        phase = phase + fat * rng.choice([-1, 1]) * min(np.pi, rng.exponential(1.3))
    return phase


class ScanExamples(Examples):
    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        super().__init__(recipe, device)
        self.draws = 1 if recipe.sensing or recipe.role == "denoiser" else recipe.batch  # each has maps of its own

    def _object(self, pool: Pool, height: int, width: int, rng: np.random.Generator) -> np.ndarray:
        """A complex image in any orientation: a whole slice, or a part of one at up to its own resolution."""
        side = max(height, width)
        size = side if rng.random() < 0.35 else round(rng.uniform(side, max(side, min(2.5 * side, FULL_SIZE))))
        # A scanner cuts k-space off, which leaves edges sharper than any resizing does, and ringing.
        finer = min(1.5, FULL_SIZE / size) if size < 0.85 * FULL_SIZE and rng.random() < 0.5 else 1
        shape = (round(finer * height), round(finer * width))
        image = part_of(pool, shape, round(finer * size), rng, self.recipe.retone)
        image = image * np.exp(rng.uniform(0, 0.4) * smooth_field(shape, 3, rng))  # the coils' shading
        image = image * rng.uniform(0.6, 1.1) / max(np.quantile(image, 0.999), 0.1)
        return _band_limited(image * np.exp(1j * random_phase(image, rng)), height, width)

    def clean(self, pool: Pool, rng: np.random.Generator) -> Tensor:
        images = []
        for _ in range(2 * self.recipe.batch):
            image = self._object(pool, 96, 96, rng)
            slow = gaussian_filter(image, rng.uniform(1.5, 6), mode="wrap")
            images.append(image * np.exp(-1j * np.angle(slow)))
        return to_pairs(to_tensor(np.stack(images)[:, None], self.device))

    def draw(self, pool: Pool, rng: np.random.Generator) -> Example:
        if self.recipe.sensing:
            return super().draw(pool, rng)
        is_strip = rng.random() < 0.35
        height, width = draw_strip(rng) if is_strip else rng.choice(_SIDES, 2).tolist()
        coils = int(rng.choice(list(_COILS), p=list(_COILS.values())))
        spill = round(width * rng.uniform(0.04, 0.15)) if coils >= 4 and rng.random() < 0.15 else 0
        maps = ring_of_coils((width if is_strip else height, width + 2 * spill), coils, rng, irregular=1)
        top = rng.integers(maps.shape[1] - height + 1)
        maps = maps[:, top : top + height]
        images = _wrapped(maps * self._object(pool, height, width + 2 * spill, rng), spill)
        samples = (draw_lines if is_strip else draw_mask)((height, width), rng)
        if rng.random() < 0.4:
            images, samples, maps = images.mT, samples.T, maps.mT
        noise = math.exp(rng.uniform(math.log(0.002), math.log(0.06))) / coils**0.15
        noise = loud_noise(rng) / coils**0.5 if rng.random() < 0.06 else noise
        clean = centred_fft(to_tensor(images, _CPU))
        draws = rng.standard_normal((2, *clean.shape), dtype=np.float32)
        kspace = (clean + noise * torch.complex(*torch.from_numpy(draws))) * to_tensor(samples, _CPU)
        noise = noise_level(kspace, samples) if rng.random() < 0.75 else noise
        if not spill and rng.random() < 0.25:
            found = with_slow_phase(to_tensor(maps[None], _CPU), kspace, samples)
        else:
            found = estimate_maps(kspace, samples, noise)
        H = CoilFourier(samples, found.to(self.device))
        x = H.gather(centred_ifft(clean[None].to(self.device)))
        return Example(x, to_pairs(kspace[None]).to(self.device), H, H.complement(), H.zero_fill, noise)


def _band_limited(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """The middle `height` × `width` of its k-space, as an image of the same brightness."""
    if image.shape == (height, width):
        return image
    rows, columns = (np.fft.fftfreq(side, 1 / side).round().astype(int) for side in (height, width))
    return np.fft.ifft2(np.fft.fft2(image, norm="forward")[np.ix_(rows, columns)], norm="forward")


def _wrapped(images: np.ndarray, spill: int) -> np.ndarray:
    """With `spill` columns on each side folded onto the other, as when the object is wider than the field of view."""
    if not spill:
        return images
    inside = images[..., spill:-spill].copy()
    inside[..., -spill:] += images[..., :spill]
    inside[..., :spill] += images[..., -spill:]
    return inside
