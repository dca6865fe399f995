"""The weighting W and the start that the networks expect of a user's physics: known from its class, or estimated.

A scanner measures low frequencies many times over. W gives each measurement the inverse of that count, so that HᵀWH is
near a projection: it is the ramp filter in CT, and density compensation in MRI. It never undoes a blur, which would
only raise the noise.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from deepinv.physics import MRI, BlurFFT, MultiCoilMRI, Tomography
from torch import Tensor

from ..core.device import normal_like, to_numpy, to_tensor
from .adapter import PhysicsAdapter
from .base import NOISE_FLOOR, Operator, filter_image, photo_spectrum
from .convolution import half
from .geometry import Spread, shares
from .linalg import LinearMap
from .mri import to_complex, to_pairs
from .radon import fbp_response, ramp_response

_PLANE = (-2, -1)

# These were chosen by hand.
_FAINTEST_COILS = 0.01
"""The start is not brightened further where the coils have under this share of their greatest power."""
_SHORTEST_AXIS = 16
"""A shorter axis of y is not taken for a row of detectors."""
_PROBES = 24
"""Random images for the density of each single sample. A filter is shared by all views, and needs only two."""
_WORTHWHILE = 2.0
"""A weighting is used only if it multiplies the stable rank by this much."""


class _Tomography(PhysicsAdapter):
    """DeepInverse's parallel beam, whose values are (B, C, detectors, views), with the filters of `Projections`."""

    physics: Tomography
    inner_iterations, admm_iterations, least_squares_iterations = 3, 2, 12

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.angles, size = to_numpy(self.physics.radon.theta).astype(float), self.shape[0]
        ramp = to_tensor(ramp_response(size)[:, None] * shares(self.angles), self.device)
        self.fbp = to_tensor(fbp_response(Spread.of(self.angles), size, 1).T, self.device)
        self.preconditioner = lambda values: _filter_views(values, ramp)
        self.scale = math.sqrt(size) / (self.physics.operator_norm.item() if self.physics.normalize else 1)

    def linear_estimate(self, y: Tensor, noise: float | Tensor) -> Tensor:
        """Filtered back-projection."""
        return self.A_adjoint(_filter_views(y, self.fbp)) / self.scale**2

    def unmeasured(self, x: Tensor) -> Tensor:
        """The frequencies that lie on no view's slice of the spectrum. A filter costs far less than projections."""
        return filter_image(x, self._between_slices)

    @cached_property
    def _between_slices(self) -> Tensor:
        size, seen = self.shape[0], 0.0
        down, across = np.fft.fftfreq(size, 1 / size)[:, None], np.fft.fftfreq(size, 1 / size)
        for theta in np.deg2rad(self.angles):
            seen = seen + (1 - np.abs(across * np.sin(theta) + down * np.cos(theta))).clip(0)
        return to_tensor(half(1 - np.clip(seen, 0, 1)), self.device)


def _filter_views(sinogram: Tensor, response: Tensor) -> Tensor:
    """Filter each view of (…, detectors, views), with zeros around it."""
    spectrum = torch.fft.rfft(sinogram, 2 * len(response) - 2, dim=-2)
    return torch.fft.irfft(spectrum * response, dim=-2)[..., : sinogram.shape[-2], :]


class _MRI(PhysicsAdapter):
    """DeepInverse's MRI with one coil, which the Fourier transform makes diagonal."""

    physics: MRI
    inner_iterations = 1

    @cached_property
    def true_norm(self) -> float:
        return self.physics.mask.abs().max().item()

    def _power(self) -> Tensor:
        """The eigenvalues of HᵀH on the FFT's grid. A sample of a real image tells of its mirror image too."""
        power = torch.fft.ifftshift(self.physics.mask[:, :1].to(self.device).float() / self.scale, _PLANE).square()
        return power if self.is_complex else (power + power.flip(_PLANE).roll((1, 1), _PLANE)) / 2

    def _filtered(self, x: Tensor, response: Tensor) -> Tensor:
        spectrum = torch.fft.fft2(to_complex(self._with_phase(x)))
        return self._without_phase(to_pairs(torch.fft.ifft2(spectrum * response)))

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor:
        return self._filtered(b, 1 / (self._power() + rho))

    def linear_estimate(self, y: Tensor, noise: float | Tensor) -> Tensor:
        """Zero filling."""
        return self._filtered(self.A_adjoint(self.weigh(y)), 1 / self._power().clamp_min(0.5))


class _Coils(PhysicsAdapter):
    """DeepInverse's MRI with coil maps."""

    physics: MultiCoilMRI
    inner_iterations, least_squares_iterations = 6, 4
    phase_blur = 8
    """Skipped lines fold into a finer estimate of the phase: at ×8 a blur of 3 cost f 0.6 to 1.3 dB."""

    @cached_property
    def _coil_power(self) -> Tensor:
        return self.physics.coil_maps.to(self.device).abs().float().square().sum(1, keepdim=True)

    def linear_estimate(self, y: Tensor, noise: float | Tensor) -> Tensor:
        """`CoilFourier.zero_fill`, without the shading of maps that are not normalised."""
        power = self._coil_power * self.physics.mask.abs().max().item() ** 2 / self.scale**2
        power = power.maximum(_FAINTEST_COILS * power.amax(_PLANE, keepdim=True))
        x = self.A_adjoint(self.weigh(y)) / power
        return x if self.physics.coil_maps.shape[1] == 1 else 3 * x - 2 * self.normal(x) / power


