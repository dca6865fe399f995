"""Estimate the weighting W that brings HᵀWH near to a projection, as the networks for scans expect it to be.

A scanner measures low frequencies many times over. W gives each measurement the inverse of that count: it is the ramp
filter in CT, and density compensation in MRI. It never undoes a blur, which would only raise the noise.
"""

import numpy as np
import torch
from torch import Tensor

from ..core.device import normal_like
from .adapter import PhysicsAdapter
from .linalg import LinearMap

# These were chosen by hand.
_SHORTEST_AXIS = 16
"""A shorter axis of y is not taken for a row of detectors."""
_PROBES = 24
"""Random images for the density of each single sample. A filter is shared by all views, and needs only two."""
_WORTHWHILE = 2.0
"""A weighting is used only if it multiplies the stable rank by this much."""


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

    def weigh(values: Tensor) -> Tensor:
        spectrum = torch.fft.rfft(values.movedim(axis, -1), 2 * length)
        return torch.fft.irfft(spectrum * response)[..., :length].movedim(-1, axis)

    return weigh
