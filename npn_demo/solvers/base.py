"""What a solver is given, how it is described, and the schedules that solvers share."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
import torch
from torch import Tensor

from ..core.device import normal_like
from .data_term import DataTerm

Knobs = dict[str, float]
"""A solver's settings by name, with `gamma`."""

Denoise = Callable[[Tensor, Tensor], Tensor]
"""(x, σ) → D_σ(x), for x of shape (K, C, H, W) and σ of shape (K, 1, 1, 1)."""


@dataclass(frozen=True)
class Setup:
    """What a solver is given beside the data term, for a batch of K items."""

    iterations: int
    knobs: Mapping[str, Tensor]
    """The solver's settings, each (K, 1, 1, 1)."""
    denoise: Denoise
    """The prior, with cycle spinning if that is on."""
    step: float = 1.0
    """The gradient step, as a multiple of the safe one."""
    seed: int = 0
    linear: Tensor | None = None
    """Each item's linear estimate, or the network's image for a warm start."""
    noise: float | Tensor = 0.0
    networks: tuple[object, ...] = ()
    """One for each role in `Solver.weights`."""
    switches: Collection[str] = ()
    """The knobs that are switches, and are on."""
    spinning: Callable[[Denoise], Denoise] = lambda prior: prior
    """Adds cycle spinning to another prior, if that is on."""

    def start(self, data: DataTerm) -> Tensor:
        """x⁰: `linear`, or zeros where the knob `start` is 0."""
        return data.zeros() if self.linear is None else self.knobs.get("start", 1) * self.linear

    def momenta(self) -> Iterator[Tensor]:
        """FISTA's weights, capped by the knob `momentum`. With full momentum, a denoiser's errors accumulate."""
        cap = self.knobs.get("momentum")
        for weight in islice(momenta(), self.iterations):
            yield torch.tensor(weight) if cap is None else cap.clamp_max(weight)


@dataclass(frozen=True)
class Knob:
    """A setting of a solver. Tuning begins at `start`, and stays between `low` and `high`."""

    start: float
    low: float
    high: float
    absent: float | None = None
    """Its value in a saved run that does not mention it."""
    near_one: bool = False
    """Whether tuning scales its distance from 1, and not the value itself."""
    is_switch: bool = False
    """Whether it is only ever 0 or 1, and the same for both sides."""
    price: float = 0.0
    """The dB that a switch must gain to be turned on. It is negative for one that saves time."""

    def moved(self, value: float, ratio: float) -> float:
        """`value` scaled by `ratio`, within the bounds, to three digits."""
        value = 1 - (1 - value) * ratio if self.near_one else value * ratio
        return float(f"{min(max(value, self.low), self.high):.3g}")


GAMMA = Knob(0.3, 1e-8, 10)
START = Knob(1, 1, 1, absent=0)
"""A solver with this knob can start from a given image. Only old stored runs have it at 0, for an image of zeros."""
SWITCH = Knob(0, 0, 1, absent=0, is_switch=True)
SPIN = replace(SWITCH, price=0.03)
"""Cycle spinning."""
MOMENTUM = Knob(0.9, 0.05, 0.99, absent=1, near_one=True)


@dataclass(frozen=True)
class Solver:
    """A solver's generator, with what the page, the command line and the tuning need to know about it."""

    run: Callable[[DataTerm, Setup], Iterator[Tensor]]
    title: str
    help: str
    knobs: Mapping[str, Knob]
    update: str
    """One step in LaTeX. \\DATA stands for the data term at x, and \\GRADIENT for its gradient at z."""
    prior: str = r"\lambda\, h(x)"
    gamma: float = GAMMA.start
    """The default γ of a solver that has no knobs."""
    iterations: int = 60
    most_iterations: int = 1000
    uses: tuple[str, ...] = ("denoiser", "step")
    """Which of the experiment's `denoiser` and `step` it reads."""
    weights: tuple[str, ...] = ()
    """The roles of the networks that it needs, trained for the task's family."""
    quick: bool = True
    """Whether a run takes about a second."""
    tiles: bool = True
    """Whether it can take a large image. One that keeps a whole network's features for a gradient cannot."""
    is_stationary: bool = False
    """Whether it repeats one step, and so has converged once that changes nothing. The others follow a schedule."""

    @property
    def switches(self) -> list[str]:
        return [name for name, knob in self.knobs.items() if knob.is_switch]

    @property
    def takes_start(self) -> bool:
        """Whether it can start from a given image."""
        return "start" in self.knobs

    @property
    def can_stop_early(self) -> bool:
        """Whether it is stationary, or can be made so by a flat σ schedule."""
        return self.is_stationary or "fall" in self.knobs

    def free_knobs(self, side: str) -> dict[str, Knob]:
        """The settings of `baseline` or `npn` that are tuned as numbers. A solver with none has its γ built in."""
        free = {name: knob for name, knob in self.knobs.items() if not knob.is_switch and knob.low < knob.high}
        return free | {"gamma": GAMMA} if side == "npn" and self.knobs else free


def momenta() -> Iterator[float]:
    """FISTA's extrapolation weights, (tˡ − 1) / tˡ⁺¹."""
    t = 1.0
    while True:
        t, previous = (1 + math.sqrt(1 + 4 * t * t)) / 2, t
        yield (previous - 1) / t


_HIGHEST, _LOWEST, _CURVE = 10.0, 0.006, 14
"""The samplers' σ schedule is even in σ^(1/14), so that most steps are at low noise. Chosen by hand."""


def retention(steps: int) -> list[float]:
    """A diffusion sampler's ᾱ for each step, from nearly 0 to exactly 1 after the last. x = √ᾱ·x₀ + √(1 − ᾱ)·ε."""
    sigma = np.linspace(_HIGHEST ** (1 / _CURVE), _LOWEST ** (1 / _CURVE), steps) ** _CURVE
    return [*(1 / (1 + sigma**2)).tolist(), 1.0]


def shared_draws(like: Tensor, seed: int) -> Iterator[Tensor]:
    """Standard normal images, the same for every item of the batch."""
    rng = np.random.default_rng([seed, 4])
    while True:
        yield normal_like(like[:1], rng).expand_as(like)
