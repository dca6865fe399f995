"""The Fourier transform at frequencies off the grid, by FINUFFT, and its Toeplitz form, which needs only FFTs.

Frequencies are complex numbers in cycles a pixel. The real part runs down the rows, and the imaginary part across.
"""

import math

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ..core.device import to_numpy, to_tensor
from .base import Shape

_EXACT, _ROUGH = 1e-6, 1e-3
"""FINUFFT's relative error: for products, about that of float32; and for density weights, which need far less."""
_THREADS = 1
"""More would compete with PyTorch's, and add in an order that varies from run to run."""
_DENSITY_STEPS = 6
"""Of Pipe and Menon's iteration. Chosen by hand: by then the weights change by a few percent a step."""
_VALUES_AT_ONCE = 2**18
"""Padded values that a processor filters at once. Chosen by timing: more outgrow its cache."""


def _arguments(places: np.ndarray, values: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    # Single precision cannot place the samples of a large image well enough for a product.
    real, whole = (np.float32, np.complex64) if tolerance >= _ROUGH else (np.float64, np.complex128)
    down, across = ((2 * np.pi * part).astype(real).ravel() for part in (places.real, places.imag))
    return down, across, np.ascontiguousarray(values, whole)


def sample(images: np.ndarray, places: np.ndarray, tolerance: float = _EXACT) -> np.ndarray:
    """The centred, orthonormal transform of images (…, H, W) at `places`: (…, *places.shape)."""
    import finufft

    shape = images.shape[-2:]
    arrays = _arguments(places, images.reshape(-1, *shape), tolerance)
    values = finufft.nufft2d2(*arrays, eps=tolerance, nthreads=_THREADS) / math.sqrt(math.prod(shape))
    return values.astype(np.complex64).reshape(*images.shape[:-2], *places.shape)


def grid(values: np.ndarray, places: np.ndarray, shape: Shape, tolerance: float = _EXACT) -> np.ndarray:
    """The adjoint of `sample`."""
    import finufft

    arrays = _arguments(places, values.reshape(-1, places.size), tolerance)
    images = finufft.nufft2d1(*arrays, tuple(shape), eps=tolerance, nthreads=_THREADS) / math.sqrt(math.prod(shape))
    return images.astype(np.complex64).reshape(*values.shape[: -places.ndim], *shape)


def _point_spread(weights: np.ndarray, places: np.ndarray, shape: Shape, tolerance: float) -> np.ndarray:
    """AᵀWA's response to one pixel, at every distance within the image: (2H, 2W), centred."""
    return grid(weights, places, (2 * shape[0], 2 * shape[1]), tolerance) * (2 / math.sqrt(math.prod(shape)))


def coverage(weights: np.ndarray, places: np.ndarray, shape: Shape, at: np.ndarray) -> np.ndarray:
    """The share of each frequency in `at` that AᵀWA passes: about 1 on the trajectory, and 0 a cell away from it."""
    rows, columns = (1 - np.abs(np.arange(2 * side) / side - 1, dtype=np.float32) for side in shape)
    overlap = _point_spread(weights, places, shape, _ROUGH) * rows[:, None] * columns
    return sample(overlap, at, _ROUGH).real * (2 * math.sqrt(math.prod(shape)))


def density_weights(places: np.ndarray, kept: np.ndarray, shape: Shape) -> np.ndarray:
    """W: one over the number of samples that share each one's cell of k-space, and 0 where `kept` is false.

    This is Pipe and Menon's iteration (1999), with the overlap of two samples as its kernel. A lone sample has a
    weight of 1 however far off its neighbours lie, so ‖AᵀWA‖ stays near 1.
    """
    weights = kept.astype(np.float32)
    for _ in range(_DENSITY_STEPS):
        weights = weights / np.maximum(coverage(weights, places, shape, places), np.maximum(weights, 1e-12))
    return weights


def toeplitz_response(weights: np.ndarray, places: np.ndarray, shape: Shape, device: torch.device) -> Tensor:
    """The response with which `toeplitz` is AᵀWA. It is on a grid of at least twice the sides, transposed.

    For speed, it holds the inverse FFT's factor, and has a complex type although it is real.
    """
    sides = [next_fast_len(2 * side, real=True) for side in shape]
    spread = _point_spread(weights, places, shape, _EXACT)
    padded = np.pad(spread, [(0, side - own) for side, own in zip(sides, spread.shape, strict=True)])
    response = np.fft.fft2(np.roll(padded, (-shape[0], -shape[1]), (0, 1)), norm="forward").real
    return to_tensor(np.ascontiguousarray(response.T, complex), device)


def toeplitz(images: Tensor, response: Tensor) -> Tensor:
    """Filter complex images (B, N, H, W) with zeros around them. `response` may have a batch axis, (B, 1, …).

    The rows of zeros are never transformed, which saves a quarter of the work of a padded `fft2`.
    """
    (height, width), (wide, high) = images.shape[-2:], response.shape[-2:]

    def filtered(part: Tensor, response: Tensor) -> Tensor:
        spectrum = torch.fft.fft(torch.fft.fft(part, wide).mT, high) * response
        return torch.fft.ifft(torch.fft.ifft(spectrum, norm="forward")[..., :height].mT, norm="forward")[..., :width]

    if not images.is_cpu or (count := max(1, _VALUES_AT_ONCE // (wide * high))) >= math.prod(images.shape[:2]):
        return filtered(images, response)
    each = zip(images, response.expand(len(images), 1, wide, high), strict=True)
    return torch.stack([torch.cat([filtered(part, own) for part in item.split(count)]) for item, own in each])


def sample_tensor(images: Tensor, places: np.ndarray) -> Tensor:
    """`sample` for a tensor on any device. FINUFFT itself runs on the processor."""
    if images.is_meta:
        return images.new_empty(*images.shape[:-2], *places.shape)
    return torch.from_numpy(sample(to_numpy(images), places)).to(images.device)


def grid_tensor(values: Tensor, places: np.ndarray, shape: Shape) -> Tensor:
    """`grid` for a tensor on any device."""
    if values.is_meta:
        return values.new_empty(*values.shape[: -places.ndim], *shape)
    return torch.from_numpy(grid(to_numpy(values), places, shape)).to(values.device)
