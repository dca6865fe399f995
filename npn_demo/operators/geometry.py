"""A CT scanner's geometry: the shape of its beam, and how its views cover the circle. Angles are in degrees."""

from typing import NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from ..core.errors import InputError
from ..core.settings import Settings

HALF_TURN = 180

# These three were chosen by hand.
_SAME = 0.02
"""Degrees. Views closer than this repeat one direction, and do not count towards the usual gap."""
_HOLE = 4
"""A gap of more than this many usual gaps is a missing wedge, not uneven sampling."""
_TAPER = 20.0
"""The degrees over which a fan's redundancy weights fade at the ends of an arc."""


class FanBeam(Settings):
    """A point source and a flat detector. The three lengths are in any one unit.

    Args:
        source_distance: From the source to the rotation axis.
        detector_distance: From the source to the detector.
        pitch: Between neighbouring detectors.

    Example:
        >>> source = npn.Source(measurement="sinogram.npy", geometry=npn.FanBeam(410.66, 553.74, 0.2))
    """

    source_distance: float = Field(gt=0)
    detector_distance: float = Field(gt=0)
    pitch: float = Field(gt=0)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.detector_distance < self.source_distance:
            raise InputError(
                f"The detector ({self.detector_distance:g}) is nearer to the source than the axis is "
                f"({self.source_distance:g}). Measure both distances from the source."
            )
        return self


def separation(a: np.ndarray, b: np.ndarray, period: int = HALF_TURN) -> np.ndarray:
    """The angle from each of `a` to each of `b`, the shorter way round."""
    return np.abs((np.subtract.outer(a, b) + period / 2) % period - period / 2)


def nearest_degree(angles: np.ndarray, period: int) -> np.ndarray:
    return np.floor(angles + 0.5).astype(int) % period


def shares(angles: np.ndarray) -> np.ndarray:
    """Each view's weight: 1 if no other is within a degree of it or of its opposite. Closer views share that."""
    return 1 / (1 - separation(angles, angles)).clip(0).sum(1)


class Spread(NamedTuple):
    """The distinct directions of some views, in order round the circle, from the end of the widest gap."""

    directions: np.ndarray
    """In rising order, so they may pass the period."""
    gaps: np.ndarray
    """From each direction to the next."""
    of_view: np.ndarray
    """The direction of each view."""
    step: float
    """The usual gap."""

    @classmethod
    def of(cls, angles: np.ndarray, period: int = HALF_TURN) -> "Spread":
        directions, index = np.unique(np.round(angles % period, 3) % period, return_inverse=True)
        gaps = np.diff(directions, append=directions[0] + period)
        first = (gaps.argmax() + 1) % len(gaps)
        directions, gaps = np.roll(directions, -first), np.roll(gaps, -first)
        inner = gaps[:-1][gaps[:-1] > _SAME]
        step = float(np.quantile(inner, 0.7, method="lower")) if len(inner) else 1.0
        return cls(directions + period * (directions < directions[0]), gaps, (index - first) % len(gaps), step)

    @property
    def holes(self) -> np.ndarray:
        """Which gaps are missing wedges."""
        return self.gaps > _HOLE * self.step

    @property
    def is_arc(self) -> bool:
        """Whether the views leave a missing wedge."""
        return bool(self.holes[-1])

    @property
    def span(self) -> float:
        """The degrees that the views cover."""
        return float(np.where(self.holes, self.step, self.gaps).sum())

    @property
    def middle(self) -> float:
        return float(self.directions[0] + self.directions[-1]) / 2

    def sides(self) -> np.ndarray:
        """The gap before and after each view, (2, views). A hole counts as one step."""
        gaps = np.where(self.holes, self.step, self.gaps)
        return np.stack([np.roll(gaps, 1), gaps])[:, self.of_view]

    def repeats(self) -> np.ndarray:
        """For each view, how many have its direction."""
        return np.bincount(self.of_view)[self.of_view]


def redundancy_weights(angles: np.ndarray, fan: np.ndarray) -> np.ndarray:
    """For each ray of a fan, (views, detectors), its share of a line that the opposite side may measure too.

    As Parker's weights do, they fade towards the ends of an arc, so that the ramp filter meets no step.
    """
    spread = Spread.of(angles, 2 * HALF_TURN)
    if not spread.is_arc:
        return np.full((len(angles), len(fan)), 0.5)
    starts = spread.directions[np.roll(spread.holes, 1)] - spread.step / 2
    lengths = spread.directions[spread.holes] + spread.step / 2 - starts

    def presence(theta: np.ndarray) -> np.ndarray:
        along = ((theta - start) % 360 for start in starts)
        depth = np.max([np.minimum(far, length - far) for far, length in zip(along, lengths, strict=True)], axis=0)
        return np.sin(np.pi / 2 * (depth / _TAPER).clip(0, 1)) ** 2

    own = presence(angles[:, None]) + 1e-9
    return own / (own + presence(angles[:, None] + HALF_TURN - 2 * np.rad2deg(fan)))
