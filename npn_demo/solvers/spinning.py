"""Cycle spinning. A prior's errors depend on how the image lies on its grid, so each step lays it another way."""

from collections.abc import Callable, Iterator

import numpy as np
import torch.nn.functional as F
from torch import Tensor

_PLANE = (-2, -1)
_STRIDE = 8
"""The shipped U-Nets, and wavelets of three levels, repeat after this many pixels."""


def cycle_spinning(
    prior: Callable[[Tensor, Tensor], Tensor], seed: int, wraps: bool
) -> Callable[[Tensor, Tensor], Tensor]:
    """`prior`, shown a new flip, turn and shift at each call. Every lane, and every run of this seed, gets the same.

    An object on black `wraps` around at no cost. A photo would get a seam, and is padded instead.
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
    """The iterates, of which the last third become their running mean. That cancels the errors that spinning varies."""
    first = count - count // 3
    mean = None
    for iteration, x in enumerate(iterates, 1):
        mean = x if mean is None or iteration <= first else mean.lerp(x, 1 / (iteration - first + 1))
        yield mean
