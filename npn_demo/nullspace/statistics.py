"""Where the training images keep their energy, for the `principal` design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import map_coordinates

from ..operators import Shape, frequencies

FORMAT_VERSION = 1
_GRID, _THUMBNAIL, _LARGEST_THUMBNAIL = 128, 32, 64
"""Sides, in pixels: the usual working size, and the usual and the largest of the single-pixel camera."""

Views = Callable[[int, int], np.ndarray]
"""(count, size) → that many random training images, (count, size, size)."""


def gather_power(views: Views) -> np.ndarray:
    """The mean power at each frequency of centred k-space."""
    return np.fft.fftshift(np.mean(np.abs(np.fft.fft2(views(2000, _GRID), norm="ortho")) ** 2, axis=0)).astype("f4")


def gather_moments(thumbnails: Views, photos: Views) -> dict[str, np.ndarray]:
    """Second moments of cosine coefficients: in full for 32² thumbnails, and their diagonal up to 64²."""
    small = scipy.fft.dctn(thumbnails(20_000, _THUMBNAIL), axes=(1, 2), norm="ortho").reshape(20_000, -1)
    moments = small.T @ small / len(small)
    spread = np.sqrt(np.diag(moments))
    large = scipy.fft.dctn(photos(2000, _LARGEST_THUMBNAIL), axes=(1, 2), norm="ortho")
    spreads = np.sqrt(np.mean(large**2, axis=0)) * _THUMBNAIL / _LARGEST_THUMBNAIL
    spreads[:_THUMBNAIL, :_THUMBNAIL] = spread.reshape(_THUMBNAIL, _THUMBNAIL)
    return {"spread": spreads.astype("f4"), "correlation": (moments / np.outer(spread, spread)).astype("f2")}


@dataclass(frozen=True)
class ImageStatistics:
    """The gathered arrays of one family of tasks, resampled to any size."""

    arrays: Mapping[str, np.ndarray]
    family: str

    def power(self, shape: Shape) -> np.ndarray:
        """The logarithm of the mean power at each frequency of centred k-space."""
        rows, columns = frequencies(shape)
        where = np.broadcast_arrays(_GRID * (0.5 + rows / shape[0]), _GRID * (0.5 + columns / shape[1]))
        return map_coordinates(np.log(self.arrays[f"power-{self.family}"]), where, order=1, mode="grid-wrap")

    def moments(self, size: int) -> np.ndarray:
        """The second moments of the cosine coefficients, n×n. Those finer than a thumbnail's count as uncorrelated."""
        full = np.eye(size * size, dtype=np.float32)
        coarse = np.arange(size * size).reshape(size, size)[:_THUMBNAIL, :_THUMBNAIL].ravel()
        full[np.ix_(coarse, coarse)] = self.arrays["correlation"]
        scale = self.arrays["spread"][:size, :size].ravel()
        return full * scale * scale[:, None]
