"""A linear reconstruction for any H."""

import torch
from torch import Tensor

from .base import Operator, laplacian
from .general import LinearMap
from .krylov import conjugate_gradients, dot

_ITERATIONS = 30
_PHOTO_POWER = 0.008
"""The variance of a photo's gradient, were it Gaussian: its spectrum is about this over ω²."""
_LEAST_WEIGHT = 0.008
"""Below this, 30 conjugate gradients would leave holes unfilled."""
_COLOUR_WEIGHT = 8
"""Differences between a photo's colours vary about this many times less than its brightness, in energy."""


def smooth_inverse(H: Operator, noise: float) -> LinearMap:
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
        flat = torch.ones_like(b[:1])
        pull = 1e-6 * flat.numel()
        level = (dot(b, flat) + 0.5 * pull) / (dot(flat, H.normal(flat)) + pull)
        return conjugate_gradients(matrix, b, level * flat, _ITERATIONS)

    return inverse
