"""MRI: some samples of the Fourier transform of a real image, or of a complex one as several coils see it."""

import math
from collections import ChainMap
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from PIL import Image
from pydantic import Field, field_validator
from torch import Tensor

from ..core.device import to_tensor
from ..core.errors import InputError
from ..operators import LinearMap, Operator, Shape, centred_fft
from ..operators.base import Remainder
from ..operators.mri import CoilFourier, MaskedFourier, Sampling, to_complex, to_pairs
from ..operators.off_grid import OffGrid, RealOffGrid
from . import arrays
from .base import Amount, RealData, Task, TrainedFor, logarithmic, make_mask, uses_rng
from .mri_masks import MASKS, TRAJECTORIES, scribbled, unpaired

_FAINTEST = 0.3
"""The grey level of the faintest sample in a picture of k-space. Chosen by hand."""
_TRAINING_SHARES = {"radial": 0.33, "cartesian": 0.35, "random": 0.12, "spiral": 0.1, "equispaced": 0.1}
"""How often `draw` takes each mask. A mask that is not here can be used, but is not trained on."""
_NAMED = ChainMap[str, Any](TRAJECTORIES, MASKS)
"""The masks, and after them the trajectories."""
COMPLEX = "mri-complex"
"""The family of the networks for complex images."""


