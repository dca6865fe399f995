"""The `Example` that a network trains on, and the default way to make one.

That takes two steps. `draw` makes every random choice, on the processor, and gives plain data that can pass between
processes. `measure` then builds H on the training device. So a worker never runs a user's own task.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...checkpoints import Recipe, tasks_of
from ...nullspace import design_s
from ...operators import LinearMap, Operator, white_noise
from ...operators.forms import Form, form_of
from ...tasks import Sensing, Task
from ...tasks.base import build_operator
from ..datasets import Dataset

CPU = torch.device("cpu")


class Layout(NamedTuple):
    """What the draws that go through a network together have in common."""

    rng: np.random.Generator
    """Gives each of them the same numbers. It decides all that sets a tensor's shape, such as the images' size."""
    batch: float
    """Their pixels in all, in images of 128²."""
    is_single: bool = False
    """Whether a draw has one image, so that each image gets its own H. Otherwise one draw is the whole batch."""

    def count(self, size: int) -> int:
        """How many images of this side a draw has."""
        return 1 if self.is_single else self.total(size**2)

    def total(self, pixels: int) -> int:
        """How many images with so many pixels make the batch."""
        return max(1, round(self.batch * 128**2 / pixels))


class Draw(NamedTuple):
    """Images x, (B, C, H, W), and how one H is to measure them."""

    x: Tensor
    H: Any
    """A `Sensing`, a function from a device to H, or whatever else `Examples.operator` takes. None is the recipe's."""
    noise: float
    seed: int = 0
    """Of the noise."""
    y: Tensor | None = None
    """The measurement, where it is more than Hx and white noise."""


@dataclass(frozen=True)
class Example:
    """Images x, (B, C, H, W), as measured. `back` maps y to the linear estimate that a network starts from."""

    x: Tensor
    y: Tensor
    H: Operator
    S: Operator | None
    """None unless the loss needs it."""
    back: LinearMap
    noise: float | Tensor
    """One level, or one for each image, (B, 1, 1, 1)."""
    parts: Sequence["Example"] = ()
    """The examples that it was joined from, if any."""

    @property
    def inputs(self) -> tuple[Tensor, Operator, LinearMap, float | Tensor]:
        """The arguments of a network, which never include x."""
        return self.y, self.H, self.back, self.noise


def measured(H: Operator, x: Tensor, noise: float, rng: np.random.Generator) -> Tensor:
    """Hx plus white noise of standard deviation `noise`."""
    clean = H.A(x)
    return clean + noise * white_noise(H, clean, rng)


def new_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))


