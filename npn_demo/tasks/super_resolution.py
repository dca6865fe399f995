"""Super-resolution: a blur, then every factor-th pixel."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from ..core.device import to_tensor
from ..operators import Decimation, LinearMap, Shape
from ..operators.base import filter_image
from ..operators.convolution import fold, half, response_of, zero_stuff
from . import arrays, own_kernel
from .base import Task
from .kernels import REDUCTIONS, shaken, stretched
from .wiener import NOISE_FLOOR, photo_spectrum


class SuperResolution(Task):
    """Super-resolution: a blur, then every factor-th pixel. y is (1, C, ⌈H / factor⌉, ⌈W / factor⌉).

    Args:
        factor: 2 to 4.
        kernel: `gaussian` (σ = factor / 2), `bicubic`, `box`, or an array (h, w) on the large image's grid.

    Example:
        >>> experiment = npn.Experiment(npn.SuperResolution(2, "bicubic"))
    """

    name: Literal["super-resolution"] = Field(default="super-resolution", kw_only=True)
    factor: int = Field(
        default=4, ge=2, le=4, title="Factor", description="How many times smaller the measured photo is."
    )
    kernel: str = Field(
        default="gaussian",
        title="Kernel",
        description="How the photo was made small. Most programs use bicubic.",
        json_schema_extra={"choices": [*REDUCTIONS]},
    )

    title: ClassVar = "Super-resolution"
    family: ClassVar = "photos"
    designs: ClassVar = ("complement", "principal", "smooth")
    amount_setting: ClassVar = "factor"
    amount_ladder: ClassVar = (4, 3, 2)
    space: ClassVar = "spectrum"
    photographic: ClassVar = True
    trained_sizes: ClassVar = (48, 512)
    assumptions: ClassVar = "the kernel and the factor"
    for_real: ClassVar = {"kernel": "bicubic"}

    @field_validator("kernel", mode="before")
    @classmethod
    def _named_or_packed(cls, kernel: Any) -> str:
        return own_kernel.named_or_packed(kernel, REDUCTIONS)

    def outside_training(self, H: Decimation) -> str | None:
        wide = self.kernel not in REDUCTIONS and own_kernel.spread(self.taps()) > 1.25 * self.factor
        return f"kernels up to σ = {1.25 * self.factor:g} at this factor" if wide else None

    def check_size(self, size: int) -> None:
        if self.kernel not in REDUCTIONS:
            own_kernel.check_fits(self.taps(), size)

    def taps(self) -> np.ndarray:
        if self.kernel in REDUCTIONS:
            return REDUCTIONS[self.kernel](self.factor)
        return own_kernel.mended(self.kernel).taps

    def notes(self) -> tuple[str, ...]:
        return () if self.kernel in REDUCTIONS else own_kernel.mended(self.kernel).notes

    @property
    def enlargement(self) -> int:
        return self.factor

    @property
    def margin(self) -> int:
        return max(6, max(self.taps().shape) // self.factor) + 8

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Decimation:
        return Decimation(self.taps(), self.factor, shape, device)

    def inverse(self, H: Decimation, noise: float) -> LinearMap:
        """Wiener interpolation, on the next grid that the factor divides."""
        grid = (H.small[0] * self.factor, H.small[1] * self.factor)
        response, power = response_of(H.kernel, grid), photo_spectrum(grid)
        seen = fold(power * np.abs(response) ** 2, self.factor) + noise**2 + NOISE_FLOOR**2
        wiener = to_tensor(half(power * response.conj() / np.tile(seen, (self.factor, self.factor))), H.device)
        return lambda y: filter_image(zero_stuff(y, self.factor, grid), wiener)[..., : H.shape[0], : H.shape[1]]

    def picture(self, operator: Any, values: Tensor) -> Tensor:
        return values

    def describe(self, H: Decimation) -> str:
        return self.describe_photo(H, H.small)

    def describe_photo(self, H: Decimation, shape: Shape) -> str:
        kernel = "" if self.kernel == "gaussian" else f" {self.kernel}" if self.kernel in REDUCTIONS else " own kernel"
        return f"×{self.factor}{kernel}, {shape[1]}×{shape[0]} pixels"

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        factor = int(rng.choice([2, 3, 4], p=[0.15, 0.15, 0.7]))
        kernel = str(rng.choice([*REDUCTIONS, "own"], p=[0.3, 0.55, 0.07, 0.08]))
        if kernel == "own":
            sigma = factor * rng.uniform(0.25, 0.85)
            kernel = arrays.pack(stretched(sigma, rng) if rng.random() < 0.7 else shaken(sigma, rng, size))
        return cls(factor=factor, kernel=kernel)
