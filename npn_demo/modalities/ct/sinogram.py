"""`Sinogram`, and what its views show of their geometry: whether they fit their angles, and the rotation axis.

The k-th moment of a parallel view is a sum of waves in the angle, of orders k, k − 2, … (Helgason and Ludwig). So the
centres of mass trace a sinusoid about the rotation axis, and wrong angles leave a misfit.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.ndimage import median_filter

from ...operators import Spread, separation

# All of these were chosen by hand.
_ORDERS = 8
"""The highest moment that is checked."""
_FEWEST = 6
"""Views, below which nothing is concluded."""
_DETECTORS = 96
"""Enough for moments of these orders. More are binned."""
_AIR = 0.03
"""A detector that never reaches this share of the peak sees only air."""
_HAZE = 0.005
"""Uneven air is removed if it lies between this share of the peak and ten times that."""
_BIAS = 5e-4
"""How far a real view's centre of mass strays, by beam hardening and scatter, as a share of the detector."""


@dataclass(frozen=True)
class Sinogram:
    """One slice's views, with their geometry."""

    views: np.ndarray
    """(views, detectors)."""
    angles: np.ndarray
    """In degrees."""
    source: float | None = None
    """A fan's distance from the axis, in the detectors' spacing there. Negative if the source is above at 0°."""

    @property
    def detectors(self) -> int:
        return self.views.shape[1]

    def binned(self, width: int) -> "Sinogram":
        """Average each `width` detectors. Any that are left over are dropped."""
        whole = self.views[:, : self.detectors // width * width]
        return Sinogram(whole.reshape(len(whole), -1, width).mean(2), self.angles, self.source and self.source / width)

    def from_behind(self) -> "Sinogram":
        """The same views, with the source and the detector swapped."""
        return replace(self, source=self.source and -self.source)


class Axis(NamedTuple):
    position: float
    """In detectors, from 0."""
    error: float
    """How far off it may be."""


def _parallel(sinogram: Sinogram, axis: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The views rebinned to parallel rays, each ray's distance from the axis, and the angles in radians.

    Of a fan, only the views that its rays fill wholly are kept. Values are per detector, so their sums are integrals.
    """
    offsets = np.arange(sinogram.detectors) - axis
    if sinogram.source is None:
        return sinogram.views, offsets, np.deg2rad(sinogram.angles)
    fan, spread = np.arctan(offsets / sinogram.source), Spread.of(sinogram.angles, 360)
    wanted = sinogram.angles[:, None] + np.rad2deg(fan)
    rays = zip(wanted.T, sinogram.views.T, strict=True)
    views = np.stack([np.interp(where, sinogram.angles, values, period=360) for where, values in rays], axis=1)
    seen = sinogram.views.max(0) > 0.1 * sinogram.views.max()
    start = spread.directions[0]
    in_hole = spread.holes[np.searchsorted(spread.directions, (wanted[:, seen] - start) % 360 + start, "right") - 1]
    whole = ~in_hole.any(1)
    return views[whole] * np.cos(fan) ** 3, sinogram.source * np.sin(fan), np.deg2rad(sinogram.angles[whole])


def _waves(theta: np.ndarray, order: int) -> np.ndarray:
    orders = np.arange(order, -1, -2)
    return np.hstack([np.cos(np.outer(theta, orders)), np.sin(np.outer(theta, orders[orders > 0]))])


def _shares(views: np.ndarray) -> np.ndarray:
    mass = views.sum(1, keepdims=True)
    return views / np.where(mass > 0, mass, math.inf)


def axis_by_mass(sinogram: Sinogram) -> Axis:
    """The axis about which the views' centres of mass swing. On a short arc its error is large."""
    axis, error = (sinogram.detectors - 1) / 2, math.inf
    for _ in range(1 if sinogram.source is None else 3):
        views, offsets, theta = _parallel(sinogram, axis)
        if len(theta) < _FEWEST:
            return Axis((sinogram.detectors - 1) / 2, math.inf)
        centres, model = _shares(views) @ offsets, np.column_stack([np.ones_like(theta), _waves(theta, 1)])
        solve = np.linalg.pinv(model)
        scatter = (centres - model @ (solve @ centres)).std()
        error = 3 * scatter * np.linalg.norm(solve[0]) + _BIAS * sinogram.detectors * np.abs(solve[0]).sum()
        axis = float(np.clip(axis + solve[0] @ centres, 0, sinogram.detectors - 1))
    return Axis(axis, float(error))


def axis_by_opposites(sinogram: Sinogram) -> Axis:
    """The axis about which views best mirror their opposites. It does not need the whole object in view."""
    from scipy.signal import correlate  # it takes a second to load, which the page's start would wait for

    apart = separation(sinogram.angles[:: -(-len(sinogram.angles) // 64)] + 180, sinogram.angles, 360)
    if apart.min() > 3.1:
        return Axis((sinogram.detectors - 1) / 2, math.inf)
    chosen = apart.min(1) <= apart.min() + 0.01
    firsts, seconds = sinogram.views[:: -(-len(sinogram.angles) // 64)][chosen], sinogram.views[apart.argmin(1)[chosen]]
    if sinogram.source is not None and len(firsts) > _FEWEST:
        firsts = seconds = sinogram.views.mean(0, keepdims=True)  # a fan's opposite rays are spread over the turn
    ones = np.ones(sinogram.detectors)
    energy = sum(correlate(a**2, ones) + correlate(ones, b[::-1] ** 2) for a, b in zip(firsts, seconds, strict=True))
    unlike = energy - 2 * sum(correlate(a, b[::-1]) for a, b in zip(firsts, seconds, strict=True))
    cost, edge = unlike / (energy + 1e-3 * np.max(energy)), sinogram.detectors // 2
    best = edge + int(np.argmin(cost[edge:-edge]))
    before, here, after = cost[best - 1 : best + 2]
    return Axis((best + float(np.clip((before - after) / (2 * (before + after - 2 * here) + 1e-30), -1, 1))) / 2, 0.25)


def opposites_agree(sinogram: Sinogram, axis: Axis) -> bool:
    """Whether opposite views confirm, to within a detector, an axis that was found by mass."""
    other = axis_by_opposites(sinogram)
    return max(axis.error, other.error, abs(other.position - axis.position)) < 1


def without_haze(sinogram: Sinogram) -> Sinogram:
    """Remove uneven air, which a beam leaves if it has moved since its flat field. It outweighs a thin object.

    The air's dip below zero, or its level at the ends, shows how uneven it is. Whatever lies as low is taken for air.
    """
    profile = median_filter(sinogram.views.mean(0), 9, mode="mirror")
    # An object may touch the ends too, but only in some views.
    ends = np.median([sinogram.views[:, :3].mean(1), sinogram.views[:, -3:].mean(1)], axis=1)
    dip = max(-profile.min(), ends.max() / 2)
    if not _HAZE < dip / sinogram.views.max() < 10 * _HAZE:
        return sinogram
    return replace(sinogram, views=(sinogram.views - 3 * dip).clip(0))


def coarse(sinogram: Sinogram) -> Sinogram:
    """The sinogram without haze, binned to as few detectors as low moments need."""
    return without_haze(sinogram).binned(max(1, sinogram.detectors // _DETECTORS))


def misfit(sinogram: Sinogram) -> float:
    """What no object at these angles explains of the views' moments, as a share of the mass. NaN from too few."""
    views, offsets, theta = _parallel(sinogram, axis_by_mass(sinogram).position)
    if len(theta) < _FEWEST:
        return math.nan
    orders = min(_ORDERS, len(theta) // 3)
    # The air beyond the object would add nothing but its noise.
    covered = np.flatnonzero(views.max(0) >= min(_AIR * views.max(), views.max()))
    inside = slice(max(covered[0] - 3, 0), covered[-1] + 4)
    moments = _shares(views[:, inside]) @ chebvander(offsets[inside] / np.abs(offsets[inside]).max(), orders)
    left, freedom = 0.0, 0
    for order in range(1, orders + 1):
        waves = _waves(theta, order)
        left += np.square(moments[:, order] - waves @ np.linalg.lstsq(waves, moments[:, order])[0]).sum()
        freedom += len(theta) - order - 1
    return math.sqrt(left / freedom) + 1e-5


def misfit_at(sinogram: Sinogram, angles: np.ndarray) -> float:
    """`misfit` at other angles. A fan's source is put on whichever side fits better."""
    sinogram = replace(sinogram, angles=angles)
    return misfit(sinogram) if sinogram.source is None else min(misfit(sinogram), misfit(sinogram.from_behind()))
