"""Cartesian MRI: samples of the k-space of a real image, or of a complex one that several coils see."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.ndimage import distance_transform_edt, gaussian_filter
from torch import Tensor

from ..core.device import to_numpy, to_tensor
from .base import Fused, HoldOut, Operator
from .convolution import half
from .linalg import LinearMap, dense_singular_values
from .spectral import Spectral, centred_fft, centred_ifft, full_centre, mirror

_HIDDEN_SHARE = 0.08
"""Of the samples outside the centre. Chosen by hand, to hold out about a twentieth of all."""
_DENSE_SIZE = 24
"""The side of the image whose dense matrix gives the singular values with coils. Chosen by hand, for speed."""


class Sampling(Spectral):
    """A base for operators that keep the `samples` of centred k-space and drop the rest."""

    samples: np.ndarray
    mask: Tensor

    @property
    def gain(self) -> np.ndarray:
        return self.samples.astype(float)

    @property
    def has_lines(self) -> bool:
        """Whether the mask is made of whole rows or columns, within the extent of the readout."""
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
        """Samples to hold out, off the centre. A mask of lines loses whole lines: a lone gap is too easy to fill."""
        rows, columns = np.indices(self.shape)
        units = np.arange(rows.size).reshape(self.shape)
        if self.has_lines:
            units = columns if self.samples.any(0).mean() <= self.samples.any(1).mean() else rows
        candidates = np.setdiff1d(units[self.samples], units[full_centre(self.samples)])
        # Stratified, so that low and high frequencies are both held out.
        count = min(len(candidates) // 2, max(2, round(_HIDDEN_SHARE * len(candidates))))
        chosen = candidates[((np.arange(count) + rng.random(count)) * len(candidates) / max(count, 1)).astype(int)]
        return np.isin(units, chosen) & self.samples


class MaskedFourier(Sampling):
    """H = M F for a real image: (B, 1, H, W) → (B, 2, H, W), the real and imaginary parts, zero off the mask.

    A real image has X(−k) = conj X(k), so the mask is joined with its mirror: `rows` then counts real unknowns.
    DeepInverse's `MRI` differs in taking a complex image.
    """

    def __init__(self, samples: np.ndarray, device: torch.device) -> None:
        samples = samples | mirror(samples)
        spectrum = to_tensor(half(np.fft.ifftshift(samples)), device)
        super().__init__((samples.shape[0], samples.shape[1]), int(samples.sum()), device, spectrum)
        self.samples = samples
        self.register_buffer("mask", to_tensor(samples, device))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        k = centred_fft(x)
        return torch.cat([k.real, k.imag], dim=1) * self.mask

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return centred_ifft(torch.complex(y[:, :1], y[:, 1:]) * self.mask).real

    zero_fill = A_adjoint

    def at_frequencies(self, chosen: np.ndarray) -> "MaskedFourier":
        return MaskedFourier(chosen, self.device)

    def _to_hide(self, rng: np.random.Generator) -> np.ndarray:
        hidden = super()._to_hide(rng)
        return hidden | mirror(hidden)


def to_complex(pairs: Tensor) -> Tensor:
    """(B, 2N, H, W), each real part before its imaginary part → complex (B, N, H, W)."""
    return torch.complex(pairs[:, 0::2], pairs[:, 1::2])


def to_pairs(values: Tensor) -> Tensor:
    """The inverse of `to_complex`."""
    return torch.stack([values.real, values.imag], dim=2).flatten(1, 2)


class CoilFourier(Sampling):
    """H = M F C: (B, 2·sets, H, W) → (B, 2·coils, H, W), in pairs of real and imaginary parts, zero off the mask.

    `maps` is complex (sets, coils, H, W). At each pixel the sets are orthogonal over the coils, and none is longer
    than 1, so ‖H‖ ≤ 1. A second set describes the part of an object that wraps around onto another part.
    `rows` counts the samples of one coil.
    """

    is_complex = True
    least_squares_iterations = 4
    singular_note = f"For the same coils and the middle of the mask, on a {_DENSE_SIZE}×{_DENSE_SIZE} image."
    maps: Tensor

    def __init__(self, samples: np.ndarray, maps: Tensor) -> None:
        super().__init__((samples.shape[0], samples.shape[1]), int(samples.sum()), maps.device)
        self.samples, self.img_size = samples, (2 * len(maps), *self.shape)
        self.register_buffer("mask", to_tensor(samples, maps.device))
        self.register_buffer("maps", maps)

    def spread(self, x: Tensor) -> Tensor:
        """Cx: the complex image that each coil sees, (B, coils, H, W)."""
        first, *others = (part[:, None] * maps for part, maps in zip(to_complex(x).unbind(1), self.maps, strict=True))
        return sum(others, first)

    def gather(self, images: Tensor) -> Tensor:
        """Cᵀ, the adjoint of `spread`."""
        return to_pairs(torch.stack([(images * maps).sum(1) for maps in self._conjugates], dim=1))

    @cached_property
    def _conjugates(self) -> Tensor:
        return self.maps.conj().resolve_conj()

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return to_pairs(centred_fft(self.spread(x))) * self.mask

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.gather(self.coil_images(y))

    def coil_images(self, y: Tensor) -> Tensor:
        """Each coil's image from its measured samples alone, complex (B, coils, H, W)."""
        return centred_ifft(to_complex(y * self.mask))

    @cached_property
    def _axes(self) -> tuple[int, ...]:
        """The axes along which the mask varies."""
        return tuple(axis for axis in (-2, -1) if np.diff(self.samples, axis=axis).any()) or (-1,)

    @cached_property
    def keep_measured(self) -> LinearMap:
        """Coil images ↦ the part of them that is measured."""
        return _filter(self.mask, self._axes)

    def normal(self, x: Tensor) -> Tensor:
        return self.gather(self.keep_measured(self.spread(x)))

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor | None:
        if not self.is_unitary:
            return None
        return self.gather(_filter(1 / (self.mask + rho), self._axes)(self.spread(b)))

    @cached_property
    def normal_norm(self) -> Tensor:
        return self.mask.new_ones(())

    def zero_fill(self, y: Tensor) -> Tensor:
        """Hᵀy, with the directions that several coils see only weakly raised by a polynomial in HᵀH."""
        x = self.A_adjoint(y)
        return x if self.maps.shape[1] == 1 else 3 * x - 2 * self.normal(x)

    def at_frequencies(self, chosen: np.ndarray) -> "CoilFourier":
        return CoilFourier(chosen, self.maps)

    def by_frequency(self, score: np.ndarray, rows: int) -> Operator:
        """An S on single frequencies, since those of a complex image have no mirror pairs."""
        chosen = np.zeros(self.shape, bool)
        chosen.flat[np.flatnonzero(self.unmeasured)[np.argsort(score[self.unmeasured], kind="stable")[:rows]]] = True
        return self.at_frequencies(chosen)

    def _shares_coils(self, S: Operator) -> bool:
        return isinstance(S, CoilFourier) and S.maps is self.maps

    def fused(self, S: Any) -> Fused:
        if not self._shares_coils(S):
            return super().fused(S)

        def apply(x: Tensor) -> tuple[Tensor, Tensor]:
            k = torch.fft.fft2(self.spread(x), norm="ortho")  # shifting the image would change no magnitude
            magnitude = torch.fft.fftshift((k.real.square() + k.imag.square()).sum(1).sqrt(), dim=(-2, -1))
            return magnitude * self.mask, magnitude * S.mask

        def normal(gamma: Tensor) -> LinearMap:
            weigh = _filter(self.mask + gamma * S.mask, tuple(sorted({*self._axes, *S._axes})))
            return lambda x: self.gather(weigh(self.spread(x)))

        return Fused(apply, normal)

    def norm_with(self, S: Any, gamma: float) -> Tensor | None:
        apart = self._shares_coils(S) and not (S.samples & self.samples).any()
        return self.normal_norm.clamp_min(gamma) if apart else None

    def solve_with(self, S: Any, gamma: Tensor, b: Tensor, rho: Tensor) -> Tensor | None:
        """A closed form for one coil, whose map is a phase, so that FC is unitary."""
        if not (self._shares_coils(S) and self.is_unitary):
            return None
        return self.gather(_filter(1 / (self.mask + gamma * S.mask + rho), (-2, -1))(self.spread(b)))

    @cached_property
    def is_unitary(self) -> bool:
        one = self.maps.shape[:2] == (1, 1) and not self.maps.is_meta
        return one and bool((self.maps.abs() - 1).abs().max() < 1e-3)

    def singular_values(self, S: Any = None) -> np.ndarray:
        """From a dense matrix on coarser pixels. The field of view stays the same, and so does the aliasing."""
        size = _DENSE_SIZE
        rows, columns = ((np.arange(size) * side) // size for side in self.shape)
        maps = to_numpy(self.maps[0])[:, rows][:, :, columns].reshape(-1, 1, size * size)
        line = np.fft.fftshift(np.fft.fft(np.eye(size), norm="ortho"), axes=0)
        middle = tuple(slice(side // 2 - size // 2, side // 2 + size // 2) for side in self.shape)
        kept = (self.samples if S is None else self.samples | S.samples)[middle].ravel()
        matrix = (np.kron(line, line)[kept] * maps).reshape(-1, size * size)
        return dense_singular_values(np.block([[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]))

    def visible(self, x: Tensor) -> Tensor:
        """The magnitude, which is the root sum of squares of the coil images."""
        lengths = self._lengths.repeat_interleave(2, dim=0)
        return (x.square() * lengths).sum(1, keepdim=True).sqrt()

    @cached_property
    def _lengths(self) -> Tensor:
        return self.maps.abs().square().sum(1)

    def as_image(self, values: Tensor) -> Tensor:
        """The real part of Hᵀv. That is most of the image, since the maps carry the smooth phase."""
        return self.A_adjoint(values)[:, :1]


def _filter(weights: Tensor, axes: tuple[int, ...]) -> LinearMap:
    """Multiplies centred k-space by `weights`, which vary along `axes` only.

    A filter commutes with shifts, so the images need none; and whole lines need a transform along one axis only.
    """
    response = torch.fft.ifftshift(weights, dim=(-2, -1))
    return lambda images: torch.fft.ifftn(torch.fft.fftn(images, dim=axes) * response, dim=axes)
