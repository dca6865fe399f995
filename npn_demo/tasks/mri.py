"""MRI: some samples of the Fourier transform of a real image, or of a complex one as several coils see it."""

import math
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from ..core.device import to_tensor
from ..core.errors import InputError
from ..operators import CoilFourier, LinearMap, MaskedFourier, Shape
from ..operators.coils import to_pairs
from ..operators.fourier import Sampling
from ..operators.spectral import logarithmic
from . import arrays
from .base import Task
from .mri_masks import MASKS, scribbled, unpaired
from .simulated_coils import ring_of_coils, smooth_field

_FAINTEST = 0.3
COMPLEX = "mri-complex"
"""The family of the networks for complex images."""


class MRI(Task):
    """MRI: some samples of the image's Fourier transform. y is (1, 2·coils, H, W), real parts before imaginary ones.

    Args:
        mask: `radial`, `cartesian`, `random`, `spiral`, `equispaced`, or an array (H, W) on centred k-space that is
            true where a sample is taken.
        acceleration: One over the share that is sampled, 2 to 16.
        coils: With more than one, the image is complex.

    Example:
        >>> experiment = npn.Experiment(npn.MRI("cartesian", acceleration=4, coils=8))
    """

    name: Literal["mri"] = Field(default="mri", kw_only=True)
    mask: str = Field(
        default="radial",
        title="Mask",
        description="Which frequencies the scanner measures.",
        json_schema_extra={"choices": [*MASKS]},
    )
    acceleration: float = Field(default=8, ge=2, le=16, title="Acceleration", description="Higher is fewer.")
    coils: int = Field(
        default=1, ge=1, le=16, title="Coils", description="Several see a complex image, each from its own side."
    )

    title: ClassVar = "MRI"
    family: ClassVar = "mri"
    designs: ClassVar = ("complement", "adjacent", "disjoint", "principal", "smooth")
    amount_setting: ClassVar = "acceleration"
    amount_ladder: ClassVar = (16, 12, 8, 4, 2)
    space: ClassVar = "k-space"
    assumptions: ClassVar = "the mask, the coil maps and the axes"
    measurement: ClassVar = "k-space"
    scan: ClassVar = True
    loudest: ClassVar = 0.35

    @field_validator("mask", mode="before")
    @classmethod
    def _named_or_packed(cls, mask: Any) -> str:
        return arrays.name_or_mask(mask, MASKS, "nothing would be measured. Mark at least one sample.")

    @property
    def seeded(self) -> bool:
        return self.mask in ("cartesian", "random")

    def unused(self) -> set[str]:
        return set() if self.mask in MASKS else {"acceleration"}

    @property
    def networks(self) -> str:
        return self.family if self.coils == 1 else COMPLEX

    def outside_training(self, H: Sampling) -> str | None:
        if not H.samples[H.shape[0] // 2, H.shape[1] // 2]:
            return "masks that include the centre of k-space"
        # Whole lines may overshoot the range a little, and more so for a named mask on a small grid.
        return None if self.mask in MASKS or 1.9 <= 1 / H.samples.mean() <= 17 else "accelerations from 2 to 16"

    def check_size(self, size: int) -> None:
        if self.mask not in MASKS and (shape := arrays.unpack(self.mask, "mask").shape) != (size, size):
            raise InputError(
                f"The mask is {shape[0]}×{shape[1]} but k-space is {size}×{size}. "
                "Give a square mask, and set size to its side."
            )

    def samples(self, shape: Shape, seed: int, is_complex: bool = False) -> np.ndarray:
        """The mask on a grid of `shape`. With several coils the image is always complex."""
        if self.mask not in MASKS:
            return arrays.unpack(self.mask, "mask")
        rng = np.random.default_rng(seed)
        if is_complex or self.coils > 1:
            return unpaired(self.mask, shape, self.acceleration, rng)
        return MASKS[self.mask](shape, self.acceleration, rng)

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Sampling:
        self.check_size(shape[0])
        if self.networks != COMPLEX:
            return MaskedFourier(self.samples(shape, seed), device)
        rng = np.random.default_rng(0)  # one scanner, whatever the seed
        maps = ring_of_coils(shape, self.coils, rng) * np.exp(1j * smooth_field(shape, 4, rng))
        return CoilFourier(self.samples(shape, seed), to_tensor(maps[None], device))

    def unknowns(self, image: Tensor, seed: int) -> Tensor:
        """With coils, the image under the faster part of its phase. The maps carry the slow part."""
        if self.networks != COMPLEX:
            return image
        phase = 0.15 * smooth_field((image.shape[-2], image.shape[-1]), 16, np.random.default_rng([seed, 7]))
        return to_pairs(image * to_tensor(np.exp(1j * phase), image.device))

    def inverse(self, H: MaskedFourier | CoilFourier, noise: float) -> LinearMap:
        """Zero filling."""
        return H.zero_fill

    def picture(self, operator: Sampling, values: Tensor) -> Tensor:
        """The magnitude over all coils, on a logarithmic scale."""
        return logarithmic(values.square().sum(1, keepdim=True).sqrt())

    def picture_space(self, operator: Sampling, x: Tensor) -> Tensor:
        """Every sample shows, even far out where an image has next to no energy."""
        picture = self.picture(operator, operator.A(x))[0]
        return picture + _FAINTEST * (1 - picture) * (picture > 0)

    def editable_mask(self, H: Sampling) -> np.ndarray:
        return H.samples

    def describe(self, H: Sampling) -> str:
        share = H.rows / math.prod(H.shape)
        return f"×{1 / share:.2f}, {share:.1%} of k-space" + (f", {self.coils} coils" if self.coils > 1 else "")

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        mask = str(rng.choice(list(MASKS), p=[0.33, 0.35, 0.12, 0.1, 0.1]))
        acceleration = 2 ** rng.triangular(1, 2.5, 4) if rng.random() < 0.7 else 2 ** rng.uniform(1, 4)
        if rng.random() > 0.15:
            return cls(mask=mask, acceleration=acceleration)
        samples = MASKS[mask]((size, size), acceleration, rng) & (rng.random() < 0.75)
        return cls(mask=arrays.pack(scribbled(samples.T if rng.random() < 0.5 else samples, rng)))
