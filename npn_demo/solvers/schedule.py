"""The noise levels that the diffusion samplers walk down, and the draws that both sides share."""

from collections.abc import Iterator

import numpy as np
from torch import Tensor

from ..core.device import normal_like

_HIGHEST, _LOWEST, _CURVE = 10.0, 0.006, 14


def retention(steps: int) -> list[float]:
    """ᾱ for each step, from nearly 0 to exactly 1 after the last. x = √ᾱ·x₀ + √(1 − ᾱ)·ε."""
    sigma = np.linspace(_HIGHEST ** (1 / _CURVE), _LOWEST ** (1 / _CURVE), steps) ** _CURVE
    return [*(1 / (1 + sigma**2)).tolist(), 1.0]


def shared_draws(like: Tensor, seed: int) -> Iterator[Tensor]:
    """Standard normal images, the same for every item of the batch."""
    rng = np.random.default_rng([seed, 4])
    while True:
        yield normal_like(like[:1], rng).expand_as(like)
