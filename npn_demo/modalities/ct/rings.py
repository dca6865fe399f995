"""Remove rings. A detector that reads a little high or low leaves a stripe in the sinogram, and a ring in the image.

Each detector's values are sorted, and averaged in a few bands. The object then varies smoothly from one detector to
the next, and a stripe does not.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.ndimage import gaussian_filter1d, median_filter
from scipy.sparse.linalg import spsolve

from ...operators import Spread
from .sinogram import Sinogram

_LEAST_SPAN, _FEWEST_VIEWS = 120, 40
"""Over a shorter arc, a small part of the object near the axis stays on one detector too."""
_BANDS, _WIDEST = 9, 3
"""Bands of sorted values, and detectors in the widest stripe. Chosen by hand."""
_STRONGEST = 0.05
"""As a share of the sinogram's range. Anything stronger is a dead detector, or the object."""


def can_tell(angles: np.ndarray) -> bool:
    """Whether these views can tell a stripe from the object."""
    return len(angles) >= _FEWEST_VIEWS and Spread.of(angles).span >= _LEAST_SPAN


def without_rings(sinogram: Sinogram, axis: float) -> Sinogram:
    """Line integrals less their stripes. A scan that has none stays nearly as it is."""
    count, order = len(sinogram.views), sinogram.views.argsort(axis=0)
    ranked = np.take_along_axis(sinogram.views, order, axis=0)
    bands = np.stack([part.mean(0) for part in np.array_split(ranked, _BANDS)])
    # Differences of so high an order hold next to nothing of the object. 924 is their gain on white noise.
    usual, most = np.median(np.abs(np.median(np.diff(bands, 6), axis=0))) / 0.6745 / 924**0.5, np.ptp(bands)
    stripes = _lone(_strong(bands, 4 * usual + 0.002 * most), axis).clip(-_STRONGEST * most, _STRONGEST * most)
    if usual > 1e-6 * most:
        stripes += [_faint(bends, usual) for bends in _in_most(np.diff(bands - stripes, 2))]
    places = (np.arange(count) + 0.5) * _BANDS / count - 0.5
    weights = np.stack([np.interp(places, np.arange(_BANDS), band) for band in np.eye(_BANDS)], axis=1)
    views = np.empty_like(ranked)
    np.put_along_axis(views, order, ranked - weights @ stripes, axis=0)
    return replace(sinogram, views=views)


def _in_most(bands: np.ndarray) -> np.ndarray:
    """The median over neighbouring bands: what most of them have in common."""
    return median_filter(bands, (7, 1), mode="reflect")


def _strong(bands: np.ndarray, least: float) -> np.ndarray:
    """Strong stripes: a step that a like step undoes a few detectors on. An object's edge has other steps beside it."""
    steps = np.diff(bands)
    steps = _in_most(steps - median_filter(steps, (1, 9), mode="nearest"))
    floor, stripes = (3 * median_filter(np.abs(steps), (1, 9), mode="nearest")).clip(least), np.zeros_like(bands)
    for width in range(_WIDEST, 0, -1):
        up, down = steps[:, :-width], -steps[:, width:]
        found = (np.abs(up - down) < 0.3 * np.abs(up + down)) & (np.abs(up + down) > 2 * floor[:, :-width])
        rows, columns = np.nonzero(found & (found.mean(0) > 0.5))
        for offset in range(1, width + 1):
            stripes[rows, columns + offset] = (up + down)[rows, columns] / 2
    return stripes


def _faint(bends: np.ndarray, usual: float) -> np.ndarray:
    """The likeliest white stripes of the `usual` size, given one band's second differences.

    Those count for less where they are large or smooth, and so are the object's.
    """
    smooth = gaussian_filter1d(gaussian_filter1d(bends, 2) ** 2, 2)
    doubt = (0.1 * usual) ** 2 + 9 * smooth + (np.abs(bends) - 8 * usual).clip(0) ** 2
    bend = scipy.sparse.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(len(bends), len(bends) + 2))
    weighted = bend.T @ scipy.sparse.diags_array(usual**2 / doubt)
    stripes = spsolve((weighted @ bend + scipy.sparse.eye_array(len(bends) + 2)).tocsc(), weighted @ bends)
    return stripes.clip(-4 * usual, 4 * usual)


def _lone(stripes: np.ndarray, axis: float) -> np.ndarray:
    """Drop the stripes that have a twin across the axis, as the wall of a centred pipe does, or a wire on the axis."""
    detectors = np.arange(stripes.shape[1])
    opposite = [np.rint(2 * axis - detectors + step).astype(int).clip(0, detectors[-1]) for step in (-1, 0, 1)]
    twin = np.max([stripes[:, other] * np.sign(stripes) for other in opposite], axis=0)
    return np.where(twin > 0.5 * np.abs(stripes), 0, stripes)
