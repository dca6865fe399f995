"""Parallel-beam CT: some of 180 projections, one degree apart."""

from typing import ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from ..device import to_tensor
from ..operators import LinearMap, Projections, Shape
from ..operators.radon import ANGLES, ramp_filter
from .base import Task


class CT(Task):
    name: Literal["ct"] = Field(default="ct", kw_only=True)
    mask: Literal["limited-angle", "sparse-view"] = Field(
        default="limited-angle", title="Mask", description="One arc of views, or views spread all round."
    )
    angles: int = Field(
        default=60, ge=20, le=150, title="Angles", description="How many of the 180 views are measured."
    )

    title: ClassVar = "CT"
    family: ClassVar = "ct"
    designs: ClassVar = ("complement", "adjacent", "disjoint")
    space: ClassVar = "sinogram"
    scan: ClassVar = True
    largest_size: ClassVar = 256
    default_p_ratio: ClassVar = 0.3

    @property
    def spacing(self) -> float:
        """Degrees between measured views."""
        return 1.0 if self.mask == "limited-angle" else ANGLES / self.angles

    def outside_training(self, H: Projections) -> str | None:
        return None if np.array_equal(H.angles, self.degrees) else "an arc from 0° or evenly spread views, 20 to 150"

    @property
    def degrees(self) -> np.ndarray:
        return np.rint(np.arange(self.angles) * self.spacing).astype(int)

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Projections:
        return Projections(self.degrees, shape[0], device)

    def inverse(self, H: Projections, noise: float) -> LinearMap:
        """Filtered back-projection. The ramp levels off where neighbouring views no longer overlap."""
        ramp = to_tensor(ramp_filter(H.shape[0], self.spacing, cap=1.0), H.home)
        return lambda y: H.A_adjoint(y @ ramp)

    def picture(self, operator: Projections, values: Tensor) -> Tensor:
        """The sinogram, one row for each of the 180 angles."""
        sinogram = values.new_zeros(len(values), 1, ANGLES, values.shape[-1])
        sinogram[:, :, operator.angles.tolist()] = values
        return sinogram / (0.5 * operator.shape[0] ** 0.5)

    def describe(self, H: Projections) -> str:
        return f"{len(H.angles)} of {ANGLES} views"

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        if rng.random() < 0.3:
            return cls(mask="sparse-view", angles=round(20 * 7.5 ** (rng.random() ** 1.5)))
        return cls(angles=round(rng.triangular(20, 60, 110) if rng.random() < 0.5 else rng.uniform(20, 150)))
