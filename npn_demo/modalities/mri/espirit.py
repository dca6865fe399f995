"""Estimate the coils' sensitivities and the noise from the measured samples alone.

The sensitivities are ESPIRiT's (Uecker and others, 2014). k-space is complex (coils, H, W), on the processor.
"""

import math

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ...operators import centred_ifft, frequencies, full_centre

SMALLEST_CENTRE = 7
"""With fewer full lines than this, the coils cannot be told apart reliably."""
_KERNEL = 6
"""The side of the calibration kernel, as is usual for ESPIRiT."""


def centre_width(samples: np.ndarray) -> int:
    """The shorter side of the fully sampled block at the centre of k-space."""
    return min(part.stop - part.start for part in full_centre(samples))


def noise_level(kspace: Tensor, samples: np.ndarray) -> float:
    """The standard deviation of each real or imaginary part, from the outermost tenth of the samples.

    Little signal reaches that far, and a median ignores the streaks that do.
    """
    rows, columns = frequencies(samples.shape)
    radius = np.hypot(rows / samples.shape[0], columns / samples.shape[1])
    outer = samples & (radius >= np.quantile(radius[samples], 0.9))
    power = kspace[:, torch.from_numpy(outer)].abs().square().median(1).values
    return math.sqrt(power.mean().item() / (2 * math.log(2)))


def slow_images(kspace: Tensor, samples: np.ndarray) -> Tensor:
    """Each coil's image, blurred until the full centre alone describes it."""
    window = np.ones(samples.shape)
    for k, part, side in zip(frequencies(samples.shape), full_centre(samples), samples.shape, strict=True):
        reach = max(4, (part.stop - part.start) / 2 + 1, min(side // 2 - part.start, part.stop - side // 2) + 1)
        window = window * np.cos(np.pi / 2 * np.minimum(np.abs(k) / reach, 1)) ** 2
    return centred_ifft(kspace * torch.from_numpy(window.astype(np.float32)))


def estimate_maps(kspace: Tensor, samples: np.ndarray, noise: float) -> Tensor:
    """Coil maps (sets, coils, H, W). The first set has the object's smooth phase; a second covers any wrap-around."""
    slow = slow_images(kspace, samples)
    if len(kspace) == 1 or centre_width(samples) < SMALLEST_CENTRE:
        return _unit(slow)[None]
    values, vectors = torch.linalg.eigh(_consistency(kspace, samples, noise))
    # Where two parts of the object overlap, two patterns over the coils agree with the centre, not one.
    overlap = ((values[..., -2] - 0.75) / 0.2).clamp(0, 1)
    spans = torch.stack([vectors[..., -1], overlap.sqrt()[..., None] * vectors[..., -2]])
    projector = _enlarged(torch.einsum("shwa,shwb->abhw", spans, spans.conj()), samples.shape)
    first = _unit((projector * slow).sum(1))
    overlap, energy = _enlarged(overlap, samples.shape).real.clamp(0, 1), slow.abs().square().sum(0)
    if (overlap * energy).sum() < 0.04 * energy.sum():
        return first[None]
    # Any smooth start will do, so long as it turns with the data's phase and the coils' order.
    second = (projector * (slow * energy.sqrt()).sum((1, 2), keepdim=True)).sum(1)
    second = _unit(second - first * (first.conj() * second).sum(0))
    return torch.stack([first, overlap * second])


def with_slow_phase(maps: Tensor, kspace: Tensor, samples: np.ndarray) -> Tensor:
    """Given `maps` (sets, coils, H, W), made orthonormal and turned by the object's slow phase. Zeros stay zero."""
    slow = slow_images(kspace, samples)
    done: list[Tensor] = []
    for each in maps / maps.abs().max():
        each = each - sum(other * (other.conj() * each).sum(0) for other in done)
        each = _unit(each) * (each.abs().amax(0) > 1e-6)
        done.append(each * _unit((each.conj() * slow).sum(0, keepdim=True)))
    return torch.stack(done)


def _unit(vectors: Tensor) -> Tensor:
    """Scale to length 1 along the first axis, even where there is no signal at all."""
    length = vectors.abs().square().sum(0).sqrt()
    return torch.where(length > 1e-15, vectors / length.clamp_min(1e-15), len(vectors) ** -0.5)


def _consistency(kspace: Tensor, samples: np.ndarray, noise: float) -> Tensor:
    """A matrix over the coils at each pixel of a coarse grid, whose eigenvectors of eigenvalue 1 are sensitivities."""
    coils, side = len(kspace), min(_KERNEL, centre_width(samples) // 2)
    rows, columns = full_centre(samples)
    patches = kspace[:, rows, columns].unfold(1, side, 1).unfold(2, side, 1).permute(1, 2, 0, 3, 4)
    patches = patches.reshape(-1, coils * side * side)
    squares, kernels = torch.linalg.eigh(patches.T @ patches.conj())
    noise_edge = 2 * (noise * (math.sqrt(patches.shape[0]) + math.sqrt(patches.shape[1]))) ** 2
    kernels = kernels[:, squares > min(max(2e-4 * squares[-1], noise_edge), 0.02 * squares[-1])]
    products = (kernels @ kernels.mH).reshape(coils, side, side, coils, side, side)
    lags = torch.arange(side)[:, None] - torch.arange(side)
    down, across = (
        torch.exp(2j * torch.pi * lags[..., None] * (torch.arange(cells) / cells - length // 2 / length))
        for length in samples.shape
        for cells in [min(64, max(24, length // 4))]
    )
    halfway = torch.einsum("aijbkl,ikh->ajblh", products, down)
    return torch.einsum("ajblh,jlw->hwab", halfway, across) / side**2


def _enlarged(values: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The last two axes, which are periodic, interpolated linearly to `shape`."""
    parts = torch.view_as_real(values.to(torch.complex64).resolve_conj()).movedim(-1, 0)
    wrapped = F.pad(parts.reshape(1, -1, *parts.shape[-2:]), (0, 1, 0, 1), mode="circular")
    large = F.interpolate(wrapped, (shape[0] + 1, shape[1] + 1), mode="bilinear", align_corners=True)[..., :-1, :-1]
    return torch.complex(*large.reshape(*parts.shape[:-2], *shape))
