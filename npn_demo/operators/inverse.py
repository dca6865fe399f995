"""Linear reconstructions: the power spectrum that Wiener filters assume, and a Tikhonov inverse for any H."""

import numpy as np
import torch
from torch import Tensor

from .base import Operator, Shape, laplacian
from .linalg import LinearMap, conjugate_gradients, dot

NOISE_FLOOR = 0.002
"""Linear estimates assume at least this much noise, so that they never divide by almost nothing. Set by hand."""
_ITERATIONS = 30
_PHOTO_POWER = 0.008
"""The variance of a photo's gradient, were it Gaussian: its spectrum is about this over ω²."""
_LEAST_WEIGHT = 0.008
"""Below this, 30 conjugate gradients would leave holes unfilled."""
_COLOUR_WEIGHT = 8
"""Differences between a photo's colours vary about this many times less than its brightness, in energy."""


def photo_power(frequency_squared: np.ndarray) -> np.ndarray:
    """The variance of an orthonormal Fourier or cosine coefficient, for ω² in (radians a pixel)²."""
    return _PHOTO_POWER / (frequency_squared + 1e-4)


def photo_spectrum(shape: Shape) -> np.ndarray:
    """`photo_power` on the full FFT grid."""
    rows, columns = (2 * np.pi * np.fft.fftfreq(side) for side in shape)
    return photo_power(rows[:, None] ** 2 + columns[None, :] ** 2)


def tikhonov_inverse(H: Operator, noise: float | Tensor) -> LinearMap:
    """y ↦ argmin ‖Hx − y‖² + λ‖∇x‖², for an H of about norm 1. λ follows the noise, as in a Wiener filter."""
    weight = _LEAST_WEIGHT + noise**2 / _PHOTO_POWER

    def matrix(x: Tensor) -> Tensor:
        rough = laplacian(x)
        if x.shape[1] == 3:
            rough = rough.lerp(rough.mean(1, keepdim=True), 1 - _COLOUR_WEIGHT)
        return H.normal(x) + weight * rough

    def inverse(y: Tensor) -> Tensor:
        b = H.A_adjoint(H.weigh(y))
        # The flat image that fits best is a start that leaves no hole black. An H that is blind to it gets mid-grey.
        flat = torch.ones_like(b)
        pull = 1e-6 * flat[0].numel()
        level = (dot(b, flat) + 0.5 * pull) / (dot(flat, H.normal(flat)) + pull)
        return conjugate_gradients(matrix, b, level * flat, _ITERATIONS)

    return inverse
