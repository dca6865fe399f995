"""Deblurring: the image convolved with a kernel."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field, field_validator
from torch import Tensor

from ..core.device import to_tensor
from ..core.errors import InputError
from ..core.notes import Note, NoteKind
from ..operators import NOISE_FLOOR, Convolution, LinearMap, Shape, filter_image, half, photo_spectrum, response_of
from . import arrays, kernel_fit, kernels
from .base import Amount, RealData, Task, TrainedFor
from .kernels import KERNELS

_TURNS: tuple[tuple[Callable[[np.ndarray], np.ndarray], str, str], ...] = (
    (np.transpose, "transposed", "transposed and turned by 180°"),
    (np.flipud, "upside down", "mirrored from left to right"),
    (np.rot90, "turned by 90° to the left", "turned by 90° to the right"),
)
"""The ways to lay a kernel down that change its spectrum, each with its name and that of its half turn."""

_TURNED = NoteKind("Used the kernel {how}, since it clearly fits the photo better that way.")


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
        return kernels.named_or_packed(kernel, KERNELS)

    def unused(self) -> set[str]:
        return {"sigma", "angle"} if self.kernel not in KERNELS else set() if self.kernel == "motion" else {"angle"}

    def outside_training(self, H: Convolution) -> str | None:
        taps = self.taps()
        if taps.clip(max=0).sum() < -0.02:
            return "kernels with no negative values"
        return "blurs up to σ = 10" if kernels.spread(taps) > 10.5 else None

    def check_size(self, size: int) -> None:
        if self.kernel not in KERNELS:
            kernels.check_fits(self.taps(), size)

    def taps(self) -> np.ndarray:
        """The kernel, centred at [h // 2, w // 2]."""
        if self.kernel in KERNELS:
            return KERNELS[self.kernel](self.sigma, self.angle)
        return kernels.cleaned(self.kernel).taps

    def notes(self) -> tuple[Note, ...]:
        return () if self.kernel in KERNELS else kernels.cleaned(self.kernel).notes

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

    def fitted_to(self, y: np.ndarray, gain: np.ndarray, noise: float) -> tuple[Self, tuple[Note, ...]]:
        """A user's kernel is turned or flipped, if it then clearly fits the photo better."""
        misfits = kernel_fit.misses_troughs(y, gain, noise)
        as_given = self, (kernel_fit.TOO_WIDE(),) if misfits else ()
        if self.kernel in KERNELS:
            if "sigma" not in self.model_fields_set:
                self._check_assumed(y, noise, misfits)
            return as_given
        # Odd sides keep the centre in its place when the kernel turns.
        taps = np.pad(taps := self.taps(), [(0, 1 - side % 2) for side in taps.shape])
        for turn, name, opposite in _TURNS if misfits else ((np.asarray, "", "turned by 180°"),):
            response = response_of(turned := turn(taps), y.shape)
            if misfits and not kernel_fit.has_troughs(y, np.abs(response) ** 2, noise):
                continue
            if kernel_fit.is_turned(y, response, noise, clearly=not misfits):
                turned, name = np.flip(turned), opposite
            if name:
                return self.replace(kernel=turned), (_TURNED(how=name),)
        return as_given

    def _check_assumed(self, y: np.ndarray, noise: float, misfits: bool) -> None:
        """Refuse a default blur that would make the photo worse.

        On sample photos, the default Gaussian did harm where their own was under three quarters as wide. The estimate
        of that width runs high, so with other evidence any narrower one counts.
        """
        width = kernel_fit.gaussian_width(y, noise, self.sigma)
        if self.kernel == "gaussian" and width >= self.sigma * (1 if misfits else 0.75):
            return
        if self.kernel == "gaussian" or misfits:
            raise InputError(
                f"The photo does not show the default blur ({self.kernel}, σ = {self.sigma:g}), and undoing that "
                "blur would make it worse. Give the photo's own kernel, or set sigma. For a photo that is only a "
                f"little soft, try sigma {max(0.5, 0.8 * width):.1f}."
            )

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        sigma = math.exp(rng.uniform(math.log(0.5), math.log(10))) if rng.random() < 0.5 else rng.uniform(1.2, 3)
        kernel = str(rng.choice(["gaussian", "motion", "disc", "shaken"], p=[0.52, 0.1, 0.08, 0.3]))
        if kernel == "shaken":
            return cls(kernel=arrays.pack(kernels.shaken(rng.uniform(1, 7), rng, size)))
        return cls(sigma=sigma, kernel=kernel, angle=rng.uniform(0, 180))
