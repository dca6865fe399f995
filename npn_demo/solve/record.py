"""What a run has produced so far, and what follows from that with no further solving."""

from dataclasses import dataclass, field
from functools import cached_property

from torch import Tensor

from ..core.metrics import psnr, ssim
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers import SOLVERS
from .choice import Choice
from .diagnostics import Side
from .engine import iteration_count
from .methods import Pipeline, pipeline_for
from .trace import Trace


@dataclass(frozen=True, eq=False)
class Frame:
    """Both sides at one iteration, counted from 1. What stays the same through a run is on `problem`.

    Attributes:
        baseline, npn: Each has its `image` (C, H, W), `projection`, `residual` and `phi`; and with a truth, its
            `psnr`, `ssim`, `error`, `projection_error` and `ratio`.
        in_predicted_ciz, in_observed_ciz: None with no truth, or if the sides start apart.

    Example:
        >>> frame = next(npn.stream(npn.Experiment(npn.MRI(), size=64), npn.load_sample("brain-axial")))
        >>> frame.iteration, frame.npn.image.shape
        (1, torch.Size([1, 64, 64]))
    """

    iteration: int
    baseline: Side
    npn: Side
    problem: Problem = field(repr=False)
    in_predicted_ciz: bool | None
    """Whether G's error has been at most NPN's projection error at every iteration so far."""
    in_observed_ciz: bool | None
    """Whether NPN's ratio is below the baseline's, by more than rounding."""


@dataclass(frozen=True)
class Rival:
    title: str
    psnr: float


@dataclass(eq=False)
class Record:
    """The part of a `Result` that its verdict, its figure and its rivals read."""

    problem: Problem = field(repr=False)
    method: Experiment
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
        if frame.in_predicted_ciz:
            self.predicted_ciz.append(frame.iteration)
        if frame.in_observed_ciz:
            self.observed_ciz.append(frame.iteration)

    @property
    def iterations(self) -> int:
        return len(self.npn.phi)

    @property
    def planned_iterations(self) -> int:
        """More than `iterations`, if the run is under way or was stopped."""
        return iteration_count(self.method, self.problem)

    @property
    def pipeline(self) -> Pipeline | None:
        """The one that measures best on this kind of measurement, if the run used its solver."""
        best = pipeline_for(self.problem)
        return best if best and best.solver == self.method.solver else None

    @property
    def warm_start(self) -> str:
        """Which sides did start from G's image. Where `auto` turns G off, neither does."""
        return "both" if self.baseline.settings.get("warm") else "npn" if self.npn.settings.get("warm") else "off"

    @property
    def shares_start(self) -> bool:
        """Without that, the CIZ would compare the starts and not the solvers, so there is none."""
        return self.warm_start != "npn"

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
    def gain(self) -> float | None:
        """NPN's final PSNR less the baseline's at its best iteration."""
        return self.npn.psnr[-1] - max(self.baseline.psnr) if self.npn.psnr else None

    @property
    def own_rivals(self) -> list[Rival]:
        """The results without the NPN term that this run already has."""
        baseline = Rival(f"plain {SOLVERS[self.method.solver].title}", max(self.baseline.psnr, default=0.0))
        return [baseline, Rival("the network alone", self.references["network"]["psnr"])]
