"""A run as a whole: its curves, what follows from them, and the further work that can be asked of it."""

from collections.abc import Generator
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

from torch import Tensor

from ..core.errors import DivergenceError
from ..core.metrics import psnr, ssim
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers import SOLVERS, offered
from .engine import BatchItem, finish, run_batch
from .figure import as_png, figure
from .frames import Frame, Side, Trace
from .method import Choice, Method, initial_method
from .trust import doubt_of, fit_warnings
from .verdict import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_EQUAL_RATIOS = 0.002
"""Error ratios closer than this share, which is about 0.01 dB an iteration, count as equal."""


@dataclass(frozen=True)
class Rival:
    """A result without the NPN term."""

    title: str
    psnr: float


def quick_baselines(experiment: Experiment) -> list[Experiment]:
    """A request for each quick solver with its own defaults and no NPN term, on the same measurement."""
    names = offered(experiment.task.family)
    return [experiment.solved_by(solver=name, gamma=0, warm_start="off") for name in names if SOLVERS[name].quick]


@dataclass(eq=False)
class Result:
    """A run of both sides. Images are real, float32 and (C, H, W). In a notebook it shows itself as a figure.

    Attributes:
        baseline, npn: Each side's last `image`, its `settings`, and a list for each curve, such as `psnr`.
        truth, linear, network: The true image or None, the linear reconstruction, and the network alone.
        method: What it ran with: `solver`, `iterations`, `gamma`, `warm_start` and so on, and their `origins`.
        choice: How γ was chosen, if it was `auto`.
        gain, lead: NPN's last PSNR over the baseline's best, and over the best result without NPN.
        predicted_ciz, observed_ciz: The iterations in each convergence improvement zone.
        doubt: Each pixel's likely error, (1, H, W).
        verdict, warnings: The run in words, and why it may be wrong.

    Example:
        >>> result = npn.reconstruct(npn.Experiment(npn.CT(), size=64), npn.load_sample("chest-heart"))
        >>> result.gain > 1
        True
    """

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
    def lead(self) -> float | None:
        """NPN's final PSNR less its rival's."""
        return self.npn.psnr[-1] - rival.psnr if self.npn.psnr and (rival := self.rival) else None

    @property
    def network_alone(self) -> Rival:
        return Rival("the network alone", self.references["network"]["psnr"])

    @property
    def rival(self) -> Rival | None:
        """The best result without the NPN term: a quick solver's, or the network's. The first call runs the solvers."""
        return finish(self.rival_steps())

    def rival_steps(self) -> Generator[None, None, Rival | None]:
        """Work out `rival`, with a pause after each iteration. A solver counts at its best iteration."""
        if self.known_rival is None and self.truth is not None:
            own = Rival(f"plain {SOLVERS[self.method.solver].title}", max(self.baseline.psnr, default=0.0))
            found = [own, self.network_alone]
            for request in quick_baselines(self.problem.experiment):
                other = initial_method(request, self.problem)
                if other.key(other.baseline) != self.method.key(self.baseline.settings):
                    (outcome,) = yield from run_batch(other, [BatchItem(self.problem, other.baseline)], ["psnr"])
                    found.append(Rival(f"plain {SOLVERS[other.solver].title}", outcome.curves.max().item()))
            self.known_rival = max(found, key=lambda rival: rival.psnr)
        return self.known_rival

    @property
    def doubt(self) -> Tensor:
        """The likely size of each pixel's error in NPN's image, (1, H, W). The first call works it out."""
        return finish(self.doubt_steps())

    def doubt_steps(self) -> Generator[None, None, Tensor]:
        """Work out `doubt`, with a pause after each piece of work."""
        assert self.last is not None
        if self.known_doubt is None:
            x, baseline = self.last.npn.x, self.last.baseline.x
            self.known_doubt = yield from doubt_of(self.problem, self.method, self.npn.settings, x, baseline)
        return self.known_doubt

    @property
    def warnings(self) -> list[str]:
        """Sentences on why the result may be wrong. There are none if the measurement fits the model."""
        return [*self.problem.warnings, *map(str, fit_warnings(self.problem))]

    @property
    def verdict(self) -> str:
        """The outcome in one plain sentence, and a second if a result without NPN is known to be better."""
        return verdict(self)

    def figure(self) -> "Figure":
        """The images, their errors, and the curves with the CIZ, as a Matplotlib figure.

        Example:
            >>> result = npn.reconstruct(npn.Experiment(npn.CT(), size=64), npn.load_sample("chest-heart"))
            >>> result.figure().savefig("run.pdf")
        """
        return figure(self, [self.verdict, *self.warnings])

    def _repr_png_(self) -> bytes:
        """The picture that a notebook shows."""
        return as_png(self.figure())
