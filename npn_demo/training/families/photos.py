"""Examples for photos and for the single-pixel camera's thumbnails."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...checkpoints.recipe import Recipe
from ...core.errors import InputError
from ...operators import PhysicsAdapter, tikhonov_inverse
from ...tasks import Sensing
from ..examples import Example, Examples, measured
from ..pool import Pool
from .cameras import random_camera

_CHANCES = {"deblur": 0.36, "super-resolution": 0.42, "inpainting": 0.22}
_IMAGINARY = 0.24
"""The share of a general G's draws that come from a random camera, and not from one of the tasks."""
_IN_COLOUR = 0.7
_CLOSE_UP = 256
"""The side of the views from which close-ups are cut."""


class PhotoExamples(Examples):
    """Photos are crops, so small ones teach as much for less."""

    sizes: ClassVar = {48: 0.06, 64: 0.34, 96: 0.5, 128: 0.1}
    error_floor = 1e-3
    """A plain crop at 44 dB has ten times the gradient of one at 21 dB, and would drown those that teach most."""

    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        super().__init__(recipe, device)
        self.draws *= 1 + self.is_general
        self._taken: dict[int, bool] = {}

    def images(self, pool: Pool, rng: np.random.Generator, size: int | None = None) -> Tensor:
        """A small view is much reduced, and so sharper than a photo as it was taken. Some are close-ups instead."""
        size = size or self._draw_size(rng)
        in_colour = rng.random() < self._colour_share(pool)
        close_up = self.is_general and size < _CLOSE_UP and rng.random() < 0.45
        return pool.batch(
            self.count(size), size, rng, self.device, self.recipe.retone, None, in_colour, _CLOSE_UP * close_up
        )

    def _colour_share(self, pool: Pool) -> float:
        """A user's own H gets the channels that their images have, or else invented colours if it takes no grey."""
        if (sensing := self.recipe.sensing) is None or not sensing.task.mixes_channels:
            return _IN_COLOUR * (self.recipe.architecture.channels == 3)
        if not sensing.task.photographic:
            return 0
        return ((channels := pool.channels) > 1 and self._takes(channels)) or not self._takes(1)

    def _takes(self, channels: int) -> bool:
        if channels not in self._taken:
            try:
                self._taken[channels] = bool(self.recipe.sensing and self.operators(self.recipe.sensing, channels))
            except InputError:
                self._taken[channels] = False
        return self._taken[channels]

    def draw(self, pool: Pool, rng: np.random.Generator) -> Example:
        if not self.is_general or self.recipe.architecture.kind != "deep" or rng.random() > _IMAGINARY:
            return super().draw(pool, rng)
        x = self.images(pool, rng)
        H = PhysicsAdapter(random_camera(x[:1], rng), x[:1])
        noise = 0.002 * (10 if rng.random() < 0.7 else 60) ** rng.random()
        return Example(x, measured(H, x, noise, rng), H, H.complement(), tikhonov_inverse(H, noise), noise)

    def _draw_sensing(self, rng: np.random.Generator) -> Sensing:
        """Photos that a program made small, or cut holes in, often have no noise but their rounding to 8 bits."""
        drawn = super()._draw_sensing(rng)
        chances = np.array([_CHANCES.get(kind().name, 0.2) for kind in self.tasks])
        task = self.tasks[rng.choice(len(chances), p=chances / chances.sum())].draw(rng, drawn.side)
        usual = bool(task.real_data.settings) and task == task.replace(**task.real_data.settings)
        noise = rng.uniform(0, 0.003) if rng.random() < (0.7 if usual else 0.12) else drawn.noise
        return drawn.replace(task=task, noise=noise, seed=int(rng.integers(2**31)) if task.seeded else 0)


class ThumbnailExamples(Examples):
    sizes: ClassVar = {32: 0.92, 48: 0.04, 64: 0.04}
    kept_inverses = 128
    """Each costs a dense inversion, so there are few levels of noise, and all are kept."""

    def _draw_noise(self, rng: np.random.Generator) -> float:
        return float(rng.choice([0, 0.01, 0.04, 0.1], p=[0.1, 0.6, 0.2, 0.1]))
