"""Designs that rank the unmeasured frequencies or angles and keep the best p."""

import math

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter

from ..errors import InputError
from ..operators import Convolution, Decimation, MaskedFourier, Operator, Projections
from ..operators.fourier import frequencies, lowest
from ..operators.radon import ANGLES, detector_count

NEAR_NULL = 0.1
"""A direction counts as unmeasured if H passes less than this share of its greatest gain."""


def unmeasured_frequencies(H: Operator) -> np.ndarray:
    """On centred k-space."""
    if isinstance(H, MaskedFourier):
        return ~H.samples
    blur = H.blur if isinstance(H, Decimation) else H
    assert isinstance(blur, Convolution)
    gain = np.fft.fftshift(np.abs(blur.response))
    return gain < NEAR_NULL * gain.max()


def by_frequency(H: Operator, score: np.ndarray, rows: int) -> Operator:
    """S that measures the `rows` unmeasured frequencies of lowest `score`."""
    chosen = lowest(score, unmeasured_frequencies(H), rows)
    if isinstance(H, MaskedFourier):
        return MaskedFourier(chosen, H.home)
    return Convolution(np.fft.ifftshift(chosen).astype(float), H.home, rows=int(chosen.sum()))


def roughness(H: Operator) -> np.ndarray:
    """The eigenvalue of the periodic grid's Laplacian at each frequency."""
    rows, columns = frequencies(H.shape)
    return 4 * np.sin(np.pi * rows / H.shape[0]) ** 2 + 4 * np.sin(np.pi * columns / H.shape[1]) ** 2


def by_distance(H: Operator, rows: int, nearest: bool) -> Operator:
    """S on the frequencies or angles nearest to the measured ones, or farthest from them."""
    sign = 1 if nearest else -1
    if isinstance(H, Projections):
        missing = np.setdiff1d(np.arange(ANGLES), H.angles)
        gap = np.abs((missing[:, None] - H.angles + ANGLES // 2) % ANGLES - ANGLES // 2).min(axis=1)
        # Ties go round the half circle in golden-ratio steps, so that sparse views get an evenly spread S.
        order = np.lexsort((missing * 0.618034 % 1, sign * gap))
        count = max(1, round(rows / detector_count(H.shape[0])))
        return Projections(np.sort(missing[order[:count]]), H.shape[0], H.home)
    if not isinstance(H, MaskedFourier):
        raise InputError("Adjacent and disjoint designs need k-space or a sinogram.")
    # Distance to the nearest sample decides, and the density of samples around breaks ties. Both are constant along
    # a Cartesian line, so such masks get whole lines.
    density = gaussian_filter(H.samples.astype(float), math.sqrt(H.samples.size) / 12, mode="nearest")
    return by_frequency(H, sign * (distance_transform_edt(~H.samples) / H.shape[0] * 8 - density).round(9), rows)
