"""Single-coil MRI: some samples of the image's Fourier transform."""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from ..errors import InputError
from ..operators import LinearMap, MaskedFourier, Shape
from ..operators.fourier import logarithmic
from . import arrays
from .base import Task
from .mri_masks import MASKS, scribbled


def acceleration_outside_training(samples: np.ndarray) -> str | None:
    """The range that G knows, if a user's mask lies beyond it. Whole lines may overshoot it a little."""
    return None if 1.9 <= 1 / samples.mean() <= 17 else "accelerations from 2 to 16"


class MRI(Task):
    """`mask` is a name, or an array on centred k-space that is true where a sample is taken."""

    name: Literal["mri"] = Field(default="mri", kw_only=True)
    mask: str = Field(
        default="radial",
        title="Mask",
        description="Which frequencies the scanner measures.",
        json_schema_extra={"choices": [*MASKS]},
    )
    acceleration: float = Field(default=8, ge=2, le=16, title="Acceleration", description="Higher is fewer.")

    title: ClassVar = "MRI"
    family: ClassVar = "mri"
    designs: ClassVar = ("complement", "adjacent", "disjoint", "principal", "smooth")
    space: ClassVar = "k-space"
    scan: ClassVar = True

    @field_validator("mask", mode="before")
    @classmethod
    def _named_or_packed(cls, mask: Any) -> str:
        if isinstance(plane := arrays.name_or_plane(mask, "mask", MASKS), str):
            return plane
        if plane.max() <= 0:
            raise InputError("The mask is empty, so nothing would be measured. Mark at least one sample.")
        return arrays.pack(plane > plane.max() / 2)

    @property
    def seeded(self) -> bool:
        return self.mask in ("cartesian", "random")

    def unused(self) -> set[str]:
        return set() if self.mask in MASKS else {"acceleration"}

    def outside_training(self, H: MaskedFourier) -> str | None:
        if not H.samples[H.shape[0] // 2, H.shape[1] // 2]:
            return "masks that include the centre of k-space"
        return None if self.mask in MASKS else acceleration_outside_training(H.samples)

    def check_size(self, size: int) -> None:
        if self.mask not in MASKS and (shape := arrays.unpack(self.mask, "mask").shape) != (size, size):
            raise InputError(
                f"The mask is {shape[0]}×{shape[1]} but k-space is {size}×{size}. "
                "Give a square mask, and set size to its side."
            )

    def operator(self, shape: Shape, seed: int, device: torch.device) -> MaskedFourier:
        if self.mask not in MASKS:
            return MaskedFourier(arrays.unpack(self.mask, "mask"), device)
        return MaskedFourier(MASKS[self.mask](shape[0], self.acceleration, np.random.default_rng(seed)), device)

    def inverse(self, H: MaskedFourier, noise: float) -> LinearMap:
        """Zero filling."""
        return H.zero_fill

    def picture(self, operator: MaskedFourier, values: Tensor) -> Tensor:
        """The magnitude, on a logarithmic scale."""
        return logarithmic(torch.hypot(values[:, :1], values[:, 1:]))

    def describe(self, H: MaskedFourier) -> str:
        share = H.rows / math.prod(H.shape)
        return f"×{1 / share:.2f}, {share:.1%} of k-space"

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        mask = str(rng.choice(list(MASKS), p=[0.33, 0.35, 0.12, 0.1, 0.1]))
        acceleration = 2 ** rng.triangular(1, 2.5, 4) if rng.random() < 0.7 else 2 ** rng.uniform(1, 4)
        if rng.random() > 0.15:
            return cls(mask=mask, acceleration=acceleration)
        samples = MASKS[mask](size, acceleration, rng) & (rng.random() < 0.75)
        return cls(mask=arrays.pack(scribbled(samples.T if rng.random() < 0.5 else samples, rng)))