class Examples:
    """Draws examples from the tasks' own random settings. A modality that needs more variety subclasses it.

    Args:
        device: Where the network trains.
        channels: The most that a training image has.
    """

    sizes: ClassVar[dict[int, float]] = {64: 0.1, 96: 0.15, 128: 0.62, 176: 0.09, 256: 0.04}
    """The probability of each image size."""
    layouts = 1
    """How many layouts a step of a network for every H has."""
    cached_inverses = 1
    error_floor = 3e-6
    """Added to the mean square error in the loss, so that examples above 55 dB have little weight."""

    def __init__(self, recipe: Recipe, device: torch.device, channels: int = 1) -> None:
        self.recipe, self.device, self.tasks = recipe, device, tasks_of(recipe.family)
        self.fixed = recipe.sensing and (recipe.sensing.side, recipe.sensing.noise)
        """The side and the noise, if the network is for one H."""
        self.is_general = recipe.sensing is None and recipe.role in ("g", "direct")
        """Whether the network is to serve every H of its family, and not only those of its tasks."""
        self._caches: dict[str, Callable[..., Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        """What a worker gets. The recipe's H may be a user's own code, which cannot be pickled."""
        return vars(self) | {"recipe": self.recipe.model_copy(update={"sensing": None}), "_caches": {}}

    def _cached(self, function: Callable[..., Any], size: int | None) -> Callable[..., Any]:
        """`function` with a cache that lasts as long as the training."""
        if function.__name__ not in self._caches:
            self._caches[function.__name__] = functools.lru_cache(maxsize=size)(function)
        return self._caches[function.__name__]

    # On the processor, perhaps in a worker

    def draw(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Draw:
        """Images for the recipe's H, or for a random H of its family."""
        if self.fixed:
            side, noise = self.fixed
            return Draw(self.images(dataset, rng, layout._replace(is_single=False), side), None, noise, new_seed(rng))
        sensing = self._draw_sensing(rng, self._draw_size(layout))
        return Draw(self.images(dataset, rng, layout, sensing.side), sensing, sensing.noise, new_seed(rng))

    def clean(self, dataset: Dataset, rng: np.random.Generator, layout: Layout) -> Tensor:
        """Images for a denoiser of this family to learn from."""
        return self.images(dataset, rng, layout, self._draw_size(layout))

    def images(self, dataset: Dataset, rng: np.random.Generator, layout: Layout, size: int) -> Tensor:
        """The random views of one draw."""
        return dataset.batch(layout.count(size), size, rng, CPU, self.recipe.retone)

    def form(self, draw: Draw, H: Operator) -> Form | None:
        """The draw's HᵀWH as tensors that stack with those of others, if it has such a form."""
        return form_of(H)

    def _draw_size(self, layout: Layout) -> int:
        return int(layout.rng.choice(list(self.sizes), p=list(self.sizes.values())))

    def _draw_noise(self, rng: np.random.Generator) -> float:
        if rng.random() < 0.6:
            return rng.uniform(0.005, 0.013)
        return max(0.0, min(0.1, math.exp(rng.uniform(math.log(0.004), math.log(0.12))) - 0.006))

    def _draw_task(self, rng: np.random.Generator, size: int) -> tuple[Task, float]:
        """A task's random settings, and a noise level."""
        return self.tasks[rng.integers(len(self.tasks))].draw(rng, size), self._draw_noise(rng)

    def _draw_sensing(self, rng: np.random.Generator, size: int) -> Sensing:
        task, noise = self._draw_task(rng, size)
        # G learns the whole null space. An unrolled solver learns with the S that it will most often get.
        design = None if self.recipe.role == "unrolled-npn" else "complement"
        return Sensing(task, design, None, size, noise, new_seed(rng) if task.seeded else 0)

    # On any device

    def measure(self, draw: Draw, device: torch.device, with_s: bool = False) -> Example:
        """The draw's example, on `device`."""
        x, sensing = draw.x.to(device), draw.H or self.recipe.sensing
        if isinstance(sensing, Sensing):
            H = self.operator(sensing, device, x.shape[1] if sensing.task.mixes_channels else 1)
            x, S = sensing.task.unknowns(x, draw.seed), self._s(H, sensing) if with_s else None
            back = self._cached(_inverse, self.cached_inverses)(sensing.task, H, draw.noise)
        else:
            H = self.operator(draw.H, device)
            S, back = H.complement() if with_s else None, self.inverse(H, draw.noise)
        y = measured(H, x, draw.noise, np.random.default_rng(draw.seed)) if draw.y is None else draw.y.to(device)
        return Example(x, y, H, S, back, draw.noise)

    def operator(self, H: Any, device: torch.device, channels: int = 1) -> Operator:
        """The operator that a draw's `H` stands for. Those of recent settings are cached."""
        if not isinstance(H, Sensing):
            return H(device)
        return self._cached(build_operator, 32)(H.task, (channels, H.side, H.side), H.seed, device)

    def inverse(self, H: Operator, noise: float) -> LinearMap:
        """The linear estimate for an H that no task's settings describe."""
        return self.tasks[0]().inverse(H, noise)

    def operators(self, sensing: Sensing, channels: int = 1) -> tuple[Operator, Operator]:
        """H and S for these settings, on the training device."""
        H = self.operator(sensing, self.device, channels)
        return H, self._s(H, sensing)

    def _s(self, H: Operator, sensing: Sensing) -> Operator:
        # A learned S starts from the paper's QR construction.
        design = "qr" if self.recipe.learns_s else sensing.s_design
        return self._cached(design_s, 32)(H, sensing.replace(noise=0, s_design=design))


def _inverse(task: Task, H: Operator, noise: float) -> LinearMap:
    return task.inverse(H, noise)
