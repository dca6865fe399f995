"""Probable values for the pixels of y that were not measured: those of the margin, masked ones and saturated ones."""

import numpy as np
import torch
from torch import Tensor

from ...core.device import to_numpy, to_tensor
from ...operators import (
    NOISE_FLOOR,
    Convolution,
    Operator,
    Stack,
    conjugate_gradients,
    filter_image,
    half,
    photo_spectrum,
    roughness,
)

_SLOPE_PENALTY, _SIGN_PENALTY = 0.15, 0.01
"""ADMM's weights on the copies of ∇x and of x, against that on the copy of Hx. Chosen by hand."""


def point_like(y: Tensor) -> Tensor:
    """An impulse at the origin, of the shape of one plane of y."""
    point = torch.zeros_like(y[:1, :1])
    point[..., 0, 0] = 1
    return point


def power_gain(H: Operator, y: Tensor) -> np.ndarray:
    """The share of the scene's power that reaches each frequency of y. HHᵀ is a circular filter."""
    gain = np.abs(np.fft.fft2(to_numpy(H.A(H.A_adjoint(point_like(y))))[0, 0].astype(float)))
    return gain / gain[0, 0]


def smoothly(H: Operator, y: Tensor, seen: Tensor, noise: float) -> Tensor:
    """The mean of y given its `seen` pixels, if x has a photo's power spectrum."""
    gain = power_gain(H, y)
    precision = to_tensor(1 / (half(gain * photo_spectrum(gain.shape)) + noise**2 + NOISE_FLOOR**2), y.device)
    mean = (seen * y).sum((-2, -1), keepdim=True) / seen.sum((-2, -1), keepdim=True).clamp_min(1)
    hidden = ~seen
    b = -(hidden * filter_image(seen * (y - mean), precision))
    fill = conjugate_gradients(lambda v: hidden * filter_image(v, precision), b, torch.zeros_like(b), 100)
    return torch.where(seen, y, fill + mean)


def with_edges(H: Operator, y: Tensor, seen: Tensor, saturated: Tensor, x: Tensor, noise: float) -> Tensor:
    """Complete y from an estimate of the scene, and take out any light that is brighter than white.

    The scene is the x ≥ 0 of least total variation that fits the `seen` pixels, found by ADMM from the given `x`. A
    `saturated` pixel tells only that Hx ≥ 1 there. Jumps above 1 cost less and less, so a lamp may be small and very
    bright. The light that it has beyond white is then taken out of y, since no network has seen such values.
    """
    has_lights = bool(saturated.any())
    steps, threshold = (350, 1.0) if has_lights else (50, 0.1)
    penalty = 110 * (noise**2 + NOISE_FLOOR**2) / threshold
    slopes = Convolution(np.fft.ifftshift(roughness(H)) ** 0.5, H.device)
    stack, rho = Stack(H, slopes, (_SLOPE_PENALTY,)), y.new_tensor(_SIGN_PENALTY)
    darkest = min(0.0, y.min().item() + 4 * noise)  # signed data, such as a phase, goes lower than noise would
    x, target = x.clamp(darkest, 1), torch.where(seen, y, 1)
    data_dual, slope_dual, sign_dual = torch.zeros_like(y), torch.zeros_like(_gradient(x)), torch.zeros_like(x)
    for _ in range(steps):
        v, w, z = H.A(x) + data_dual, _gradient(x) + slope_dual, x + sign_dual
        data_dual = (seen | (saturated & (v < 1))) * (v - target) / (1 + penalty)
        jump = w.square().sum(0).sqrt_().clamp_min_(1e-9)
        slope_dual = w * (threshold / (jump * (jump - 0.3).clamp_min_(1))).clamp_max_(1)
        sign_dual = (z - darkest).clamp_max(0)
        b = H.A_adjoint(v - 2 * data_dual) + _SLOPE_PENALTY * _gradient_adjoint(w - 2 * slope_dual)
        x = stack.solve(b + rho * (z - 2 * sign_dual), rho, x, 10)
    completed = torch.where(seen, y, H.A(x))
    return completed - H.A((x - 1).clamp_min(0)) if has_lights else completed


def _gradient(x: Tensor) -> Tensor:
    return torch.stack([x.roll(-1, axis) - x for axis in (-2, -1)])


def _gradient_adjoint(w: Tensor) -> Tensor:
    return w[0].roll(1, -2) + w[1].roll(1, -1) - w[0] - w[1]
