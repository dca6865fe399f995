"""The `Example` that a network trains on, and the default way to draw one."""

import functools
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from ...checkpoints import Recipe, tasks_of
from ...nullspace import design_s
from ...operators import LinearMap, Operator, white_noise
from ...tasks import Sensing, build_operator
from ..datasets import Dataset


@dataclass(frozen=True)
class Example:
    """Images x, (B, C, H, W), measured by one H. `back` maps y to the linear estimate that a network starts from."""

    x: Tensor
    y: Tensor
    H: Operator
    S: Operator
    back: LinearMap
    noise: float

    @property
    def inputs(self) -> tuple[Tensor, Operator, LinearMap, float]:
        """The arguments of a network, which never include x."""
        return self.y, self.H, self.back, self.noise


def measured(H: Operator, x: Tensor, noise: float, rng: np.random.Generator) -> Tensor:
    """Hx plus white noise of standard deviation `noise`."""
    clean = H.A(x)
    return clean + noise * white_noise(H, clean, rng)


class Examples:
    """Draws examples from the tasks' own random settings. A modality that needs more variety subclasses it."""

    sizes: ClassVar[dict[int, float]] = {64: 0.1, 96: 0.15, 128: 0.62, 176: 0.09, 256: 0.04}
    """The probability of each image size."""
    cached_inverses = 1
    error_floor = 3e-6
    """Added to the mean square error in the loss, so that examples above 55 dB have little weight."""

    def __init__(self, recipe: Recipe, device: torch.device) -> None:
        self.recipe, self.device = recipe, device
        self.tasks = tasks_of(recipe.family)
        self.is_general = recipe.sensing is None and recipe.role in ("g", "direct")
        """Whether the network is to serve every H of its family."""
        self.draws = recipe.batch if self.is_general else 1
        """Calls of `draw` for each step. A general network needs several H in a step, or it forgets the others."""
        self._pair = functools.lru_cache(maxsize=32)(self._build_pair)
        self._back = functools.lru_cache(maxsize=self.cached_inverses)(self._build_back)

    def images(self, dataset: Dataset, rng: np.random.Generator, size: int | None = None) -> Tensor:
        """Random views for one draw, of this side or a random one."""
        size = size or self._draw_size(rng)
        return dataset.batch(self.count(size), size, rng, self.device, self.recipe.retone)

    def count(self, size: int) -> int:
        """How many images of this side make one draw's share of the recipe's batch, which counts images of 128²."""
        return max(1, round(self.recipe.batch / self.draws * (128 / size) ** 2))

    def draw(self, dataset: Dataset, rng: np.random.Generator) -> Example:
        """An example for the recipe's H, or for a random H of its family."""
        sensing = self.recipe.sensing or self._draw_sensing(rng)
        image = self.images(dataset, rng, sensing.side)
        channels = image.shape[1] if sensing.task.mixes_channels else 1
        x, (H, S) = sensing.task.unknowns(image, int(rng.integers(2**31))), self.operators(sensing, channels)
        return Example(x, measured(H, x, sensing.noise, rng), H, S, self._back(sensing, channels), sensing.noise)

    def clean(self, dataset: Dataset, rng: np.random.Generator) -> Tensor:
        """Images for a denoiser of this family to learn from."""
        return self.images(dataset, rng)

    def operators(self, sensing: Sensing, channels: int = 1) -> tuple[Operator, Operator]:
        """H and S for these settings. Recent ones are cached."""
        return self._pair(sensing.replace(noise=0), channels)

    def _draw_size(self, rng: np.random.Generator) -> int:
        return int(rng.choice(list(self.sizes), p=list(self.sizes.values())))

    def _draw_noise(self, rng: np.random.Generator) -> float:
        if rng.random() < 0.6:
            return rng.uniform(0.005, 0.013)
        return max(0.0, min(0.1, math.exp(rng.uniform(math.log(0.004), math.log(0.12))) - 0.006))

    def _draw_sensing(self, rng: np.random.Generator) -> Sensing:
        size, kind = self._draw_size(rng), self.tasks[rng.integers(len(self.tasks))]
        task = kind.draw(rng, size)
        noise = self._draw_noise(rng)
        # G learns the whole null space. An unrolled solver learns with the S that it will most often get.
        design = None if self.recipe.role == "unrolled-npn" else "complement"
        return Sensing(task, design, None, size, noise, int(rng.integers(2**31)) if task.seeded else 0)

    def _build_pair(self, sensing: Sensing, channels: int) -> tuple[Operator, Operator]:
        H = build_operator(sensing.task, (channels, sensing.side, sensing.side), sensing.seed, self.device)
        # A learned S starts from the paper's QR construction.
        return H, design_s(H, sensing.replace(s_design="qr") if self.recipe.learns_s else sensing)

    def _build_back(self, sensing: Sensing, channels: int) -> LinearMap:
        return sensing.task.inverse(self.operators(sensing, channels)[0], sensing.noise)
