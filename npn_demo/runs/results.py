"""A run as frames, and as a whole."""

from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from .defaults import Knobs
from .diagnostics import Side
from .experiment import Method
from .metrics import psnr, ssim
from .problem import Problem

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
    """Whether NPN's ratio is below the baseline's."""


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

    def add(self, frame: Frame) -> None:
        self.last = frame
        self.baseline.add(frame.baseline)
        self.npn.add(frame.npn)
        self.predicted_ciz += [frame.iteration] * bool(frame.in_predicted_ciz)
        self.observed_ciz += [frame.iteration] * bool(frame.in_observed_ciz)

    @property
    def iterations(self) -> int:
        return len(self.npn.phi)

    @property
    def truth(self) -> Tensor | None:
        return None if self.problem.truth is None else self.problem.truth[0]

    @property
    def network(self) -> Tensor:
        return self.problem.shown(self.problem.network[0])

    @property
    def linear(self) -> Tensor:
        return self.problem.shown(self.problem.linear[0])

    @cached_property
    def references(self) -> dict[str, dict[str, float]]:
        """PSNR and SSIM of `linear` and `network`."""
        truth, images = self.problem.truth, {"linear": self.problem.linear, "network": self.problem.network}
        if truth is None:
            return {}
        return {name: {"psnr": psnr(x, truth).item(), "ssim": ssim(x, truth).item()} for name, x in images.items()}

    @property
    def gain(self) -> float | None:
        """NPN's final PSNR less the baseline's at its best iteration."""
        return self.npn.psnr[-1] - max(self.baseline.psnr) if self.npn.psnr else None

    @property
    def verdict(self) -> str:
        """One plain sentence."""
        if self.npn.settings["gamma"] == 0:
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
