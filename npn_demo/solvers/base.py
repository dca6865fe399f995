"""What a solver is given, and how one is described."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

import torch
from torch import Tensor

from .data_term import DataTerm

Knobs = dict[str, float]
"""A solver's settings by name, with `gamma`."""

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
    switches: Collection[str] = ()
    """The knobs that are switches, and are on."""
    spinning: Callable[[Denoise], Denoise] = lambda prior: prior
    """Spins a prior, if that switch is on. `denoise` has been through it."""

    def start(self, data: DataTerm) -> Tensor:
        """x⁰: the linear estimate, G's image in a warm lane, or zero."""
        return data.zeros() if self.linear is None else self.knobs["start"] * self.linear

    def momenta(self) -> Iterator[Tensor]:
        """FISTA's weights up to a cap. A denoiser is no proximal step, and under full momentum its errors pile up."""
        cap = self.knobs.get("momentum")
        for weight in islice(momenta(), self.iterations):
            yield torch.tensor(weight) if cap is None else cap.clamp_max(weight)


@dataclass(frozen=True)
class Knob:
    """A setting that the tuner searches, from `start` and within bounds."""

    start: float
    low: float
    high: float
    absent: float | None = None
    """Its value in a saved run that does not mention it."""
    near_one: bool = False
    """Whether what matters is its distance from 1."""
    is_switch: bool = False
    """Whether it is only ever 0 or 1, and the same for both sides."""
    price: float = 0.0
    """The dB that a switch must gain to be turned on. It is negative for one that saves time."""

    def moved(self, value: float, ratio: float) -> float:
        value = 1 - (1 - value) * ratio if self.near_one else value * ratio
        return float(f"{min(max(value, self.low), self.high):.3g}")


GAMMA = Knob(0.3, 1e-8, 10)
START = Knob(1, 1, 1, absent=0)
SWITCH = Knob(0, 0, 1, absent=0, is_switch=True)
SPIN = replace(SWITCH, price=0.03)
MOMENTUM = Knob(0.9, 0.05, 0.99, absent=1, near_one=True)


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
