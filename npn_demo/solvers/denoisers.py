"""The denoisers, and cycle spinning. The page, the command line and the tests all read `DENOISERS`."""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from deepinv.models import TVDenoiser, WaveletDenoiser
from torch import Tensor

from ..checkpoints import published, store
from ..checkpoints.hub import Report
from ..core import colour
from ..core.errors import InputError, users_code
from ..operators import as_tensor
from .base import Denoise

_LEVELS = 3
_WAVELET_THRESHOLD, _TV_WEIGHT = 0.3, 0.1
"""For σ = 1. They only set the scale of `strength`, which is fitted for each denoiser."""


def in_colour(grey: Denoise) -> Denoise:
    """A denoiser for grey images, extended to any number of channels."""

    def denoise(x: Tensor, sigma: Tensor) -> Tensor:
        channels = x.shape[1]
        if channels == 1:
            return grey(x, sigma)
        levels = sigma.repeat_interleave(channels, dim=0)
        if channels == 3:
            return colour.merge(grey(colour.split(x), colour.NOISE_SCALE * levels))
        return grey(x.flatten(0, 1)[:, None], levels).reshape(x.shape)

    return denoise


def shrink_wavelets(x: Tensor, threshold: Tensor, taper: Tensor | None = None, mirror: bool = False) -> Tensor:
    """Soft thresholding of Daubechies-4 details over three levels. Beyond its edges `x` is zero, or its `mirror` image.

    The threshold is for the finest level, and is multiplied by `taper` at each coarser one.
    """
    wavelets = WaveletDenoiser(level=_LEVELS, wv="db4", mode="symmetric" if mirror else "zero", device=x.device)
    ratio = 1 if taper is None else taper.repeat_interleave(x.shape[1], dim=0)

    def shrink(planes: Tensor, finest: Tensor) -> Tensor:
        coarse, *levels = wavelets.dwt(planes)
        limits = [finest * ratio**step for step in reversed(range(_LEVELS))]
        details = [[band - band.clamp(-t, t) for band in level] for level, t in zip(levels, limits, strict=True)]
        return wavelets.iwt([coarse, *details])[..., : x.shape[-2], : x.shape[-1]]

    return in_colour(shrink)(x, threshold)


def own_denoiser(function: Callable[..., Any]) -> Denoise:
    """Adapt a user's f(x, sigma), and check its answers. It is given one image and one float at a time."""

    def one(x: Tensor, sigma: float) -> Tensor:
        with users_code(f"The denoiser, called as f(x, sigma) with x of shape {tuple(x.shape)},"):
            answer = as_tensor(function(x.clone(), sigma), "What the denoiser returns").to(x)
        if answer.shape != x.shape:
            raise InputError(f"The denoiser returned shape {tuple(answer.shape)} for an image of {tuple(x.shape)}.")
        if x.isfinite().all() and not answer.isfinite().all():
            raise InputError(f"The denoiser returned NaN or infinite values at sigma = {sigma:.3g}.")
        return answer

    return lambda x, sigma: torch.cat([one(*pair) for pair in zip(x.split(1), sigma.flatten().tolist(), strict=True)])


def _wavelets(device: torch.device, report: Report | None) -> Denoise:
    return lambda x, sigma: shrink_wavelets(x, _WAVELET_THRESHOLD * sigma)


def _total_variation(device: torch.device, report: Report | None) -> Denoise:
    # DeepInverse's solver starts from its last answer, so each run needs its own, and few iterations are enough.
    tv = TVDenoiser(tau=0.1, rho=1.5, n_it_max=20, crit=0)
    return in_colour(lambda x, sigma: tv(x, (_TV_WEIGHT * sigma).flatten().clamp_min(1e-8)))


def _published(name: str, device: torch.device, report: Report | None) -> Denoise:
    return in_colour(published.denoiser(name, device, report))


@dataclass(frozen=True)
class DenoiserChoice:
    make: Callable[[torch.device, Report | None], Denoise]
    title: str


DENOISERS: dict[str, DenoiserChoice] = {
    "shipped": DenoiserChoice(lambda device, _: in_colour(store.shipped("denoiser").network(device)), "Shipped U-Net"),
    "wavelets": DenoiserChoice(_wavelets, "Wavelets"),
    "tv": DenoiserChoice(_total_variation, "Total variation"),
    **{
        name: DenoiserChoice(functools.partial(_published, name), f"{model.title} (downloads)")
        for name, model in published.MODELS.items()
    },
}


_PLANE = (-2, -1)
_STRIDE = 8
"""The shipped U-Nets, and wavelets of three levels, repeat after this many pixels."""


def cycle_spinning(prior: Denoise, seed: int, wraps: bool) -> Denoise:
    """`prior` with a new flip, transposition and shift at each call, since its errors depend on the pixel grid.

    All items of a batch, and all runs with this seed, get the same moves. With `wraps` the shift is circular, which
    suits an object on black. A photo would get a seam, so it is padded instead.
    """
    rng = np.random.default_rng([seed, 9])

    def spinning(x: Tensor, strength: Tensor) -> Tensor:
        flips, swap = [axis for axis in _PLANE if rng.random() < 0.5], rng.random() < 0.5
        (down, right), x = rng.integers(_STRIDE, size=2).tolist(), x.flip(flips)
        x = x.roll((down, right), _PLANE) if wraps else F.pad(x, (right, 0, down, 0), mode="replicate")
        x = prior(x.mT.contiguous(), strength).mT if swap else prior(x, strength)
        return (x.roll((-down, -right), _PLANE) if wraps else x[..., down:, right:]).flip(flips)

    return spinning


def averaged(iterates: Iterator[Tensor], count: int) -> Iterator[Tensor]:
    """The iterates, with the last third replaced by their running mean, which cancels cycle spinning's jitter."""
    first = count - count // 3
    mean = None
    for iteration, x in enumerate(iterates, 1):
        mean = x if mean is None or iteration <= first else mean.lerp(x, 1 / (iteration - first + 1))
        yield mean
