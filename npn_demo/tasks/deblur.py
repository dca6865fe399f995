"""Deblurring: the image convolved with a kernel."""

import math
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from ..device import to_tensor
from ..errors import InputError
from ..operators import Convolution, LinearMap, Shape
from ..operators.base import filter_image
from ..operators.convolution import half, response_of
from . import arrays
from .base import Task
from .kernels import KERNELS, shaken
from .wiener import NOISE_FLOOR, photo_spectrum


class Deblur(Task):
    """`kernel` is a name, or an array, which is scaled to sum to one."""

    name: Literal["deblur"] = Field(default="deblur", kw_only=True)
    sigma: float = Field(default=2, ge=0.5, le=10, title="Blur σ", description="How far a point spreads, in pixels.")
    kernel: str = Field(
        default="gaussian",
        title="Kernel",
        description="The shape of the blur.",
        json_schema_extra={"choices": [*KERNELS]},
    )
    angle: float = Field(
        default=30, ge=0, le=180, title="Direction", description="The direction of motion, in degrees."
    )

    title: ClassVar = "Deblurring"
    family: ClassVar = "photos"
    designs: ClassVar = ("complement", "principal", "smooth")
    space: ClassVar = "spectrum"
    photographic: ClassVar = True

    @field_validator("kernel", mode="before")
    @classmethod
    def _named_or_packed(cls, kernel: Any) -> str:
        if isinstance(plane := arrays.name_or_plane(kernel, "kernel", KERNELS), str):
            return plane
        if abs(plane.sum()) <= 1e-3 * np.abs(plane).sum():
            raise InputError("The kernel sums to zero, so it is not a blur. Give one whose values have a positive sum.")
        # A packed kernel is left as it is, so that a saved run repeats to the last bit.
        return kernel if isinstance(kernel, str) and abs(plane.sum() - 1) < 1e-4 else arrays.pack(plane / plane.sum())

    def unused(self) -> set[str]:
        return {"sigma", "angle"} if self.kernel not in KERNELS else set() if self.kernel == "motion" else {"angle"}

    def outside_training(self, H: Convolution) -> str | None:
        return "kernels with no negative values" if self.taps().min() < 0 else None

    def check_size(self, size: int) -> None:
        if self.kernel not in KERNELS and max(shape := self.taps().shape) > size:
            raise InputError(f"The kernel is {shape[0]}×{shape[1]}, larger than the image. Crop it, or raise size.")

    def taps(self) -> np.ndarray:
        if self.kernel in KERNELS:
            return KERNELS[self.kernel](self.sigma, self.angle)
        return arrays.unpack(self.kernel, "kernel")

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Convolution:
        return Convolution(response_of(self.taps(), shape), device)

    def inverse(self, H: Convolution, noise: float) -> LinearMap:
        """A Wiener filter."""
        ratio = (noise**2 + NOISE_FLOOR**2) / photo_spectrum(H.shape)
        wiener = H.response.conj() / (np.abs(H.response) ** 2 + ratio)
        return partial(filter_image, response=to_tensor(half(wiener), H.home))

    def picture(self, operator: Any, values: Tensor) -> Tensor:
        return values

    def describe(self, H: Convolution) -> str:
        if self.kernel in KERNELS:
            return f"{self.kernel} blur, σ = {self.sigma:g}"
        return "own kernel, {}×{}".format(*self.taps().shape)

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        sigma = math.exp(rng.uniform(math.log(0.5), math.log(10))) if rng.random() < 0.5 else rng.uniform(1.2, 3)
        kernel = str(rng.choice([*KERNELS, "shaken"], p=[0.7, 0.12, 0.1, 0.08]))
        if kernel == "shaken":
            return cls(kernel=arrays.pack(shaken(min(sigma, 5), rng)))
        return cls(sigma=sigma, kernel=kernel, angle=rng.uniform(0, 180))