class MRI(Task):
    """MRI: some samples of the image's Fourier transform. y is (1, 2·coils, H, W), real parts before imaginary ones.

    Args:
        mask: `radial`, `cartesian`, `random`, `spiral`, `equispaced`, or an array (H, W) on centred k-space that is
            true where a sample is taken. `spokes` and `arms` are radial and spiral scans off the grid, whose y is
            (1, 2·coils, shots, samples).
        acceleration: One over the share that is sampled, 2 to 16.
        coils: With more than one, the image is complex.

    Example:
        >>> experiment = npn.Experiment(npn.MRI("cartesian", acceleration=4, coils=8))
    """

    name: Literal["mri"] = Field(default="mri", kw_only=True)
    mask: str = arrays.array_field(_NAMED, "Mask", "The pattern in which the scanner measures k-space.")
    acceleration: float = Field(
        default=8, ge=2, le=16, title="Acceleration", description="Higher means a quicker scan that measures less."
    )
    coils: int = Field(
        default=1, ge=1, le=16, title="Coils", description="The scanner's antennas. More give a better image."
    )

    title: ClassVar = "MRI"
    family: ClassVar = "mri"
    designs: ClassVar = ("complement", "adjacent", "disjoint", "principal", "smooth")
    space: ClassVar = "k-space"
    scan: ClassVar = True
    amount_measured: ClassVar = Amount("acceleration", (16, 12, 8, 4, 2))
    real_data: ClassVar = RealData(kind="k-space", assumptions="the mask, the coil maps and the axes")
    trained_for: ClassVar = TrainedFor(noise=0.35)
    has_complex_network: ClassVar = True

    @field_validator("mask", mode="before")
    @classmethod
    def _named_or_packed(cls, mask: Any) -> str:
        return arrays.name_or_mask(mask, _NAMED, "nothing would be measured. Mark at least one sample.")

    @property
    def seeded(self) -> bool:
        return self.mask in MASKS and uses_rng(MASKS[self.mask], 4)

    @property
    def coils_simulated(self) -> int:
        return self.coils

    def unused(self) -> set[str]:
        return set() if self.mask in _NAMED else {"acceleration"}

    @property
    def networks(self) -> str:
        return self.family if self.coils == 1 else COMPLEX

    def outside_training(self, H: Sampling) -> str | None:
        if not H.samples[H.shape[0] // 2, H.shape[1] // 2]:
            return "masks that include the centre of k-space"
        # Whole lines may overshoot the range a little, and more so for a named mask on a small grid.
        return None if self.mask in _NAMED or 1.9 <= 1 / H.samples.mean() <= 17 else "accelerations from 2 to 16"

    def check_size(self, size: int) -> None:
        if self.mask not in _NAMED and (shape := arrays.unpack(self.mask, "mask").shape) != (size, size):
            raise InputError(
                f"The mask is {shape[0]}×{shape[1]} but k-space is {size}×{size}. "
                "Give a square mask, and set size to its side."
            )

    def samples(self, shape: Shape, seed: int, is_complex: bool = False) -> np.ndarray:
        """The mask on a grid of `shape`. With several coils the image is always complex."""
        if self.mask in TRAJECTORIES:
            raise InputError(
                f"The mask {self.mask!r} lies off the grid, and this k-space is on one. Use radial or spiral."
            )
        if self.mask not in MASKS:
            return arrays.unpack(self.mask, "mask")
        rng = np.random.default_rng(seed)
        if is_complex or self.coils > 1:
            return unpaired(self.mask, shape, self.acceleration, rng)
        return make_mask(MASKS[self.mask], shape, self.acceleration, rng)

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Sampling:
        self.check_size(shape[0])
        places = TRAJECTORIES[self.mask](max(shape), self.acceleration) if self.mask in TRAJECTORIES else None
        if self.coils == 1:
            if places is not None:
                return RealOffGrid(places, to_tensor(np.ones((1, 1, *shape), complex), device))
            return MaskedFourier(self.samples(shape, seed), device)
        rng = np.random.default_rng(0)  # the coils stay the same, whatever the seed
        maps = ring_of_coils(shape, self.coils, rng) * np.exp(1j * smooth_field(shape, 4, rng))
        if places is not None:
            return OffGrid(places, to_tensor(maps[None], device))
        return CoilFourier(self.samples(shape, seed), to_tensor(maps[None], device))

    def unknowns(self, image: Tensor, seed: int) -> Tensor:
        """With several coils, the image times a random phase. The coil maps carry a smoother one."""
        if self.coils == 1:
            return image
        phase = 0.15 * smooth_field((image.shape[-2], image.shape[-1]), 16, np.random.default_rng([seed, 7]))
        return to_pairs(image * to_tensor(np.exp(1j * phase), image.device))

    def inverse(self, H: MaskedFourier | CoilFourier, noise: float) -> LinearMap:
        """Zero filling."""
        return H.zero_fill

    def picture(self, operator: Operator, values: Tensor) -> Tensor:
        """The magnitude over all coils, on a logarithmic scale."""
        if isinstance(operator, Remainder):  # its values are an image
            values = to_pairs(centred_fft(to_complex(values) if operator.is_complex else values))
        picture = logarithmic(values.square().sum(1, keepdim=True).sqrt())
        return operator.drawn(picture) if isinstance(operator, OffGrid) else picture

    def picture_space(self, operator: Operator, x: Tensor) -> Tensor:
        """The measured k-space, brightened so that samples with almost no energy still show."""
        picture = self.picture(operator, operator.A(x))[0]
        return picture + _FAINTEST * (1 - picture) * (picture > 0)

    def describe(self, H: Sampling) -> str:
        share, coils = H.rows / math.prod(H.shape), f", {self.coils} coils" if self.coils > 1 else ""
        amount = "{} shots of {} samples".format(*H.places.shape) if isinstance(H, OffGrid) else f"×{1 / share:.2f}"
        return f"{amount}, {share:.1%} of k-space{coils}"

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        mask = str(rng.choice(list(_TRAINING_SHARES), p=list(_TRAINING_SHARES.values())))
        acceleration = 2 ** rng.triangular(1, 2.5, 4) if rng.random() < 0.7 else 2 ** rng.uniform(1, 4)
        if rng.random() > 0.15:
            return cls(mask=mask, acceleration=acceleration)
        samples = make_mask(MASKS[mask], (size, size), acceleration, rng) & (rng.random() < 0.75)
        return cls(mask=arrays.pack(scribbled(samples.T if rng.random() < 0.5 else samples, rng)))


def smooth_field(shape: Shape, cells: int, rng: np.random.Generator) -> np.ndarray:
    """A random field of about unit variance, with `cells` bumps a side."""
    coarse = Image.fromarray(rng.standard_normal((cells, cells), dtype=np.float32))
    return np.asarray(coarse.resize(shape[::-1], Image.Resampling.BICUBIC))


def ring_of_coils(shape: Shape, count: int, rng: np.random.Generator, irregular: float = 0.0) -> np.ndarray:
    """Simulated sensitivities (count, H, W) of loops around the image, with Σ|C|² = 1. `irregular` scatters them."""
    rows, columns = (np.linspace(-1, 1, side, dtype=np.float32) for side in shape)
    turn = 2 * np.pi * (np.arange(count) + rng.random() + irregular * rng.normal(0, 0.4, count)) / count
    centres = (1.3 + irregular * rng.uniform(-0.2, 0.5, count)) * np.exp(1j * turn)
    offset = (columns + 1j * rows[:, None] - centres[:, None, None]).astype(np.complex64)
    distance, width = np.abs(offset) + 0.05, 0.8 * 2 ** (irregular * rng.uniform(-0.8, 0.8))
    phases = np.exp(2j * np.pi * rng.random((count, 1, 1))).astype(np.complex64)
    maps = phases * offset / (distance * (1 + (distance / np.float32(width)) ** 2) ** 1.5)
    return maps / np.linalg.norm(maps, axis=0)
