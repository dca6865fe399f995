"""Examples for MRI of a real image: whole slices at the task's sizes, and parts of full-sized scans."""

import math

import numpy as np
import torch

from ...core.device import to_numpy, to_tensor
from ...operators import MaskedFourier, Shape
from ...tasks import MRI
from ..examples import Example, Examples, measured
from ..pool import Pool
from .scanner_masks import draw_lines

FULL_SIZE = 256
_STRIPS = ((80, 192), (64, 224), (64, 256), (64, 256), (64, 256), (48, 320))


def draw_strip(rng: np.random.Generator) -> Shape:
    """A full-sized scan's width, and few of its rows. Whole columns of k-space treat each row alike, so a strip is
    the very problem of the whole scan, with its wide gaps between lines, at a quarter of the cost."""
    return _STRIPS[rng.integers(len(_STRIPS))]


def loud_noise(rng: np.random.Generator) -> float:
    """From the most that `noise` can be set to, up to the paper's 5 dB."""
    return math.exp(rng.uniform(math.log(0.08), math.log(0.35)))


def part_of(pool: Pool, shape: Shape, size: int, rng: np.random.Generator, retone: float) -> np.ndarray:
    """`shape` pixels of a view of side `size`, in any orientation, more often from its middle."""
    view = np.rot90(to_numpy(pool.batch(1, size, rng, torch.device("cpu"), retone))[0, 0], int(rng.integers(4)))
    top, left = (round((size - length) * rng.beta(2, 2)) for length in shape)
    return view[top : top + shape[0], left : left + shape[1]]


class MRIExamples(Examples):
    def draw(self, pool: Pool, rng: np.random.Generator) -> Example:
        if not self.is_general:
            return super().draw(pool, rng)
        sensing, style = self._draw_sensing(rng), rng.random()
        noise = loud_noise(rng) if rng.random() < 0.06 else sensing.noise
        if style < 0.78:
            H, x = self.operators(sensing)[0], self.images(pool, rng, sensing.side)
        else:
            shape = draw_strip(rng) if style < 0.9 else (128, 128)
            image = part_of(pool, shape, max(FULL_SIZE, shape[1]), rng, self.recipe.retone)
            samples = draw_lines(shape, rng) if style < 0.9 else MRI.draw(rng, 128).samples(shape, sensing.seed)
            H, x = MaskedFourier(samples, self.device), to_tensor(image[None, None], self.device)
        return Example(x, measured(H, x, noise, rng), H, H.complement(), H.A_adjoint, noise)
