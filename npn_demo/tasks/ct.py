"""CT. A simulation measures parallel rays at some of 180 angles, and a real scan brings its own geometry."""

from typing import ClassVar, Literal, Self

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from ..operators import HALF_TURN, LinearMap, Projections, Shape, Spread
from .base import Amount, RealData, Sizes, Task

FEWEST_VIEWS, MOST_VIEWS = 20, 150
"""The range that the shipped G was trained on."""
NEAREST_SOURCE = 1.2
"""The least distance of a fan's source that it was trained on, in widths of the image."""


class CT(Task):
    """CT: line integrals along parallel rays at some of 180 angles. y is (1, 1, angles, detectors).

    Args:
        mask: `limited-angle` for one arc, or `sparse-view` for angles all round.
        angles: How many angles, 20 to 150.

    Example:
        >>> experiment = npn.Experiment(npn.CT("sparse-view", angles=30))
    """

    name: Literal["ct"] = Field(default="ct", kw_only=True)
    mask: Literal["limited-angle", "sparse-view"] = Field(
        default="limited-angle",
        title="Mask",
        description="Which angles the scanner uses: one arc, or a few from all round.",
    )
    angles: int = Field(
        default=60,
        ge=FEWEST_VIEWS,
        le=MOST_VIEWS,
        title="Angles",
        description="How many directions the X-rays come from. More give a better image.",
    )

    title: ClassVar = "CT"
    family: ClassVar = "ct"
    designs: ClassVar = ("complement", "adjacent", "disjoint")
    space: ClassVar = "sinogram"
    scan: ClassVar = True
    non_negative: ClassVar = True
    default_p_ratio: ClassVar = 0.3
    sizes: ClassVar = Sizes(largest=256)
    amount_measured: ClassVar = Amount("angles", (20, 40, 60, 100, 150))
    real_data: ClassVar = RealData(kind="sinogram", assumptions="the angles, the axis and the geometry")

    def outside_training(self, H: Projections) -> str | None:
        spread = Spread.of(H.angles)
        if min(len(H.angles), round(spread.span)) < FEWEST_VIEWS:
            return f"at least {FEWEST_VIEWS} angles, over at least {FEWEST_VIEWS}°"
        if H.source is not None and H.source < NEAREST_SOURCE * H.shape[0]:
            return f"a source at least {NEAREST_SOURCE} widths of the image from the axis"
        return None

    @property
    def degrees(self) -> np.ndarray:
        spacing = 1.0 if self.mask == "limited-angle" else HALF_TURN / self.angles
        return np.rint(np.arange(self.angles) * spacing).astype(int)

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Projections:
        return Projections(self.degrees, shape[0], device)

    def inverse(self, H: Projections, noise: float) -> LinearMap:
        return H.filtered_back_projection()

    def picture(self, operator: Projections, values: Tensor) -> Tensor:
        return operator.sinogram(values) / (0.5 * operator.shape[0] ** 0.5)

    def picture_space(self, operator: Projections, x: Tensor) -> Tensor:
        return self.picture(operator, operator.A(x))[0]

    def describe(self, H: Projections) -> str:
        if H.source is None and len(H.angles) + len(H.missing) == HALF_TURN and (H.angles % 1 == 0).all():
            return f"{len(H.angles)} of {HALF_TURN} angles"
        return f"{len(H.angles)} {'angles' if H.source is None else 'fan-beam angles'} over {H.spread.span:.0f}°"

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        if rng.random() < 0.3:
            return cls(mask="sparse-view", angles=round(20 * 7.5 ** (rng.random() ** 1.5)))
        return cls(angles=round(rng.triangular(20, 60, 110) if rng.random() < 0.5 else rng.uniform(20, 150)))
