"""Deblurring: the image convolved with a kernel."""

import math
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from ..core.device import to_tensor
from ..core.notes import Note
from ..operators import NOISE_FLOOR, Convolution, LinearMap, Shape, filter_image, half, photo_spectrum, response_of
from . import arrays, kernel_cleaning
from .base import Amount, RealData, Task, TrainedFor
from .kernels import KERNELS, shaken


class Deblur(Task):
    """Deblurring: the image convolved with a kernel. y has the image's shape.

    Args:
        sigma: How far a point spreads, 0.5 to 10 pixels.
        kernel: `gaussian`, `motion`, `disc`, or an array (h, w), which is scaled to sum to one.
        angle: The direction of motion, in degrees.

    Example:
        >>> experiment = npn.Experiment(npn.Deblur(kernel=np.ones((5, 5))))
    """

    name: Literal["deblur"] = Field(default="deblur", kw_only=True)
    sigma: float = Field(
        default=2, ge=0.5, le=10, title="Blur σ", description="The blur's width in pixels. Wider is harder."
    )
    kernel: str = arrays.array_field(KERNELS, "Kernel", "The shape of the blur.")
    angle: float = Field(
        default=30, ge=0, le=180, title="Direction", description="The direction of motion, in degrees."
    )

    title: ClassVar = "Deblurring"
    family: ClassVar = "photos"
    photographic: ClassVar = True
    amount_measured: ClassVar = Amount("sigma", (10, 4, 2, 1, 0.5))
    real_data: ClassVar = RealData(assumptions="the kernel")
    trained_for: ClassVar = TrainedFor(sizes=(48, 512))

    @field_validator("kernel", mode="before")
    @classmethod
    def _named_or_packed(cls, kernel: Any) -> str:
        return kernel_cleaning.named_or_packed(kernel, KERNELS)

    def unused(self) -> set[str]:
        return {"sigma", "angle"} if self.kernel not in KERNELS else set() if self.kernel == "motion" else {"angle"}

    def outside_training(self, H: Convolution) -> str | None:
        taps = self.taps()
        if taps.clip(max=0).sum() < -0.02:
            return "kernels with no negative values"
        return "blurs up to σ = 10" if kernel_cleaning.spread(taps) > 10.5 else None

    def check_size(self, size: int) -> None:
        if self.kernel not in KERNELS:
            kernel_cleaning.check_fits(self.taps(), size)

    def taps(self) -> np.ndarray:
        """The kernel, centred at [h // 2, w // 2]."""
        if self.kernel in KERNELS:
            return KERNELS[self.kernel](self.sigma, self.angle)
        return kernel_cleaning.cleaned(self.kernel).taps

    def notes(self) -> tuple[Note, ...]:
        return () if self.kernel in KERNELS else kernel_cleaning.cleaned(self.kernel).notes

    @property
    def margin(self) -> int:
        return max(self.taps().shape) + 8

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Convolution:
        return Convolution(response_of(self.taps(), shape), device)

    def inverse(self, H: Convolution, noise: float) -> LinearMap:
        """A Wiener filter."""
        ratio = (noise**2 + NOISE_FLOOR**2) / photo_spectrum(H.shape)
        wiener = H.response.conj() / (np.abs(H.response) ** 2 + ratio)
        return partial(filter_image, response=to_tensor(half(wiener), H.device))

    def picture(self, operator: Any, values: Tensor) -> Tensor:
        return values

    def describe(self, H: Convolution) -> str:
        if self.kernel in KERNELS:
            return f"{self.kernel} blur, σ = {self.sigma:g}"
        return "own kernel, {}×{}".format(*self.taps().shape)

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        sigma = math.exp(rng.uniform(math.log(0.5), math.log(10))) if rng.random() < 0.5 else rng.uniform(1.2, 3)
        kernel = str(rng.choice(["gaussian", "motion", "disc", "shaken"], p=[0.52, 0.1, 0.08, 0.3]))
        if kernel == "shaken":
            return cls(kernel=arrays.pack(shaken(rng.uniform(1, 7), rng, size)))
        return cls(sigma=sigma, kernel=kernel, angle=rng.uniform(0, 180))


def blur_of(task: Task) -> Deblur | None:
    """`task`, if its H is a blur and nothing else."""
    return task if isinstance(task, Deblur) else None
