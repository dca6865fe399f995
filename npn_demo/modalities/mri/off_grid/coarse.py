"""Coarse images of each coil, from the middle of a trajectory. They give the object's extent and the coil maps."""

import math

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ....operators import centred_fft, conjugate_gradients, nufft, to_complex, to_pairs
from ..planes import SIDES
from .trajectory import spoke_step

_CPU = torch.device("cpu")
_ROUNDS, _STEPS, _RIDGE = 3, 8, 0.003
"""Of FOCUSS: its rounds, the conjugate gradients in each, and its ridge. More changed six real scans by 0.01 dB."""
_EXTENT_CELLS, _MAP_CELLS, _CALIBRATION = 96, 64, 24
"""The sides of the coarse images, chosen by hand, and of the block that ESPIRiT gets, as is usual for it."""
_MIDDLE = 0.15
"""The share of a wide view, from its middle, at which half as much signal is expected. Chosen by hand."""
_FAINTEST, _CLEAR, _LEFT_OUT = 0.1, 4, 0.002
"""Signal exceeds this share of the usual brightness, and this multiple of the noise. An extent may leave out the last
share of it. All were chosen by hand."""
_FULL_RIDGE, _BRIGHT = 0.02, 0.3
"""For a full scan: its ridge, and the share of the usual brightness above which all pixels count alike. By hand."""


def full_images(values: np.ndarray, places: np.ndarray, side: int) -> Tensor:
    """Each coil's image (1, coils, side, side) from a full scan, by least squares.

    A scan may be full for its object, and yet not for the empty space around it. Plain least squares would then spread
    fine detail over that space, and blur the object. So little signal is expected where the gridded image has none.
    """
    weights = nufft.density_weights(places, np.ones(places.shape, bool), (side, side))
    response = nufft.toeplitz_response(weights, places, (side, side), _CPU)
    gridded = torch.from_numpy(nufft.grid(values * weights, places, (side, side)))[:, None]
    level = gaussian_filter(gridded.abs().square().sum(0).sqrt().numpy(), (0, 2, 2))
    spread = torch.from_numpy((level / (_BRIGHT * _typical(level))).clip(max=1))

    def normal(x: Tensor) -> Tensor:
        return spread * to_pairs(nufft.toeplitz(to_complex(spread * x), response)) + _FULL_RIDGE * x

    images = to_complex(spread * conjugate_gradients(normal, spread * to_pairs(gridded), None, _STEPS))
    return (images + gridded - nufft.toeplitz(images, response)).transpose(0, 1)


def _typical(level: np.ndarray) -> float:
    """The brightness of the object, whatever share of the image it fills."""
    return float(np.sqrt((level**3).sum() / max(level.sum(), 1e-30)))


def coarse_images(
    values: np.ndarray, places: np.ndarray, side: int, cells: int, taper: bool = False, central: bool = False
) -> Tensor:
    """Each coil's image (coils, cells, cells) of a field of view of `side` pixels.

    Each round expects signal only where the last one found it (FOCUSS), which draws streaks back to their source.
    With `taper` the images are smoothed so that they do not ring. Without, they agree with the samples. With `central`,
    of an object and its aliases the one in the middle is preferred.
    """
    radius = np.abs(places) * (2 * side / cells)
    inner, shape = places[radius < 1] * (side / cells), (cells, cells)
    weights = nufft.density_weights(inner, np.ones(inner.shape, bool), shape)
    taken = values[:, radius < 1] * (np.cos(np.pi / 2 * radius[radius < 1]) if taper else 1)
    response = nufft.toeplitz_response(weights, inner, shape, _CPU)
    images = gridded = torch.from_numpy(nufft.grid(taken * weights, inner, shape))[:, None]
    offsets = (torch.arange(cells) / cells - 0.5).square()
    prior = 1 / (1 + (offsets[:, None] + offsets) / _MIDDLE**2) if central else 1
    for _ in range(_ROUNDS):
        power = torch.from_numpy(gaussian_filter(images.abs().square().numpy(), (0, 0, 1, 1)))
        spread = prior * (power * power.sum(0)) ** 0.25  # between this coil's own image and that of them all
        spread = spread / spread.amax((1, 2, 3), keepdim=True).clamp_min(1e-30)

        def normal(x: Tensor, spread: Tensor = spread) -> Tensor:
            return spread * to_pairs(nufft.toeplitz(to_complex(spread * x), response)) + _RIDGE * x

        images = to_complex(spread * conjugate_gradients(normal, spread * to_pairs(gridded), None, _STEPS))
    return (images if taper else images + gridded - nufft.toeplitz(images, response))[:, 0]


def widest_view(places: np.ndarray) -> int:
    """The widest field of view, in pixels, that these samples could describe. A spoke's is set by their spacing."""
    step = spoke_step(places)
    return min(round(1 / step if step else max(4 * math.sqrt(places.size), 96)), 2 * SIDES[1])


def noise_of(values: np.ndarray, places: np.ndarray) -> float:
    """The standard deviation of each real or imaginary part, from the outermost tenth of the samples."""
    outer = np.abs(places) >= np.quantile(np.abs(places), 0.9)
    return math.sqrt(np.median(np.square(np.abs(values[:, outer])), axis=1).mean() / (2 * math.log(2)))


def extent_of(values: np.ndarray, places: np.ndarray, widest: int, central: bool = False) -> int:
    """The side, in pixels, of the smallest square around the centre that holds the object. It is at most `widest`."""
    cells = min(_EXTENT_CELLS, widest)
    level = coarse_images(values, places, widest, cells, True, central).abs().square().sum(0).sqrt().numpy()
    typical = _typical(level)
    # Of the noise on a full grid, the taper passes about a fifth of the power. Signal must be well clear of that.
    noise = _CLEAR * noise_of(values, places) * math.sqrt(2 * len(values) / 5)
    signal = np.where(level > max(_FAINTEST * typical, min(noise, typical / 2)), level, 0)
    distance = np.abs(np.arange(cells) - cells // 2)
    rings = np.bincount(np.maximum(distance[:, None], distance).ravel(), signal.ravel())
    return max(
        SIDES[0], round(2 * int(np.searchsorted(np.cumsum(rings), (1 - _LEFT_OUT) * rings.sum())) * widest / cells)
    )


def cartesian_centre(values: np.ndarray, places: np.ndarray, side: int) -> tuple[Tensor, np.ndarray]:
    """k-space (coils, side, side) with its centre filled in, as a calibration scan would have it, and that block."""
    cells, half = min(_MAP_CELLS, side), min(_CALIBRATION, side) // 2
    kspace, known = torch.zeros(len(values), side, side, dtype=torch.complex64), np.zeros((side, side), bool)
    here, there = (slice(length // 2 - half, length // 2 + half) for length in (side, cells))
    kspace[:, here, here] = centred_fft(coarse_images(values, places, side, cells))[:, there, there]
    known[here, here] = True
    return kspace, known
