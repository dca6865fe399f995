"""A run as frames, and as a whole."""

from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from ..core.device import to_numpy
from ..core.metrics import psnr, ssim
from ..problems.experiment import Method
from ..problems.problem import Problem
from ..solvers import SOLVERS
from ..solvers.base import Knobs
from . import doubt, fit, rivals
from .choice import Choice
from .diagnostics import Side
from .engine import finish
from .figure import figure, windowed
from .rivals import Rival

CURVES = ("psnr", "ssim", "error", "projection_error", "ratio", "phi", "residual")


@dataclass(frozen=True, eq=False)
class Frame:
    """Both sides at one iteration, counted from 1. What stays the same through a run is on `problem`."""

    iteration: int
    baseline: Side
    npn: Side
    problem: Problem = field(repr=False)
    in_predicted_ciz: bool | None
    """Whether G's error has been at most NPN's projection error at every iteration so far."""
    in_observed_ciz: bool | None
    """Whether NPN's ratio is below the baseline's, by more than rounding."""


@dataclass(eq=False)
class Trace:
    """One side's last image (C, H, W), and its curves with one value an iteration. Unknown curves are empty."""

    settings: Knobs
    image: Tensor = field(default_factory=lambda: torch.empty(0), repr=False)
    psnr: list[float] = field(default_factory=list)
    ssim: list[float] = field(default_factory=list)
    error: list[float] = field(default_factory=list)
    projection_error: list[float] = field(default_factory=list)
    ratio: list[float] = field(default_factory=list)
    phi: list[float] = field(default_factory=list)
    residual: list[float] = field(default_factory=list)

    def add(self, side: Side) -> None:
        self.image = side.image
        for name in CURVES:
            if (value := getattr(side, name)) is not None:
                getattr(self, name).append(value)


@dataclass(eq=False)
class Result:
    """A run so far. Images are (C, H, W)."""

    problem: Problem = field(repr=False)
    method: Method
    baseline: Trace
    npn: Trace
    predicted_ciz: list[int] = field(default_factory=list)
    observed_ciz: list[int] = field(default_factory=list)
    last: Frame | None = field(default=None, repr=False)
    choice: Choice | None = None
    """How γ was chosen, if it was `auto`."""
    known_rival: Rival | None = None
    known_doubt: Tensor | None = field(default=None, repr=False)

    def add(self, frame: Frame) -> None:
        self.last, self.known_rival, self.known_doubt = frame, None, None
        self.baseline.add(frame.baseline)
        self.npn.add(frame.npn)
        self.predicted_ciz += [frame.iteration] * bool(frame.in_predicted_ciz)
        self.observed_ciz += [frame.iteration] * bool(frame.in_observed_ciz)

    @property
    def iterations(self) -> int:
        return len(self.npn.phi)

    @property
    def truth(self) -> Tensor | None:
        return None if self.problem.reference is None else self.problem.reference[0]

    @property
    def network(self) -> Tensor:
        return self.problem.shown(self.problem.network)[0]

    @property
    def linear(self) -> Tensor:
        return self.problem.shown(self.problem.linear)[0]

    @cached_property
    def references(self) -> dict[str, dict[str, float]]:
        """PSNR and SSIM of `linear` and `network`."""
        truth, images = self.problem.reference, {"linear": self.linear[None], "network": self.network[None]}
        if truth is None:
            return {}
        return {name: {"psnr": psnr(x, truth).item(), "ssim": ssim(x, truth).item()} for name, x in images.items()}

    @property
    def warnings(self) -> list[str]:
        """Sentences on why the result may be wrong. Empty when the measurement fits the model."""
        return [*self.problem.warnings, *fit.warnings(self.problem)]

    @property
    def gain(self) -> float | None:
        """NPN's final PSNR less the baseline's at its best iteration."""
        return self.npn.psnr[-1] - max(self.baseline.psnr) if self.npn.psnr else None

    @property
    def own_rivals(self) -> list[Rival]:
        """The results without the NPN term that this run already has."""
        baseline = Rival(f"plain {SOLVERS[self.method.solver].title}", max(self.baseline.psnr, default=0.0))
        return [baseline, Rival("the network alone", self.references["network"]["psnr"])]

    @property
    def rival(self) -> Rival | None:
        """The best without the NPN term: any quick solver's baseline, or network alone. The first call runs them."""
        return finish(rivals.steps(self))

    @property
    def lead(self) -> float | None:
        """NPN's final PSNR less its rival's."""
        return self.npn.psnr[-1] - rival.psnr if self.npn.psnr and (rival := self.rival) else None

    @property
    def doubt(self) -> Tensor:
        """(1, H, W): the likely size of each pixel's error in NPN's image. The first call works it out."""
        return finish(self.doubt_steps())

    def doubt_steps(self) -> Generator[None, None, Tensor]:
        assert self.last is not None
        if self.known_doubt is None:
            x, baseline = self.last.npn.x, self.last.baseline.x
            self.known_doubt = yield from doubt.steps(self.problem, self.method, self.npn.settings, x, baseline)
        return self.known_doubt

    @property
    def verdict(self) -> str:
        """One plain sentence, and a second if a result without NPN is known to be better."""
        rival = self.known_rival or (self.own_rivals[1] if self.npn.psnr else None)
        if rival is None or rival.psnr < max(self.npn.psnr[-1] + 0.05, max(self.baseline.psnr) + 0.005):
            return self._against_baseline()
        ahead = rival.psnr - self.npn.psnr[-1]
        return f"{self._against_baseline()} But {rival.title} does {ahead:.2f} dB better, with no NPN term."

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        scores = {name: figures["psnr"] for name, figures in self.references.items()}
        sides = {"Baseline": self.baseline, "NPN": self.npn}
        panels = [("Truth", self.truth, None), ("Linear", self.linear, scores.get("linear"))]
        panels += [(name, side.image, side.psnr[-1] if side.psnr else None) for name, side in sides.items()]
        images = {
            name if score is None else f"{name}, {score:.1f} dB": to_numpy(image)
            for name, image, score in panels
            if image is not None
        }
        curves = {name: side.psnr or side.residual for name, side in sides.items()}
        caption = " ".join([self.verdict, *self.warnings])
        return figure(windowed(images), curves, "PSNR, dB" if scores else "Residual", caption)

    def _against_baseline(self) -> str:
        if self.npn.settings["gamma"] == 0:
            if self.choice is not None:
                return (
                    "G did not help on a trial made from this measurement, so γ is 0 and both sides are the baseline."
                )
            return "With γ = 0 NPN is switched off, so both sides are the baseline."
        if self.gain is None:
            return (
                f"With no ground truth there is no PSNR: NPN ends with a residual of {self.npn.residual[-1]:.3g} "
                f"and φ = {self.npn.phi[-1]:.3g}, the baseline with {self.baseline.residual[-1]:.3g} "
                f"and {self.baseline.phi[-1]:.3g}."
            )
        best, relative = max(self.baseline.psnr), self.problem.g_relative_error
        why = "" if relative is None else f"; G misses Sx* by {relative:.0%}"
        if self.gain <= -0.05:
            return f"NPN loses here: it ends {-self.gain:.2f} dB below the baseline's best{why}."
        if self.gain < 0.05:
            return f"NPN makes no difference here: it ends within 0.05 dB of the baseline's best{why}."
        passed = next(step for step, value in enumerate(self.npn.psnr, 1) if value >= best)
        return (
            f"NPN ends {self.gain:.2f} dB above the baseline's best, which it passes at iteration {passed} "
            f"where the baseline needs {self.baseline.psnr.index(best) + 1}."
        )
