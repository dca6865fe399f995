"""What the views say about their own geometry.

The k-th moment of a parallel view is a sum of waves in the angle, of orders k, k − 2, … (Helgason and Ludwig). So the
centres of mass trace a sinusoid about the rotation axis, and wrong angles leave a misfit.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.ndimage import median_filter

from ...operators import Spread, separation
from .sinogram import Sinogram

_ORDERS = 8
_FEWEST = 6
_DETECTORS = 96
_AIR = 0.03
_HAZE = 0.005
_BIAS = 5e-4
"""How far a real view's centre of mass strays, by beam hardening and scatter, as a share of the detector."""


class Axis(NamedTuple):
    position: float
    """In detectors, from 0."""
    error: float
    """How far off it may be."""


def _parallel(scan: Sinogram, axis: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Views, each ray's distance from the axis, and angles in radians. Of a fan, those that its rays fill wholly.

    The values are per detector, so that their sums are integrals.
    """
    offsets = np.arange(scan.detectors) - axis
    if scan.source is None:
        return scan.views, offsets, np.deg2rad(scan.angles)
    fan, spread = np.arctan(offsets / scan.source), Spread.of(scan.angles, 360)
    wanted = scan.angles[:, None] + np.rad2deg(fan)
    rays = zip(wanted.T, scan.views.T, strict=True)
    views = np.stack([np.interp(where, scan.angles, values, period=360) for where, values in rays], axis=1)
    seen = scan.views.max(0) > 0.1 * scan.views.max()
    start = spread.directions[0]
    in_hole = spread.holes[np.searchsorted(spread.directions, (wanted[:, seen] - start) % 360 + start, "right") - 1]
    whole = ~in_hole.any(1)
    return views[whole] * np.cos(fan) ** 3, scan.source * np.sin(fan), np.deg2rad(scan.angles[whole])


def _waves(theta: np.ndarray, order: int) -> np.ndarray:
    orders = np.arange(order, -1, -2)
    return np.hstack([np.cos(np.outer(theta, orders)), np.sin(np.outer(theta, orders[orders > 0]))])


def _shares(views: np.ndarray) -> np.ndarray:
    mass = views.sum(1, keepdims=True)
    return views / np.where(mass > 0, mass, math.inf)


def axis_by_mass(scan: Sinogram) -> Axis:
    """On a short arc, a shift of the axis looks much like a shift of the object, and the error is large."""
    axis, error = (scan.detectors - 1) / 2, math.inf
    for _ in range(1 if scan.source is None else 3):
        views, offsets, theta = _parallel(scan, axis)
        if len(theta) < _FEWEST:
            return Axis((scan.detectors - 1) / 2, math.inf)
        centres, model = _shares(views) @ offsets, np.column_stack([np.ones_like(theta), _waves(theta, 1)])
        solve = np.linalg.pinv(model)
        scatter = (centres - model @ (solve @ centres)).std()
        error = 3 * scatter * np.linalg.norm(solve[0]) + _BIAS * scan.detectors * np.abs(solve[0]).sum()
        axis = float(np.clip(axis + solve[0] @ centres, 0, scan.detectors - 1))
    return Axis(axis, float(error))


def axis_by_opposites(scan: Sinogram) -> Axis:
    """Where views best match their opposites mirrored. It does not need the whole object in view."""
    from scipy.signal import correlate  # it takes a second to load, which the page's start would wait for

    apart = separation(scan.angles[:: -(-len(scan.angles) // 64)] + 180, scan.angles, 360)
    if apart.min() > 3.1:
        return Axis((scan.detectors - 1) / 2, math.inf)
    chosen = apart.min(1) <= apart.min() + 0.01
    firsts, seconds = scan.views[:: -(-len(scan.angles) // 64)][chosen], scan.views[apart.argmin(1)[chosen]]
    if scan.source is not None and len(firsts) > _FEWEST:
        firsts = seconds = scan.views.mean(0, keepdims=True)  # a fan's opposite rays are spread over the turn
    ones = np.ones(scan.detectors)
    energy = sum(correlate(a**2, ones) + correlate(ones, b[::-1] ** 2) for a, b in zip(firsts, seconds, strict=True))
    unlike = energy - 2 * sum(correlate(a, b[::-1]) for a, b in zip(firsts, seconds, strict=True))
    cost, edge = unlike / (energy + 1e-3 * np.max(energy)), scan.detectors // 2
    best = edge + int(np.argmin(cost[edge:-edge]))
    before, here, after = cost[best - 1 : best + 2]
    return Axis((best + float(np.clip((before - after) / (2 * (before + after - 2 * here) + 1e-30), -1, 1))) / 2, 0.25)


def without_haze(scan: Sinogram) -> Sinogram:
    """A beam that has moved since its flat field leaves the air uneven, which outweighs a thin object's moments.

    The air's dip below zero, or its level at the ends, shows by how much. Whatever lies as low is taken for air.
    """
    profile = median_filter(scan.views.mean(0), 9, mode="mirror")
    # An object may touch the ends too, but only in some views.
    ends = np.median([scan.views[:, :3].mean(1), scan.views[:, -3:].mean(1)], axis=1)
    dip = max(-profile.min(), ends.max() / 2)
    if not _HAZE < dip / scan.views.max() < 10 * _HAZE:
        return scan
    return replace(scan, views=(scan.views - 3 * dip).clip(0))


def coarse(scan: Sinogram) -> Sinogram:
    """With as many detectors as low moments need."""
    return without_haze(scan).binned(max(1, scan.detectors // _DETECTORS))


def misfit(scan: Sinogram) -> float:
    """What no object at these angles explains of the views' moments, as a share of the mass. NaN from too few."""
    views, offsets, theta = _parallel(scan, axis_by_mass(scan).position)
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


def misfit_at(scan: Sinogram, angles: np.ndarray) -> float:
    """For a fan, with its source on whichever side fits better."""
    scan = replace(scan, angles=angles)
    return misfit(scan) if scan.source is None else min(misfit(scan), misfit(scan.from_behind()))
