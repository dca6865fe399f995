"""Examples for photos and for the single-pixel camera's thumbnails.

Some photos are measured by a random camera, so that their G also serves operators that it has not seen.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import ClassVar

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...checkpoints import Recipe
from ...core.device import to_tensor
from ...core.errors import InputError
from ...operators import LinearMap, Operator, PhysicsAdapter, filter_image, half, response_of, tikhonov_inverse
from ...operators.forms import Form, through_shared
from ...tasks import KERNELS, Task, shaken, smooth_field, stretched
from ..datasets import Dataset
from .base import CPU, Draw, Examples, Layout, new_seed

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


Part = Callable[[Tensor, np.random.Generator], LinearMap]
"""(an example of its input, a generator) → one linear step of a camera."""


def _times(weights: np.ndarray, x: Tensor) -> LinearMap:
    return to_tensor(weights, x.device).mul


def _convolving(kernel: np.ndarray, x: Tensor) -> LinearMap:
    return partial(filter_image, response=to_tensor(half(response_of(kernel, (x.shape[-2], x.shape[-1]))), x.device))


def _blur(x: Tensor, rng: np.random.Generator, widest: float = 3) -> LinearMap:
    """A motion, elongated or named blur whose width σ is at most `widest` pixels."""
    sigma = math.exp(rng.uniform(math.log(0.5), math.log(widest)))
    match rng.integers(3):
        case 0:
            kernel = shaken(1.5 * sigma, rng, max(16, min(x.shape[-2:])))
        case 1:
            kernel = stretched(sigma, rng)
        case _:
            kernel = KERNELS[str(rng.choice(list(KERNELS)))](sigma, rng.uniform(0, 180))
    return _convolving(kernel, x)


def _coded_blur(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A coded aperture, which attenuates all fine detail alike. A plain blur removes the finest."""
    side = 2 * int(rng.integers(2, min(10, min(x.shape[-2:]) // 4))) + 1
    kernel, openings = np.zeros((side, side)), round(4 * 12 ** rng.random())
    kernel.flat[rng.integers(side**2, size=openings)] = rng.uniform(0.3, 1, openings)
    return _convolving(kernel / kernel.sum(), x)


def _varying_blur(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A spatially varying blur: a smooth blend of a few blurs."""
    blurs = [_blur(x, rng, 4) for _ in range(rng.integers(2, 4))]
    fields = np.stack([smooth_field((x.shape[-2], x.shape[-1]), int(rng.integers(2, 4)), rng) for _ in blurs])
    shares = to_tensor(rng.uniform(1, 5) * fields, x.device).softmax(0)
    return lambda x: torch.stack([share * blur(x) for share, blur in zip(shares, blurs, strict=True)]).sum(0)


def _mask(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A mask of pixels, blocks, whole lines or a repeating tile, for all channels or for each."""
    channels, (height, width) = x.shape[1] if rng.random() < 0.5 else 1, x.shape[-2:]
    style, share = rng.integers(5), rng.uniform(0.15, 0.85)
    cells = [(height, width), (height, width), (height, 1), (1, width), tuple(rng.integers(2, 5, 2))][style]
    kept = rng.random((channels, *cells)) < share
    kept[:, 0, 0] |= ~kept.any((1, 2))
    if style == 1:
        kept = kept.repeat(side := rng.integers(2, 5), 1).repeat(side, 2)
    return _times(np.tile(kept, (1, height // cells[0] + 1, width // cells[1] + 1))[:, :height, :width], x)


def _mosaic(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A colour filter array: Bayer's, or a random one."""
    channels, height, width = x.shape[1:]
    side = int(rng.choice([2, 3, 4, 6, max(height, width)]))
    tile = rng.permutation(np.arange(side * side) % channels).reshape(side, side)
    if channels == 3 and rng.random() < 0.5:
        tile = np.rot90([[0, 1], [1, 2]], int(rng.integers(4))).repeat(size := rng.choice([1, 1, 2]), 0).repeat(size, 1)
    colours = np.tile(tile, (height // len(tile) + 1, width // len(tile) + 1))[:height, :width]
    keep = _times(colours == np.arange(channels)[:, None, None], x)
    return lambda x: keep(x).sum(1, keepdim=True)


def _code(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A gain at each pixel: binary, grey, of either sign, or smooth."""
    shape = (x.shape[-2], x.shape[-1])
    draws = rng.random(shape)
    shading = np.exp(0.5 * smooth_field(shape, 4, rng))
    return _times([draws < 0.5, draws, np.sign(draws - 0.5), shading][rng.choice(4, p=[0.4, 0.25, 0.15, 0.2])], x)


def _shots(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A few shifted copies: stacked, as in a burst, or summed, as in ghosting."""
    shifts = [tuple(rng.integers(-4, 5, 2).tolist()) for _ in range(rng.integers(2, 5))]
    if rng.random() < 0.6:
        return lambda x: torch.cat([x.roll(shift, (-2, -1)) for shift in shifts], dim=1)
    weights = rng.uniform(0.3, 1, len(shifts)).tolist()
    return lambda x: torch.stack([w * x.roll(at, (-2, -1)) for w, at in zip(weights, shifts, strict=True)]).sum(0)


def _prism(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """Dispersion: each channel is shifted further than the last, and all are summed."""
    step, axis = int(rng.integers(1, 5)), int(rng.choice([-2, -1]))
    return lambda x: torch.stack([part.roll(step * n, axis) for n, part in enumerate(x.split(1, dim=1))]).sum(0)


def _mix(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """Crosstalk between colour channels."""
    channels = x.shape[1]
    matrix = rng.uniform(0, rng.uniform(0.2, 1), (channels, channels)) + np.eye(channels)
    mixing = to_tensor(matrix[: channels - (channels > 2 and rng.random() < 0.2)], x.device)
    return lambda x: torch.einsum("oc,bchw->bohw", mixing, x)


def _pooling(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """Downsampling, by averaging or by skipping pixels."""
    down, across = [(2, 2), (2, 2), (3, 3), (4, 4), (1, 2), (2, 1), (1, 4), (3, 1)][rng.integers(8)]
    if rng.random() < 0.7:
        return partial(F.avg_pool2d, kernel_size=(down, across))
    return lambda x: x[..., ::down, ::across]


def _window(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A crop, so that the scene's borders are seen only through a blur, if at all."""
    border = int(rng.integers(1, 2 + min(x.shape[-2:]) // 16))
    return lambda x: x[..., border:-border, border:-border]


def _frequencies(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A random subset of the Fourier coefficients, denser at low frequencies."""
    radius = np.hypot(np.fft.fftfreq(x.shape[-2])[:, None], np.fft.rfftfreq(x.shape[-1]))
    score = rng.random(radius.shape) * (0.03 + radius) ** rng.uniform(0, 3) * (radius > 0.02)
    return partial(filter_image, response=to_tensor(score <= np.quantile(score, rng.uniform(0.1, 0.5)), x.device))


_STAGES: tuple[dict[Part, float], ...] = (
    {_code: 0.25},
    {_blur: 0.22, _coded_blur: 0.13, _varying_blur: 0.22, _frequencies: 0.08},
    {_shots: 0.2},
    {_pooling: 0.27},
    {_mask: 0.33, _code: 0.08, _window: 0.1},
)
"""In the order that light meets them. Each stage is one of its parts, with these chances, or else nothing."""
_COLOUR_STAGE: dict[Part, float] = {_mosaic: 0.3, _mix: 0.2, _prism: 0.12}


def random_camera(x: Tensor, rng: np.random.Generator) -> LinearMap:
    """A random linear function of images shaped like `x`, made of one to three steps."""
    stages = (*_STAGES[:2], _COLOUR_STAGE, *_STAGES[2:]) if x.shape[1] > 1 else _STAGES
    parts: list[Part] = []
    while not 1 <= len(parts) <= 3 or set(parts) <= {_shots, _mix, _window}:
        picks = [np.searchsorted(np.cumsum(list(stage.values())), rng.random()) for stage in stages]
        parts = [list(stage)[pick] for stage, pick in zip(stages, picks, strict=True) if pick < len(stage)]
    steps = []
    for part in parts:
        steps.append(part(x, rng))
        x = steps[-1](x)

    def camera(x: Tensor) -> Tensor:
        for step in steps:
            x = step(x)
        return x

    return camera
