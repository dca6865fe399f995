"""Examples for photos and for the single-pixel camera's thumbnails."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...tasks.sensing import Sensing
from ...weights.recipe import Recipe
from ..examples import Examples
from ..pool import Pool

_CHANCES = {"deblur": 0.35, "super-resolution": 0.52, "inpainting": 0.13}
_CLOSE_UP = 256
"""The side of the views from which close-ups are cut."""


class PhotoExamples(Examples):
    """Photos are crops, so small ones teach as much for less."""

    sizes: ClassVar = {48: 0.1, 64: 0.45, 80: 0.15, 96: 0.2, 128: 0.1}

    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        super().__init__(recipe, device)
        # One G serves three tasks, and a step that sees only one of them unlearns the others.
        self.draws = 2 if recipe.role == "g" and recipe.sensing is None else 1

    def images(self, pool: Pool, rng: np.random.Generator, size: int | None = None) -> Tensor:
        """A small view is much reduced, and so sharper than a photo as it was taken. Some are close-ups instead."""
        size = size or self._draw_size(rng)
        if self.draws == 1 or size >= _CLOSE_UP or rng.random() < 0.55:
            return super().images(pool, rng, size)
        count = self.count(size)
        views = pool.batch(count, _CLOSE_UP, rng, self.device, self.recipe.retone)
        corners = rng.integers(_CLOSE_UP - size + 1, size=(count, 2))
        return torch.stack([view[:, i : i + size, j : j + size] for view, (i, j) in zip(views, corners, strict=True)])

    def _draw_sensing(self, rng: np.random.Generator) -> Sensing:
        """Photos that a program made small, or cut holes in, often have no noise but their rounding to 8 bits."""
        drawn = super()._draw_sensing(rng)
        chances = np.array([_CHANCES.get(kind().name, 0.2) for kind in self.tasks])
        task = self.tasks[rng.choice(len(chances), p=chances / chances.sum())].draw(rng, drawn.side)
        usual = bool(task.for_real) and task == task.replace(**task.for_real)
        noise = rng.uniform(0, 0.003) if rng.random() < (0.7 if usual else 0.12) else drawn.noise
        return drawn.replace(task=task, noise=noise, seed=int(rng.integers(2**31)) if task.seeded else 0)


class ThumbnailExamples(Examples):
    sizes: ClassVar = {32: 0.92, 48: 0.04, 64: 0.04}
