"""Examples for photos and for the single-pixel camera's thumbnails."""

from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...checkpoints import Recipe
from ...core.errors import InputError
from ...operators import PhysicsAdapter, tikhonov_inverse
from ...tasks import Sensing
from ..datasets import Dataset
from .base import Example, Examples, measured
from .cameras import random_camera

_CHANCES = {"deblur": 0.36, "super-resolution": 0.42, "inpainting": 0.22}
"""The probability of each task."""
_RANDOM_CAMERA = 0.24
"""The share of a general G's draws that come from a random camera, and not from one of the tasks."""
_IN_COLOUR = 0.7
"""The share of a colour network's draws that are in colour."""
_CLOSE_UP = 256
"""The side of the views from which close-ups are cut."""


class PhotoExamples(Examples):
    """Crops of photos. They are mostly small, because a small crop teaches as much and costs less."""

    sizes: ClassVar = {48: 0.06, 64: 0.34, 96: 0.5, 128: 0.1}
    error_floor = 1e-3
    """30 dB. Without it, a flat crop at 44 dB has ten times the gradient of a detailed one at 21 dB."""

    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        super().__init__(recipe, device)
        if self.is_general:
            self.draws *= 2  # photos have more kinds of H than the other families
        self._accepted: dict[int, bool] = {}

    def images(self, dataset: Dataset, rng: np.random.Generator, size: int | None = None) -> Tensor:
        """Some views are close-ups, because a photo that is shrunk to a small view is sharper than a real one."""
        size = size or self._draw_size(rng)
        in_colour = rng.random() < self._colour_share(dataset)
        close_up = self.is_general and size < _CLOSE_UP and rng.random() < 0.45
        cut_from = _CLOSE_UP if close_up else 0
        return dataset.batch(self.count(size), size, rng, self.device, self.recipe.retone, None, in_colour, cut_from)

    def _colour_share(self, dataset: Dataset) -> float:
        """The probability of colour. A user's own H gets their images' channels, or colour if it refuses grey."""
        if (sensing := self.recipe.sensing) is None or not sensing.task.mixes_channels:
            return _IN_COLOUR if self.recipe.architecture.channels == 3 else 0
        if not sensing.task.photographic:
            return 0
        return ((channels := dataset.channels) > 1 and self._accepts(channels)) or not self._accepts(1)

    def _accepts(self, channels: int) -> bool:
        """Whether the recipe's H accepts images with this many channels."""
        if channels not in self._accepted:
            try:
                self._accepted[channels] = bool(self.recipe.sensing and self.operators(self.recipe.sensing, channels))
            except InputError:
                self._accepted[channels] = False
        return self._accepted[channels]

    def draw(self, dataset: Dataset, rng: np.random.Generator) -> Example:
        if not self.is_general or self.recipe.architecture.kind != "deep" or rng.random() > _RANDOM_CAMERA:
            return super().draw(dataset, rng)
        x = self.images(dataset, rng)
        H = PhysicsAdapter(random_camera(x[:1], rng), x[:1])
        noise = 0.002 * (10 if rng.random() < 0.7 else 60) ** rng.random()
        return Example(x, measured(H, x, noise, rng), H, H.complement(), tikhonov_inverse(H, noise), noise)

    def _draw_sensing(self, rng: np.random.Generator) -> Sensing:
        """Photos that software has shrunk or masked often have no noise beyond their rounding to 8 bits."""
        drawn = super()._draw_sensing(rng)
        chances = np.array([_CHANCES.get(kind().name, 0.2) for kind in self.tasks])
        task = self.tasks[rng.choice(len(chances), p=chances / chances.sum())].draw(rng, drawn.side)
        usual = bool(task.real_data.settings) and task == task.replace(**task.real_data.settings)
        noise = rng.uniform(0, 0.003) if rng.random() < (0.7 if usual else 0.12) else drawn.noise
        return drawn.replace(task=task, noise=noise, seed=int(rng.integers(2**31)) if task.seeded else 0)


class ThumbnailExamples(Examples):
    """Tiny images for the single-pixel camera."""

    sizes: ClassVar = {32: 0.92, 48: 0.04, 64: 0.04}
    cached_inverses = 128
    """Each needs a dense matrix inverse, so few noise levels are drawn and all their inverses are cached."""

    def _draw_noise(self, rng: np.random.Generator) -> float:
        return float(rng.choice([0, 0.01, 0.04, 0.1], p=[0.1, 0.6, 0.2, 0.1]))
