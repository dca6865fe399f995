"""A run as frames, and as a whole."""

from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from torch import Tensor

from ..core.metrics import psnr, ssim
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers import SOLVERS
from . import doubt, fit, rivals
from .choice import Choice
from .diagnostics import Side
from .engine import finish
from .figure import as_png, figure
from .methods import Pipeline, pipeline_for
from .rivals import Rival
from .trace import Trace
from .verdict import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


@dataclass(eq=False)
class Result:
    """A run of both sides. Images are real, float32 and (C, H, W). In a notebook it shows itself as a figure.

    Attributes:
        baseline, npn: Each side's last `image`, its `settings`, and a list for each curve, such as `psnr`.
        truth, linear, network: The true image or None, the linear reconstruction, and the network alone.
        method: The settings that it ran with, the solver and the warm start among them.
        gain, lead: NPN's last PSNR over the baseline's best, and over the best result without NPN.
        predicted_ciz, observed_ciz: The iterations in each zone.
        doubt: Each pixel's likely error, (1, H, W).
        verdict, warnings: The run in words, and why it may be wrong.

    Example:
        >>> result = npn.reconstruct(npn.Experiment(npn.CT(), size=64), npn.load_sample("chest-heart"))
        >>> result.gain > 1
        True
    """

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
        return verdict(self)

    def figure(self) -> "Figure":
        """The images, their errors, and the curves with the CIZ, as a Matplotlib figure.

        Example:
            >>> result = npn.reconstruct(npn.Experiment(npn.CT(), size=64), npn.load_sample("chest-heart"))
            >>> result.figure().savefig("run.pdf")
        """
        return figure(self)

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        return as_png(self.figure())
