"""Circular filtering, with or without decimation, on any shape."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.ndimage import convolve1d
from torch import Tensor

from ..core.device import to_tensor
from .base import Operator, Shape, filter_image
from .linalg import descending_roots
from .spectral import Spectral

_LARGEST_MATRIX = 640
"""Past about this side, an FFT costs less than a matrix product."""


def response_of(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """ĥ on the full FFT grid of `shape`. The kernel's centre is [h // 2, w // 2]; a large one wraps around."""
    rows, columns = ((np.arange(k) - k // 2) % side for k, side in zip(kernel.shape, shape, strict=True))
    wrapped = np.zeros(shape)
    np.add.at(wrapped, (rows[:, None], columns[None, :]), kernel)
    return np.fft.fft2(wrapped)


def half(response: np.ndarray) -> np.ndarray:
    """The part of the full FFT grid that `rfft2` keeps."""
    return response[:, : response.shape[1] // 2 + 1]


class Convolution(Spectral):
    """(B, C, H, W) → (B, C, H, W), for a frequency response on the full FFT grid."""

    transfer: Tensor

    def __init__(self, response: np.ndarray, device: torch.device, rows: int | None = None) -> None:
        height, width = response.shape
        spectrum = to_tensor(np.abs(half(response)) ** 2, device)
        super().__init__((height, width), response.size if rows is None else rows, device, spectrum)
        self.response = response
        self.register_buffer("transfer", to_tensor(half(response), device))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return filter_image(x, self.transfer)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return filter_image(y, self.transfer.conj())

    @cached_property
    def full_transfer(self) -> Tensor:
        return to_tensor(self.response, self.device)

    @property
    def gain(self) -> np.ndarray:
        return np.fft.fftshift(np.abs(self.response))

    def at_frequencies(self, chosen: np.ndarray) -> Operator:
        return Convolution(np.fft.ifftshift(chosen).astype(float), self.device, rows=int(chosen.sum()))

    def complement(self) -> Operator:
        """The filter δ − h, as in the paper. It lies only near the null space."""
        return Convolution(1 - self.response, self.device)

    def as_image(self, values: Tensor) -> Tensor:
        return values


class Decimation(Spectral):
    """(B, C, H, W) → (B, C, ⌈H/f⌉, ⌈W/f⌉): blur by `kernel`, then keep every f-th pixel.

    A separable kernel is applied as a thin matrix on each side of the image, which costs less than an FFT.
    """

    down: Tensor | None
    across: Tensor | None

    def __init__(self, kernel: np.ndarray, factor: int, shape: Shape, device: torch.device) -> None:
        self.small = (math.ceil(shape[0] / factor), math.ceil(shape[1] / factor))
        super().__init__(shape, math.prod(self.small), device)
        self.kernel, self.factor = kernel, factor
        self.blur = Convolution(response_of(self.kernel, shape), device)
        self.periodic = shape[0] % factor == 0 and shape[1] % factor == 0
        profiles = self.kernel.sum(1), self.kernel.sum(0)
        thin = max(shape) <= _LARGEST_MATRIX and np.allclose(np.outer(*profiles), self.kernel, rtol=0, atol=1e-9)
        for name, side, taps in zip(("down", "across"), shape, profiles, strict=True):
            matrix = to_tensor(convolve1d(np.eye(side), taps, axis=0, mode="wrap")[::factor], device) if thin else None
            self.register_buffer(name, matrix)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        if self.down is None or self.across is None:
            return self.blur.A(x)[..., :: self.factor, :: self.factor].contiguous()
        return self.down @ (x @ self.across.T)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        if self.down is None or self.across is None:
            return self.blur.A_adjoint(zero_stuff(y, self.factor, self.shape))
        return self.down.T @ y @ self.across

    @cached_property
    def normal_norm(self) -> Tensor:
        if self.periodic:
            return to_tensor(fold(np.abs(self.blur.response) ** 2, self.factor).max(), self.device)
        return super().normal_norm

    @property
    def gain(self) -> np.ndarray:
        return self.blur.gain

    def at_frequencies(self, chosen: np.ndarray) -> Operator:
        return self.blur.at_frequencies(chosen)

    def complement(self) -> Operator:
        """The filter 1 − |ĥ|. That is δ − h for a Gaussian, and takes no account of a kernel's half-pixel shift."""
        return Convolution(1 - np.abs(self.blur.response), self.device)

    def solve_with(self, S: Operator, gamma: Tensor, b: Tensor, rho: Tensor) -> Tensor | None:
        return self._solve(b, gamma * S.full_transfer.abs() ** 2 + rho) if isinstance(S, Convolution) else None

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor | None:
        return self._solve(b, rho)

    def _solve(self, b: Tensor, diagonal: Tensor) -> Tensor | None:
        """(HᵀH + a filter)⁻¹b by Woodbury's identity: decimation couples each frequency with its aliases alone."""
        if not self.periodic:
            return None
        blur = self.blur.full_transfer
        plain = torch.fft.fft2(b) / diagonal
        coarse = fold(blur * plain, self.factor) / (1 + fold(blur.abs() ** 2 / diagonal, self.factor))
        return torch.fft.ifft2(plain - blur.conj() * coarse.tile((self.factor, self.factor)) / diagonal).real

    def singular_values(self, S: Spectral | None = None) -> np.ndarray:
        """From one small block for each set of aliased frequencies, on the next grid that the factor divides."""
        f, (height, width) = self.factor, self.small
        grid = (height * f, width * f)

        def blocks(values: np.ndarray) -> np.ndarray:
            return values.reshape(f, height, f, width).transpose(1, 3, 0, 2).reshape(-1, f * f)

        blur = blocks(np.abs(response_of(self.kernel, grid))) / f
        gram = blur[:, :, None] * blur[:, None, :]
        if S is not None:
            pairs = zip(grid, self.shape, strict=True)
            nearest = [np.rint(np.arange(new) * old / new).astype(int) % old for new, old in pairs]
            gram += blocks(np.fft.ifftshift(S.gain)[np.ix_(*nearest)] ** 2)[:, :, None] * np.eye(f * f)
        return descending_roots(np.linalg.eigvalsh(gram))[: math.prod(self.shape)]


def zero_stuff(y: Tensor, factor: int, shape: Shape) -> Tensor:
    """The adjoint of keeping every `factor`-th pixel."""
    large = y.new_zeros(*y.shape[:-2], *shape)
    large[..., ::factor, ::factor] = y
    return large


def fold(spectrum: Any, factor: int) -> Any:
    """The mean over the frequencies that decimation aliases together: (…, H, W) → (…, H/f, W/f), array or tensor."""
    *batch, height, width = spectrum.shape
    return spectrum.reshape(*batch, factor, height // factor, factor, width // factor).mean((-4, -2))
