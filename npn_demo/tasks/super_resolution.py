"""Super-resolution: a Gaussian blur of σ = factor / 2, then every factor-th pixel."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from ..device import to_tensor
from ..operators import Decimation, LinearMap, Shape
from ..operators.base import filter_image
from ..operators.convolution import fold, half, response_of, zero_stuff
from .base import Task
from .kernels import gaussian
from .wiener import NOISE_FLOOR, photo_spectrum


class SuperResolution(Task):
    name: Literal["super-resolution"] = Field(default="super-resolution", kw_only=True)
    factor: int = Field(
        default=4, ge=2, le=4, title="Factor", description="How many times smaller the measured photo is."
    )

    title: ClassVar = "Super-resolution"
    family: ClassVar = "photos"
    designs: ClassVar = ("complement", "principal", "smooth")
    space: ClassVar = "spectrum"
    photographic: ClassVar = True

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Decimation:
        return Decimation(gaussian(self.factor / 2).sum(axis=0), self.factor, shape, device)

    def inverse(self, H: Decimation, noise: float) -> LinearMap:
        """Wiener interpolation, on the next grid that the factor divides."""
        grid = (H.small[0] * self.factor, H.small[1] * self.factor)
        response, power = response_of(H.kernel, grid), photo_spectrum(grid)
        seen = fold(power * np.abs(response) ** 2, self.factor) + noise**2 + NOISE_FLOOR**2
        wiener = to_tensor(half(power * response.conj() / np.tile(seen, (self.factor, self.factor))), H.home)
        return lambda y: filter_image(zero_stuff(y, self.factor, grid), wiener)[..., : H.shape[0], : H.shape[1]]

    def picture(self, operator: Any, values: Tensor) -> Tensor:
        return values

    def describe(self, H: Decimation) -> str:
        return f"×{self.factor}, {H.small[1]}×{H.small[0]} pixels"

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        return cls(factor=int(rng.choice([2, 3, 4], p=[0.2, 0.25, 0.55])))
