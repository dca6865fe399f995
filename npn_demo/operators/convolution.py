"""Circular filtering, with or without decimation, on any shape."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.ndimage import convolve1d
from torch import Tensor

from ..device import to_tensor
from .base import Operator, Shape, filter_image


def response_of(kernel: np.ndarray, shape: Shape) -> np.ndarray:
    """ĥ on the full FFT grid of `shape`. The kernel's centre is [h // 2, w // 2]; a large one wraps around."""
    rows, columns = ((np.arange(k) - k // 2) % side for k, side in zip(kernel.shape, shape, strict=True))
    wrapped = np.zeros(shape)
    np.add.at(wrapped, (rows[:, None], columns[None, :]), kernel)
    return np.fft.fft2(wrapped)


def half(response: np.ndarray) -> np.ndarray:
    """The part of the full FFT grid that `rfft2` keeps."""
    return response[:, : response.shape[1] // 2 + 1]


class Convolution(Operator):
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
        return to_tensor(self.response, self.home)


class Decimation(Operator):
    """(B, C, H, W) → (B, C, ⌈H/f⌉, ⌈W/f⌉): blur by `taps` along both axes, then keep every f-th pixel.

    That is one thin matrix on each side of the image, which costs less than an FFT.
    """

    down: Tensor
    across: Tensor

    def __init__(self, taps: np.ndarray, factor: int, shape: Shape, device: torch.device) -> None:
        self.small = (math.ceil(shape[0] / factor), math.ceil(shape[1] / factor))
        super().__init__(shape, math.prod(self.small), device)
        self.kernel, self.factor = np.outer(taps, taps), factor
        self.blur = Convolution(response_of(self.kernel, shape), device)
        for name, side in zip(("down", "across"), shape, strict=True):
            self.register_buffer(name, to_tensor(convolve1d(np.eye(side), taps, axis=0, mode="wrap")[::factor], device))
        self.periodic = shape[0] % factor == 0 and shape[1] % factor == 0

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.down @ (x @ self.across.T)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.down.T @ y @ self.across

    @cached_property
    def normal_norm(self) -> Tensor:
        if self.periodic:
            return to_tensor(fold(np.abs(self.blur.response) ** 2, self.factor).max(), self.home)
        return super().normal_norm


def zero_stuff(y: Tensor, factor: int, shape: Shape) -> Tensor:
    """The adjoint of keeping every `factor`-th pixel."""
    large = y.new_zeros(*y.shape[:-2], *shape)
    large[..., ::factor, ::factor] = y
    return large


def fold(spectrum: Any, factor: int) -> Any:
    """The mean over the frequencies that decimation aliases together: (…, H, W) → (…, H/f, W/f), array or tensor."""
    *batch, height, width = spectrum.shape
    return spectrum.reshape(*batch, factor, height // factor, factor, width // factor).mean((-4, -2))
