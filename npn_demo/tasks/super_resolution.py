"""Super-resolution: a blur, then every factor-th pixel."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from ..core.device import to_tensor
from ..core.notes import Note
from ..operators import NOISE_FLOOR, Decimation, LinearMap, Shape, filter_image, photo_spectrum
from ..operators.convolution import fold, half, response_of, zero_stuff
from . import arrays, kernel_fit, kernels
from .base import Amount, RealData, Task, TrainedFor
from .kernels import REDUCTIONS, shaken, stretched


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
    kernel: str = arrays.array_field(REDUCTIONS, "Kernel", "How the photo was made small. Most programs use bicubic.")

    title: ClassVar = "Super-resolution"
    family: ClassVar = "photos"
    photographic: ClassVar = True
    amount_measured: ClassVar = Amount("factor", (4, 3, 2))
    real_data: ClassVar = RealData(assumptions="the kernel and the factor", settings={"kernel": "bicubic"})
    trained_for: ClassVar = TrainedFor(sizes=(48, 512))

    @field_validator("kernel", mode="before")
    @classmethod
    def _named_or_packed(cls, kernel: Any) -> str:
        return kernels.named_or_packed(kernel, REDUCTIONS)

    def outside_training(self, H: Decimation) -> str | None:
        wide = self.kernel not in REDUCTIONS and kernels.spread(self.taps()) > 1.25 * self.factor
        return f"kernels up to σ = {1.25 * self.factor:g} at this factor" if wide else None

    def check_size(self, size: int) -> None:
        if self.kernel not in REDUCTIONS:
            kernels.check_fits(self.taps(), size)

    def taps(self) -> np.ndarray:
        """The kernel on the large image's grid, centred at [h // 2, w // 2]."""
        if self.kernel in REDUCTIONS:
            return REDUCTIONS[self.kernel](self.factor)
        return kernels.cleaned(self.kernel).taps

    def notes(self) -> tuple[Note, ...]:
        return () if self.kernel in REDUCTIONS else kernels.cleaned(self.kernel).notes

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

    def fitted_to(self, y: np.ndarray, gain: np.ndarray, noise: float) -> tuple[Self, tuple[Note, ...]]:
        return self, (kernel_fit.TOO_SHARP(),) if kernel_fit.is_too_sharp(y, gain, noise) else ()

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        factor = int(rng.choice([2, 3, 4], p=[0.15, 0.15, 0.7]))
        kernel = str(rng.choice(["gaussian", "bicubic", "box", "own"], p=[0.3, 0.55, 0.07, 0.08]))
        if kernel == "own":
            sigma = factor * rng.uniform(0.25, 0.85)
            kernel = arrays.pack(stretched(sigma, rng) if rng.random() < 0.7 else shaken(sigma, rng, size))
        return cls(factor=factor, kernel=kernel)
