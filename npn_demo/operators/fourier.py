"""Sampling of k-space for a real image. DeepInverse's `MRI` takes a complex one, in two channels."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..device import to_tensor
from .base import Operator, Shape


def frequencies(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The whole-number frequency of each row and column of centred k-space, as a column and a row."""
    return (np.arange(shape[0]) - shape[0] // 2)[:, None], (np.arange(shape[1]) - shape[1] // 2)[None, :]


def mirror(grid: np.ndarray) -> np.ndarray:
    """Centred k-space with k and −k swapped."""
    return np.roll(grid[::-1, ::-1], [1 - side % 2 for side in grid.shape], axis=(0, 1))


def to_half_grid(centred: np.ndarray) -> np.ndarray:
    """Centred k-space in the layout of `rfft2`."""
    return np.fft.ifftshift(centred)[:, : centred.shape[1] // 2 + 1]


def lowest(score: np.ndarray, allowed: np.ndarray, count: int) -> np.ndarray:
    """The `count` allowed samples of least `score`, in mirror pairs; so there may be one more."""
    index = np.arange(score.size).reshape(score.shape)
    order = np.lexsort((np.minimum(index, mirror(index))[allowed], np.minimum(score, mirror(score))[allowed]))
    chosen = np.zeros(score.shape, bool)
    chosen.flat[index[allowed][order[:count]]] = True
    return chosen | mirror(chosen)


def centred_fft(x: Tensor) -> Tensor:
    return torch.fft.fftshift(torch.fft.fft2(torch.fft.ifftshift(x, dim=(-2, -1)), norm="ortho"), dim=(-2, -1))


def centred_ifft(k: Tensor) -> Tensor:
    return torch.fft.fftshift(torch.fft.ifft2(torch.fft.ifftshift(k, dim=(-2, -1)), norm="ortho"), dim=(-2, -1))


def logarithmic(magnitude: Tensor) -> Tensor:
    """The magnitudes of an image's orthonormal spectrum, brought into about [0, 1] for a picture."""
    return torch.log1p(100 * magnitude) / 7


class MaskedFourier(Operator):
    """(B, 1, H, W) → (B, 2, H, W): the real and imaginary parts of centred k-space, zero off the mask.

    A real image has X(−k) = conj X(k), so the mask is joined with its mirror: `rows` then counts real unknowns.
    """

    mask: Tensor

    def __init__(self, samples: np.ndarray, device: torch.device) -> None:
        samples = samples | mirror(samples)
        height, width = samples.shape
        super().__init__((height, width), int(samples.sum()), device, to_tensor(to_half_grid(samples), device))
        self.samples = samples
        self.register_buffer("mask", to_tensor(samples, device))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        k = centred_fft(x)
        return torch.cat([k.real, k.imag], dim=1) * self.mask

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return centred_ifft(torch.complex(y[:, :1], y[:, 1:]) * self.mask).real

    def zero_fill(self, y: Tensor) -> Tensor:
        return self.A_adjoint(y)

    def measured(self, values: Tensor) -> Tensor:
        return values * self.mask
