"""Inpainting: some pixels are kept, and the others are missing."""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
import torch.nn.functional as F
from PIL import Image, ImageDraw
from pydantic import Field, field_validator
from torch import Tensor

from ..core.errors import InputError
from ..operators import LinearMap, Pixels, Shape
from . import arrays
from .base import Amount, RealData, Task, TrainedFor, make_mask, uses_rng


def scattered(shape: Shape, ratio: float, rng: np.random.Generator) -> np.ndarray:
    """Keep single pixels at random."""
    pixels = math.prod(shape)
    return (rng.permutation(pixels) < max(1, round(ratio * pixels))).reshape(shape)


def around_a_box(shape: Shape, ratio: float, rng: np.random.Generator) -> np.ndarray:
    """Keep all but a box in the middle."""
    height = max(1, round(shape[0] * math.sqrt(1 - ratio)))
    width = min(round((1 - ratio) * math.prod(shape) / height), shape[1] - 1)
    top, left = (shape[0] - height) // 2, (shape[1] - width) // 2
    kept = np.ones(shape, bool)
    kept[top : top + height, left : left + width] = False
    return kept


MASKS = {"random": scattered, "box": around_a_box}
"""The named masks: (shape, share kept, rng) → true where a pixel is kept. The first is the default."""


class Inpainting(Task):
    """Inpainting: some pixels are missing. y has the image's shape, with zeros there.

    Args:
        mask: `random`, `box`, or an array (h, w) that is true where a pixel is kept. It is stretched to the image.
        ratio: The share that is kept, 0.05 to 0.99.

    Example:
        >>> experiment = npn.Experiment(npn.Inpainting("box", ratio=0.9))
    """

    name: Literal["inpainting"] = Field(default="inpainting", kw_only=True)
    mask: str = arrays.array_field(MASKS, "Mask", "Which pixels are missing.")
    ratio: float = Field(
        default=0.3, ge=0.05, le=0.99, title="Share kept", description="0.3 means that 30% of the pixels remain."
    )

    title: ClassVar = "Inpainting"
    family: ClassVar = "photos"
    designs: ClassVar = ("complement", "adjacent", "disjoint")
    space: ClassVar = "pixels"
    photographic: ClassVar = True
    amount_measured: ClassVar = Amount("ratio", (0.05, 0.1, 0.3, 0.6, 0.9))
    real_data: ClassVar = RealData(assumptions="the mask", fills_holes=True)
    trained_for: ClassVar = TrainedFor(sizes=(48, 512))

    @field_validator("mask", mode="before")
    @classmethod
    def _named_or_packed(cls, mask: Any) -> str:
        return arrays.name_or_mask(mask, MASKS, "no pixel would be kept. Mark the pixels to keep.")

    @property
    def seeded(self) -> bool:
        return self.mask in MASKS and uses_rng(MASKS[self.mask], 0.5)

    def unused(self) -> set[str]:
        return set() if self.mask in MASKS else {"ratio"}

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Pixels:
        if self.mask in MASKS:
            return Pixels(make_mask(MASKS[self.mask], shape, self.ratio, np.random.default_rng(seed)), device)
        kept = np.array(Image.fromarray(arrays.unpack(self.mask, "mask")).resize(shape[::-1], Image.Resampling.NEAREST))
        if not kept.any():
            raise InputError(f"At {shape[1]}×{shape[0]} pixels the mask keeps none. Raise size, or keep more.")
        return Pixels(kept, device)

    def holes_operator(self, seen: np.ndarray, device: torch.device) -> Pixels:
        """If the photo marks no pixel as missing, a user's mask among the settings says which are."""
        if self.mask not in MASKS and seen.all():
            return self.operator((seen.shape[0], seen.shape[1]), 0, device)
        return Pixels(seen, device)

    def inverse(self, H: Pixels, noise: float) -> LinearMap:
        """Harmonic interpolation of the kept pixels: Laplace's equation, relaxed from coarse grids to fine."""
        shares = [H.mask[None, None]]
        while shares[-1].shape[-2:] != (1, 1) and (shares[-1].is_meta or not shares[-1].all()):
            shares.append(_halved(shares[-1]))
        levels = [(1 / share.clamp_min(1e-12), (share * 2**level).clamp_max(1)) for level, share in enumerate(shares)]
        return lambda y: _fill(H.measured(y), levels)

    def picture(self, operator: Pixels, values: Tensor) -> Tensor:
        return values

    def picture_space(self, operator: Pixels, x: Tensor) -> Tensor:
        return operator.A(x)[0].mean(0, keepdim=True)

    def describe(self, H: Pixels) -> str:
        return f"{H.rows / math.prod(H.shape):.1%} of the pixels"

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        if (chance := rng.random()) < 0.6:
            return cls(ratio=rng.uniform(0.2, 0.4) if chance < 0.3 else rng.uniform(0.05, 0.95))
        if chance < 0.68:
            return cls(mask="box", ratio=rng.triangular(0.05, 0.95, 0.99))
        return cls(mask=arrays.pack(_scratched(size, rng)))


def _halved(x: Tensor) -> Tensor:
    return F.avg_pool2d(F.pad(x, (0, x.shape[-1] % 2, 0, x.shape[-2] % 2), mode="replicate"), 2)


def _fill(y: Tensor, levels: list[tuple[Tensor, Tensor]]) -> Tensor:
    """One multigrid level. Each has the factor from `y` to the mean of a cell's kept pixels, and that mean's weight."""
    (factor, trust), *coarser = levels
    mean = factor * y
    if not coarser:
        return mean
    x = F.interpolate(_fill(_halved(y), coarser), scale_factor=2, mode="bilinear")[..., : y.shape[-2], : y.shape[-1]]
    for _ in range(3):
        x = F.pad(torch.lerp(x, mean, trust), (1, 1, 1, 1), mode="replicate")
        x = (x[..., :-2, 1:-1] + x[..., 2:, 1:-1] + x[..., 1:-1, :-2] + x[..., 1:-1, 2:]) / 4
    return torch.lerp(x, mean, trust)


def _scratched(size: int, rng: np.random.Generator) -> np.ndarray:
    """Random scratches, strokes and blots. Training uses them in place of users' masks."""
    canvas = Image.new("1", (size, size), 1)
    pen = ImageDraw.Draw(canvas)
    for _ in range(rng.integers(2, 9)):
        corners = rng.uniform(0, size, 2) + np.cumsum(rng.normal(0, size / 5, (rng.integers(2, 6), 2)), axis=0)
        pen.line(corners.ravel().tolist(), 0, int(2 ** rng.uniform(0, math.log2(size / 6))), "curve")
    return np.array(canvas)
