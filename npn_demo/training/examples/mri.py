"""Examples for MRI, real-valued and multi-coil, with the sampling masks that scanners use."""

import math
from functools import partial

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ...core.device import to_numpy, to_tensor
from ...modalities.mri.espirit import estimate_maps, noise_level, with_slow_phase
from ...operators import CoilFourier, MaskedFourier, Shape, centred_fft, centred_ifft, frequencies, to_pairs
from ...tasks import MRI, ring_of_coils, scribbled, smooth_field, unpaired
from ..datasets import Dataset
from .base import CPU, Draw, Examples, Layout, new_seed


def _lines(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Columns around a full centre: at even steps, as in parallel imaging, or uniformly at random, as in fastMRI."""
    k = frequencies(shape)[1]
    centre = max(8, shape[1] * rng.uniform(0.25, 0.45) / acceleration)
    if rng.random() < 0.3:
        outer = (k + rng.integers(8)) % round(min(acceleration, rng.uniform(2, 6))) == 0
    else:
        outer = rng.random(k.shape) < max(0.05, 1 / acceleration - 0.7 * centre / shape[1])
    return (outer | (np.abs(k + 0.25) < centre / 2)).repeat(shape[0], axis=0)


def poisson_disc(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """A variable-density Poisson-disc mask with a full square centre, made by dart throwing."""
    rows, columns = frequencies(shape)
    radius = 2 * np.hypot(rows / shape[0], columns / shape[1])
    slope = rng.uniform(0, 1)
    spacing = (0.7 * np.sqrt(acceleration) * (1 - slope + 1.6 * slope * radius)).clip(0, 5)
    distance = np.hypot(*np.mgrid[-5:6, -5:6])
    blocked, samples = np.zeros((shape[0] + 10, shape[1] + 10), bool), np.zeros(shape, bool)
    for row, column in rng.permutation(np.argwhere(radius < rng.choice([1, 2]))).tolist():
        if not blocked[row + 5, column + 5]:
            samples[row, column] = True
            blocked[row : row + 11, column : column + 11] |= distance < spacing[row, column]
    return samples | (np.maximum(np.abs(rows), np.abs(columns)) <= rng.integers(5, 11))


def _draw_acceleration(rng: np.random.Generator) -> float:
    return 2 ** rng.triangular(0.9, 2, 3.2)


def draw_lines(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    """A random Cartesian mask of whole columns, either a scanner's or one of the MRI task's."""
    if rng.random() < 0.7:
        return _lines(shape, _draw_acceleration(rng), rng)
    return unpaired("cartesian" if rng.random() < 0.8 else "equispaced", shape, max(2, _draw_acceleration(rng)), rng)


def draw_mask(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    """A random mask of any kind: lines, Poisson disc or one of the MRI task's, sometimes with partial Fourier."""
    acceleration = _draw_acceleration(rng)
    match rng.choice(["lines", "poisson", "named"], p=[0.36, 0.14, 0.5]):
        case "lines":
            samples = _lines(shape, acceleration, rng)
        case "poisson":
            samples = poisson_disc(shape, 1.5 * acceleration, rng)
        case _:
            name = str(rng.choice(_TASK_MASKS, p=[0.3, 0.35, 0.12, 0.08, 0.15]))
            samples = unpaired(name, shape, max(2, acceleration * rng.uniform(1, 1.7)), rng)
            samples = scribbled(samples, rng) if rng.random() < 0.06 else samples
    if rng.random() < 0.12:  # partial Fourier
        axis = int(rng.integers(2))
        samples = samples & (rng.choice([-1, 1]) * frequencies(shape)[axis] > -rng.uniform(0.1, 0.38) * shape[axis])
    return samples


_FULL_SIZE = 256
"""The side of a typical real scan, and of the training slices."""
_STRIPS = ((80, 192), (64, 224), (64, 256), (64, 256), (64, 256), (48, 320))


def _draw_strip(rng: np.random.Generator) -> Shape:
    """The shape of a strip: the width of a full-sized scan, and few of its rows.

    A mask of whole columns treats every image row alike. So a strip poses the same problem as the whole scan, with the
    same gaps between lines, at a quarter of the cost.
    """
    return _STRIPS[rng.integers(len(_STRIPS))]


def _draw_high_noise(rng: np.random.Generator) -> float:
    """A noise level from about the largest that `noise` accepts up to the paper's SNR of 5 dB."""
    return math.exp(rng.uniform(math.log(0.08), math.log(0.35)))


def _crop(dataset: Dataset, shape: Shape, size: int, rng: np.random.Generator, retone: float) -> np.ndarray:
    """A crop of `shape` from a random view of side `size`, in any orientation, most often from its middle."""
    view = np.rot90(to_numpy(dataset.batch(1, size, rng, CPU, retone))[0, 0], int(rng.integers(4)))
    top, left = (round((size - length) * rng.beta(2, 2)) for length in shape)
    return view[top : top + shape[0], left : left + shape[1]]


class MRIExamples(Examples):
    """Real-valued MRI: whole slices at the task's sizes, and crops of full-sized scans."""

    def draw(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Draw:
        if not self.is_general:
            return super().draw(dataset, rng, layout)
        if (style := layout.rng.random()) < 0.78:
            draw = super().draw(dataset, rng, layout)
        else:
            shape = _draw_strip(layout.rng) if style < 0.9 else (128, 128)
            image = _crop(dataset, shape, max(_FULL_SIZE, shape[1]), rng, self.recipe.retone)
            samples = draw_lines(shape, rng) if style < 0.9 else MRI.draw(rng, 128).samples(shape, new_seed(rng))
            x = to_tensor(image[None, None], CPU)
            draw = Draw(x, partial(MaskedFourier, samples), self._draw_noise(rng), new_seed(rng))
        return draw._replace(noise=_draw_high_noise(rng)) if rng.random() < 0.06 else draw


_TASK_MASKS = ("radial", "cartesian", "random", "spiral", "equispaced")
_COILS = {1: 0.45, 2: 0.04, 4: 0.2, 6: 0.08, 8: 0.18, 12: 0.03, 16: 0.02}
"""The probability of each number of coils."""
_SIDES = (64, 80, 96, 96, 112, 112, 128, 128, 144, 160)


def random_phase(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A smooth phase map, often with rough parts that imitate field inhomogeneity, flow and fat."""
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


class ComplexMRIExamples(Examples):
    """Simulated multi-coil scans. They are calibrated like real ones, so G trains on estimated maps and noise."""

    def _object(self, dataset: Dataset, height: int, width: int, rng: np.random.Generator) -> np.ndarray:
        """A complex image in any orientation: a whole slice, or a part of one at up to its own resolution."""
        side = max(height, width)
        size = side if rng.random() < 0.35 else round(rng.uniform(side, max(side, min(2.5 * side, _FULL_SIZE))))
        # A scanner cuts k-space off, which leaves edges sharper than any resizing does, and ringing.
        finer = min(1.5, _FULL_SIZE / size) if size < 0.85 * _FULL_SIZE and rng.random() < 0.5 else 1
        shape = (round(finer * height), round(finer * width))
        image = _crop(dataset, shape, round(finer * size), rng, self.recipe.retone)
        image = image * np.exp(rng.uniform(0, 0.4) * smooth_field(shape, 3, rng))  # the coils' shading
        image = image * rng.uniform(0.6, 1.1) / max(np.quantile(image, 0.999), 0.1)
        return _band_limited(image * np.exp(1j * random_phase(image, rng)), height, width)

    def clean(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Tensor:
        images = []
        for _ in range(round(2 * layout.batch)):
            image = self._object(dataset, 96, 96, rng)
            slow = gaussian_filter(image, rng.uniform(1.5, 6), mode="wrap")
            images.append(image * np.exp(-1j * np.angle(slow)))
        return to_pairs(to_tensor(np.stack(images)[:, None], CPU))

    def draw(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Draw:
        if self.fixed:
            return super().draw(dataset, rng, layout)
        is_strip, is_turned = layout.rng.random(2) < (0.35, 0.4)
        height, width = _draw_strip(layout.rng) if is_strip else layout.rng.choice(_SIDES, 2).tolist()
        coils = int(layout.rng.choice(list(_COILS), p=list(_COILS.values())))
        overhang = round(width * rng.uniform(0.04, 0.15)) if coils >= 4 and layout.rng.random() < 0.15 else 0
        maps = ring_of_coils((width if is_strip else height, width + 2 * overhang), coils, rng, irregular=1)
        top = rng.integers(maps.shape[1] - height + 1)
        maps = maps[:, top : top + height]
        images = _wrapped(maps * self._object(dataset, height, width + 2 * overhang, rng), overhang)
        samples = (draw_lines if is_strip else draw_mask)((height, width), rng)
        if is_turned:
            images, samples, maps = images.mT, samples.T, maps.mT
        noise = math.exp(rng.uniform(math.log(0.002), math.log(0.06))) / coils**0.15
        noise = _draw_high_noise(rng) / coils**0.5 if rng.random() < 0.06 else noise
        clean = centred_fft(to_tensor(images, CPU))
        draws = rng.standard_normal((2, *clean.shape), dtype=np.float32)
        kspace = (clean + noise * torch.complex(*torch.from_numpy(draws))) * to_tensor(samples, CPU)
        noise = noise_level(kspace, samples) if rng.random() < 0.75 else noise
        if not overhang and rng.random() < 0.25:
            found = with_slow_phase(to_tensor(maps[None], CPU), kspace, samples)
        else:
            found = estimate_maps(kspace, samples, noise)
        H = partial(coil_operator, samples, found)
        return Draw(H(CPU).gather(centred_ifft(clean[None])), H, noise, y=to_pairs(kspace[None]))


def coil_operator(samples: np.ndarray, maps: Tensor, device: torch.device) -> CoilFourier:
    return CoilFourier(samples, maps.to(device))


def _band_limited(image: np.ndarray, height: int, width: int) -> np.ndarray:
    """The middle `height` × `width` of its k-space, as an image of the same brightness."""
    if image.shape == (height, width):
        return image
    rows, columns = (np.fft.fftfreq(side, 1 / side).round().astype(int) for side in (height, width))
    return np.fft.ifft2(np.fft.fft2(image, norm="forward")[np.ix_(rows, columns)], norm="forward")


def _wrapped(images: np.ndarray, overhang: int) -> np.ndarray:
    """Fold `overhang` columns of each side onto the other, as when an object is wider than the field of view."""
    if not overhang:
        return images
    inside = images[..., overhang:-overhang].copy()
    inside[..., -overhang:] += images[..., :overhang]
    inside[..., :overhang] += images[..., -overhang:]
    return inside