class _Blur(PhysicsAdapter):
    """DeepInverse's circular blur."""

    physics: BlurFFT
    inner_iterations = 1

    @cached_property
    def true_norm(self) -> float:
        return self.physics.mask.max().item()

    @cached_property
    def _power(self) -> Tensor:
        return (self.physics.mask[..., 0].to(self.device).float() / self.scale).square()

    def normal(self, x: Tensor) -> Tensor:
        return self._without_phase(filter_image(self._with_phase(x), self._power))

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor:
        return self._without_phase(filter_image(self._with_phase(b), 1 / (self._power + rho)))

    def linear_estimate(self, y: Tensor, noise: float | Tensor) -> Tensor:
        """A Wiener filter."""
        ratio = (noise**2 + NOISE_FLOOR**2) / to_tensor(half(photo_spectrum(self.shape)), self.device)
        return self.shifted_inverse(self.A_adjoint(self.weigh(y)), ratio)


class _OfThisPackage(PhysicsAdapter):
    """An `Operator` of this package that a user passes as their physics. It keeps its own weighting."""

    physics: Operator

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        H = self.physics
        self.scale, self.preconditioner = H.scale, lambda values: H.weigh(values * H.scale) * H.scale
        self.angles = getattr(H, "angles", None)


_ADAPTERS: dict[type, type[PhysicsAdapter]] = {Tomography: _Tomography, MRI: _MRI, MultiCoilMRI: _Coils, BlurFFT: _Blur}
_IMAGES = {Tomography: "ct", MRI: "mri", MultiCoilMRI: "mri"}


def adapter_for(physics: object) -> type[PhysicsAdapter]:
    """The class that adapts `physics`. A subclass with products of its own, and a fan beam, count as unknown."""
    if isinstance(physics, Operator):
        return _OfThisPackage
    for kind, adapter in _ADAPTERS.items():
        products = [name for name in ("A", "U", "V_adjoint") if hasattr(kind, name)]
        if isinstance(physics, kind) and all(getattr(type(physics), name) is getattr(kind, name) for name in products):
            return PhysicsAdapter if getattr(physics, "fan_beam", False) else adapter
    return PhysicsAdapter


def images_for(physics: object) -> str:
    """The kind of images that `physics` most likely takes."""
    return next((images for kind, images in _IMAGES.items() if isinstance(physics, kind)), "photos")


def estimated_preconditioner(H: PhysicsAdapter, images: str) -> LinearMap | None:
    """The best W for this kind of images, or None if plain weights do about as well."""
    if images == "photos":  # their network was trained on operators with no weighting
        return None
    values, gain = H.A(H.probe()), H.norm_for()

    def stable_rank(weigh: LinearMap, norm: float) -> float:
        return ((values / norm) * weigh(values / norm)).sum().item()

    def probes(count: int) -> tuple[Tensor, Tensor]:
        """Values v = Hz of white noise z, and HHᵀv, each (count, B, …), for H scaled to norm 1."""
        rng = np.random.default_rng(0)
        seen = [H.A(normal_like(H.probe(), rng)) / gain for _ in range(count)]
        return torch.stack(seen), torch.stack([H.A(H.A_adjoint(v) / gain) / gain for v in seen])

    if images == "ct":
        both, axes = probes(2), [axis for axis in range(1 - values.ndim, 0) if values.shape[axis] >= _SHORTEST_AXIS]
        candidates = [_ramp(*both, axis) for axis in axes]
    else:
        candidates = [_density(*probes(_PROBES))]
    ranks = {weigh: stable_rank(weigh, H.norm_for(weigh)) for weigh in candidates}
    best = max(ranks, key=ranks.__getitem__, default=None)
    return best if best and ranks[best] > _WORTHWHILE * stable_rank(lambda v: v, gain) else None


def _at_most_one(weights: Tensor) -> Tensor:
    """Scaled so that the measurements which are repeated least, about a tenth of them, have weight 1."""
    weights = weights.nan_to_num(0, 0)
    counted = weights[weights > 0]
    top = counted.sort().values[int(0.9 * len(counted))] if len(counted) else 1
    return torch.where(weights > 0, weights / top, 1).clamp_max(1)


def _density(v: Tensor, again: Tensor) -> LinearMap:
    """A weight for each sample. The two parts of a complex one, last or second among the axes, share it."""
    axes = [0, *(axis for axis in (2, v.ndim - 1) if v.shape[axis] == 2)]
    before, after = (values.square().sum(axes, keepdim=True)[0] for values in (v, again))
    weights = _at_most_one((before / after).sqrt())
    return lambda values: weights * values


def _ramp(v: Tensor, again: Tensor, axis: int) -> LinearMap:
    """A filter along `axis`: at each frequency, the gain of one view over that of all views together."""
    length = v.shape[axis]
    before, after = (
        torch.fft.rfft(values.movedim(axis, -1), 2 * length).abs().square().flatten(0, -2).mean(0)
        for values in (v, again)
    )
    response = _at_most_one(before * (before / after).sqrt())
    return lambda values: _filter_views(values.movedim(axis, -2), response[:, None]).movedim(-2, axis)
