"""What a run has produced so far, and what follows from that with no further solving."""

from dataclasses import dataclass, field
from functools import cached_property

from torch import Tensor

from ..core.errors import DivergenceError
from ..core.metrics import psnr, ssim
from ..problems.problem import Problem
from .frames import Frame, Side, Trace
from .method import Choice, Method

_EQUAL_RATIOS = 0.002
"""Error ratios closer than this share, which is about 0.01 dB an iteration, count as equal."""


@dataclass(frozen=True)
class Rival:
    """A result without the NPN term."""

    title: str
    psnr: float


@dataclass(eq=False)
class Record:
    """The part of a `Result` that its verdict and its figure read."""

    problem: Problem = field(repr=False)
    method: Method
    baseline: Trace
    npn: Trace
    predicted_ciz: list[int] = field(default_factory=list)
    observed_ciz: list[int] = field(default_factory=list)
    last: Frame | None = field(default=None, repr=False)
    known_rival: Rival | None = None
    """`rival`, if it has been worked out."""
    known_doubt: Tensor | None = field(default=None, repr=False)
    """`doubt`, if it has been worked out."""

    def add(self, baseline: Side, npn: Side) -> Frame:
        """Record the next iteration, and return its frame. If a side has diverged, raise `DivergenceError` instead."""
        iteration, predicted, observed = self.iterations + 1, None, None
        if baseline.diverged or npn.diverged:
            raise DivergenceError(
                f"{'The baseline' if baseline.diverged else 'NPN'} diverged at iteration {iteration}, so the run "
                "stopped. Use a smaller step size, or another prior strength."
            )
        if npn.ratio is not None and baseline.ratio is not None and self.shares_start:
            unbroken = len(self.predicted_ciz) == self.iterations
            predicted = unbroken and (self.problem.g_error or 0) <= (npn.projection_error or 0)
            observed = npn.ratio < (1 - _EQUAL_RATIOS) * baseline.ratio
        if predicted:
            self.predicted_ciz.append(iteration)
        if observed:
            self.observed_ciz.append(iteration)
        self.baseline.add(baseline)
        self.npn.add(npn)
        self.known_rival, self.known_doubt = None, None
        self.last = Frame(iteration, baseline, npn, self.problem, predicted, observed)
        return self.last

    @property
    def iterations(self) -> int:
        """How many have run. It is less than `method.iterations` if the run is under way or was stopped."""
        return len(self.npn.phi)

    @property
    def choice(self) -> Choice | None:
        return self.method.choice

    @property
    def warm_start(self) -> str:
        """Which sides did start from the network's image. Where `auto` turns G off, NPN starts as the baseline does."""
        return "both" if self.baseline.settings.get("warm") else "npn" if self.npn.settings.get("warm") else "off"

    @property
    def shares_start(self) -> bool:
        """Whether both sides start from one image. If not, there is no CIZ, as it would only compare the starts."""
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
        """The PSNR and SSIM of `linear` and `network`. It is empty with no truth."""
        truth, images = self.problem.reference, {"linear": self.linear[None], "network": self.network[None]}
        if truth is None:
            return {}
        return {name: {"psnr": psnr(x, truth).item(), "ssim": ssim(x, truth).item()} for name, x in images.items()}

    @property
    def gain(self) -> float | None:
        """NPN's final PSNR less the baseline's at its best iteration."""
        return self.npn.psnr[-1] - max(self.baseline.psnr) if self.npn.psnr else None

    @property
    def network_alone(self) -> Rival:
        return Rival("the network alone", self.references["network"]["psnr"])
