"""Examples for photos and for the single-pixel camera's thumbnails."""

from functools import partial
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...checkpoints import Recipe
from ...core.errors import InputError
from ...operators import LinearMap, Operator, PhysicsAdapter, tikhonov_inverse
from ...operators.forms import Form, through_shared
from ...tasks import Task
from ..datasets import Dataset
from .base import CPU, Draw, Examples, Layout, new_seed
from .cameras import random_camera

_CHANCES = {"deblur": 0.36, "super-resolution": 0.42, "inpainting": 0.22}
"""The probability of each task."""
_RANDOM_CAMERA = 0.24
"""The share of a general G's layouts whose images share a random camera, and do not come from the tasks."""
_IN_COLOUR = 0.7
"""The share of a colour network's draws that are in colour."""
_CLOSE_UP = 256
"""The side of the views from which close-ups are cut."""


class PhotoExamples(Examples):
    """Crops of photos. They are mostly small, because a small crop teaches as much and costs less."""

    sizes: ClassVar = {48: 0.06, 64: 0.34, 96: 0.5, 128: 0.1}
    error_floor = 1e-3
    """30 dB. Without it, a flat crop at 44 dB has ten times the gradient of a detailed one at 21 dB."""
    layouts = 2
    """Photos have more kinds of H than the other families. A G that meets too few in a step forgets the others."""

    def __init__(self, recipe: Recipe, device: torch.device, channels: int = 1) -> None:
        super().__init__(recipe, device)
        self.colour_share = self._colour_share(channels)

    def images(self, dataset: Dataset, rng: np.random.Generator, layout: Layout, size: int) -> Tensor:
        """Random views. Some are close-ups, because a photo that is shrunk is sharper than a real one."""
        in_colour, retone = layout.rng.random() < self.colour_share, self.recipe.retone
        views = []
        for _ in range(layout.count(size)):
            cut_from = _CLOSE_UP if self.is_general and size < _CLOSE_UP and rng.random() < 0.45 else 0
            views.append(dataset.batch(1, size, rng, CPU, retone, None, in_colour, cut_from))
        return torch.cat(views)

    def _colour_share(self, channels: int) -> float:
        """The probability of colour. A user's own H gets their images' channels, or colour if it refuses grey."""
        if (sensing := self.recipe.sensing) is None or not sensing.task.mixes_channels:
            return _IN_COLOUR if self.recipe.architecture.channels == 3 else 0
        if not sensing.task.photographic:
            return 0
        return (channels > 1 and self._accepts(channels)) or not self._accepts(1)

    def _accepts(self, channels: int) -> bool:
        """Whether the recipe's H accepts images with this many channels."""
        try:
            return bool(self.recipe.sensing and self.operators(self.recipe.sensing, channels))
        except InputError:
            return False

    def draw(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Draw:
        if not self.is_general or self.recipe.architecture.kind != "deep" or layout.rng.random() > _RANDOM_CAMERA:
            return super().draw(dataset, rng, layout)
        # Cameras differ in their steps, and so cannot be stacked.
        x = self.images(dataset, rng, layout._replace(is_single=False), self._draw_size(layout))
        noise = 0.002 * (10 if rng.random() < 0.7 else 60) ** rng.random()
        return Draw(x, partial(_camera, x.shape[1:], new_seed(rng)), noise, new_seed(rng))

    def inverse(self, H: Operator, noise: float) -> LinearMap:
        return tikhonov_inverse(H, noise)

    def _draw_task(self, rng: np.random.Generator, size: int) -> tuple[Task, float]:
        """A task and a noise level. Photos that software has shrunk or masked often have only 8-bit rounding."""
        chances = np.array([_CHANCES.get(kind().name, 0.2) for kind in self.tasks])
        task = self.tasks[rng.choice(len(chances), p=chances / chances.sum())].draw(rng, size)
        usual = bool(task.real_data.settings) and task == task.replace(**task.real_data.settings)
        return task, rng.uniform(0, 0.003) if rng.random() < (0.7 if usual else 0.12) else self._draw_noise(rng)


def _camera(shape: tuple[int, ...], seed: int, device: torch.device) -> Operator:
    x = torch.zeros(1, *shape, device=device)
    return PhysicsAdapter(random_camera(x, np.random.default_rng(seed)), x)


class ThumbnailExamples(Examples):
    """Tiny images for the single-pixel camera."""

    sizes: ClassVar = {32: 0.92, 48: 0.04, 64: 0.04}
    cached_inverses = 128
    """Each needs a dense matrix inverse, so few noise levels are drawn and all their inverses are cached."""

    def form(self, draw: Draw, H: Operator) -> Form:
        return Form(through_shared, (), True, draw.H.replace(noise=0))

    def _draw_noise(self, rng: np.random.Generator) -> float:
        return float(rng.choice([0, 0.01, 0.04, 0.1], p=[0.1, 0.6, 0.2, 0.1]))
