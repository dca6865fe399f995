"""HᵀWH as a function and a few tensors. Those stack, so one call serves a batch in which each image has its own H.

A deep f needs no more of H than this. Each function takes images x and ρ. It gives HᵀWHx where ρ is None, and else
(HᵀWH + ρI)⁻¹x.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import torch
from torch import Tensor

from .base import Operator, filter_image
from .convolution import Decimation, fold, zero_stuff
from .mri import CoilFourier, to_complex, to_pairs
from .pixels import Pixels
from .radon import Projections


class Form(NamedTuple):
    """`apply(x, ρ, *tensors)`. Each tensor has a batch axis."""

    apply: Callable[..., Tensor]
    tensors: tuple[Tensor, ...]
    is_exact: bool
    """Whether `apply` takes a ρ."""
    shared: Any = None
    """Stands for an operator that many images share, as a draw's `H` does. `apply` then takes it after `tensors`."""


def form_of(H: Operator) -> Form | None:
    """The form of a shipped kind of H that needs no shared operator."""
    if H.spectrum is not None:
        return Form(_filtering, (H.spectrum[None, None],), True)
    if isinstance(H, Pixels):
        return Form(_masking, (H.mask[None, None],), True)
    if type(H) is CoilFourier:
        return Form(_through_coils, (torch.fft.ifftshift(H.mask)[None, None], H.maps[None]), H.is_unitary)
    if isinstance(H, Decimation) and H.periodic:
        blur = H.blur.full_transfer[None, None]
        return Form(_aliasing, (blur, fold(blur.abs() ** 2, H.factor)), True)
    if isinstance(H, Decimation):
        kept = zero_stuff(torch.ones(1, 1, *H.small, device=H.device), H.factor, H.shape)
        return Form(_blurring_and_masking, (H.blur.transfer[None, None], kept), False)
    return None


def _gains(eigenvalues: Tensor, rho: Tensor | None) -> Tensor:
    return eigenvalues if rho is None else 1 / (eigenvalues + rho)


def _filtering(x: Tensor, rho: Tensor | None, spectrum: Tensor) -> Tensor:
    return filter_image(x, _gains(spectrum, rho))


def _masking(x: Tensor, rho: Tensor | None, mask: Tensor) -> Tensor:
    return x * _gains(mask, rho)


def _through_coils(x: Tensor, rho: Tensor | None, mask: Tensor, maps: Tensor) -> Tensor:
    """MRI with coils. `maps` is (B, sets, coils, H, W)."""
    images = torch.fft.ifft2(torch.fft.fft2((to_complex(x)[:, :, None] * maps).sum(1)) * _gains(mask, rho))
    return to_pairs((images[:, None] * maps.conj()).sum(2))


def _aliasing(x: Tensor, rho: Tensor | None, blur: Tensor, power: Tensor) -> Tensor:
    """Blur and decimation by a factor that divides the image. `power` is HHᵀ, for Woodbury's identity."""
    factor = blur.shape[-1] // power.shape[-1]
    small = fold(blur * torch.fft.fft2(x), factor)
    seen = torch.fft.ifft2(blur.conj() * (small if rho is None else small / (power + rho)).tile((factor, factor))).real
    return seen if rho is None else (x - seen) / rho


def _blurring_and_masking(x: Tensor, rho: None, blur: Tensor, kept: Tensor) -> Tensor:
    return filter_image(kept * filter_image(x, blur), blur.conj())


def through_scanner(x: Tensor, rho: None, shares: Tensor, scanner: Projections) -> Tensor:
    """CT. `shares`, (B, 1, views, 1), weighs each of the scanner's views, and is 0 at those that H lacks."""
    return scanner.A_adjoint(scanner.A(x) @ scanner.ramp * shares)


def through_shared(x: Tensor, rho: Tensor | None, H: Operator) -> Any:
    """An H with a closed form that is one of few, and too large to copy for each image."""
    return H.normal(x) if rho is None else H.shifted_inverse(x, rho)
