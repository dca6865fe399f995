"""Sampling of k-space for a real image. DeepInverse's `MRI` takes a complex one, in two channels."""

import math
from typing import Any

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt, gaussian_filter
from torch import Tensor

from ..core.device import to_tensor
from .base import HoldOut, Operator
from .spectral import Spectral, centred_fft, centred_ifft, full_centre, mirror, to_half_grid

_HIDDEN_SHARE = 0.08


class Sampling(Spectral):
    """Measures some samples of centred k-space, and nothing of the others."""

    samples: np.ndarray
    mask: Tensor

    @property
    def gain(self) -> np.ndarray:
        return self.samples.astype(float)

    @property
    def has_lines(self) -> bool:
        """Whether the mask is made of whole rows or columns, as far as the readout goes."""
        return bool(self.samples.sum() > 0.98 * self.samples.any(1).sum() * self.samples.any(0).sum())

    def measured(self, values: Tensor) -> Tensor:
        return values * self.mask

    def complement(self) -> Operator:
        return self.at_frequencies(~self.samples)

    def by_distance(self, rows: int, nearest: bool) -> Operator:
        # Distance to the nearest sample decides, and the density of samples around breaks ties. Both are constant along
        # a Cartesian line, so such masks get whole lines.
        density = gaussian_filter(self.gain, math.sqrt(self.samples.size) / 12, mode="nearest")
        score = (distance_transform_edt(~self.samples) / self.shape[0] * 8 - density).round(9)
        return self.by_frequency(score if nearest else -score, rows)

    def thinned(self, rng: np.random.Generator) -> HoldOut | None:
        hidden = self._to_hide(rng)
        H = self.at_frequencies(self.samples & ~hidden)
        return HoldOut(H, H.measured) if hidden.any() else None

    def _to_hide(self, rng: np.random.Generator) -> np.ndarray:
        """Samples outside the centre; whole lines if the mask is made of lines, for a lone gap is too easy to fill."""
        rows, columns = np.indices(self.shape)
        units = np.arange(rows.size).reshape(self.shape)
        if self.has_lines:
            units = columns if self.samples.any(0).mean() <= self.samples.any(1).mean() else rows
        candidates = np.setdiff1d(units[self.samples], units[full_centre(self.samples)])
        # One from each stretch of the list, so that low and high frequencies both have their say.
        count = min(len(candidates) // 2, max(2, round(_HIDDEN_SHARE * len(candidates))))
        chosen = candidates[((np.arange(count) + rng.random(count)) * len(candidates) / max(count, 1)).astype(int)]
        return np.isin(units, chosen) & self.samples


class MaskedFourier(Sampling):
    """(B, 1, H, W) → (B, 2, H, W): the real and imaginary parts of centred k-space, zero off the mask.

    A real image has X(−k) = conj X(k), so the mask is joined with its mirror: `rows` then counts real unknowns.
    """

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

    def at_frequencies(self, chosen: np.ndarray) -> "MaskedFourier":
        return MaskedFourier(chosen, self.device)

    def _to_hide(self, rng: np.random.Generator) -> np.ndarray:
        hidden = super()._to_hide(rng)
        return hidden | mirror(hidden)
