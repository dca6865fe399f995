"""What a solver is given, and how one is described."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from torch import Tensor

from .data_term import DataTerm

Denoise = Callable[[Tensor, Tensor], Tensor]
"""(x, σ) → D_σ(x), for x of shape (K, C, H, W) and σ of shape (K, 1, 1, 1)."""


@dataclass(frozen=True)
class Setup:
    """All that a solver knows beside the data term."""

    iterations: int
    knobs: Mapping[str, Tensor]
    """The solver's settings, each (K, 1, 1, 1)."""
    denoise: Denoise
    step: float = 1.0
    """The gradient step, as a multiple of the safe one."""
    seed: int = 0
    linear: Tensor | None = None
    noise: float = 0.0
    networks: tuple[object, ...] = ()


@dataclass(frozen=True)
class Knob:
    """A setting that the tuner searches, from `start` and within bounds."""

    start: float
    low: float
    high: float


GAMMA = Knob(0.3, 1e-4, 3)


@dataclass(frozen=True)
class Solver:
    run: Callable[[DataTerm, Setup], Iterator[Tensor]]
    title: str
    help: str
    knobs: Mapping[str, Knob]
    update: str
    """One step in LaTeX. \\DATA stands for the data term at x, and \\GRADIENT for its gradient at z."""
    prior: str = r"\lambda\, h(x)"
    gamma: float = GAMMA.start
    """Where nothing is tuned."""
    iterations: int = 60
    most_iterations: int = 1000
    uses: tuple[str, ...] = ("denoiser", "step")
    """Which of these two settings have an effect."""
    weights: tuple[str, ...] = ()
    """The roles of the networks that it needs, trained for the task's family."""


def momenta() -> Iterator[float]:
    """FISTA's extrapolation weights, (tˡ − 1) / tˡ⁺¹."""
    t = 1.0
    while True:
        t, previous = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        yield (previous - 1) / t
