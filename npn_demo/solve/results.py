"""A run as a whole, with the further work that can be asked of it."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from torch import Tensor

from ..problems.experiment import Experiment
from ..solvers import SOLVERS, offered
from .choice import resolve_baseline
from .engine import BatchItem, finish, run_batch
from .figure import as_png, figure
from .record import Record, Rival
from .trust import doubt_of, fit_warnings
from .verdict import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def quick_baselines(experiment: Experiment, is_automatic: bool) -> list[Experiment]:
    """A request for each quick solver with its own defaults, on the same measurement, for `resolve_baseline`.

    If NPN's settings are chosen from the measurement, then so is each rival's strength.
    """
    names, gamma = offered(experiment.task.family), "auto" if is_automatic else 0
    return [experiment.solved_by(solver=name, gamma=gamma, warm_start="off") for name in names if SOLVERS[name].quick]


@dataclass(eq=False)
class Result(Record):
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

    @property
    def lead(self) -> float | None:
        """NPN's final PSNR less its rival's."""
        return self.npn.psnr[-1] - rival.psnr if self.npn.psnr and (rival := self.rival) else None

    @property
    def rival(self) -> Rival | None:
        """The best result without the NPN term: a quick solver's, or the network's. The first call runs the solvers."""
        return finish(self.rival_steps())

    def rival_steps(self) -> Generator[None, None, Rival | None]:
        """Work out `rival`, with a pause after each iteration. A solver counts at its best iteration."""
        if self.known_rival is None and self.truth is not None:
            own = Rival(f"the solver {SOLVERS[self.method.solver].title}", max(self.baseline.psnr, default=0.0))
            found = [own, self.network_alone]
            for request in quick_baselines(self.problem.experiment, self.method.is_automatic):
                other = yield from resolve_baseline(request, self.problem)
                if other.key(other.baseline) != self.method.key(self.baseline.settings):
                    (outcome,) = yield from run_batch(other, [BatchItem(self.problem, other.baseline)], ["psnr"])
                    found.append(Rival(f"the solver {SOLVERS[other.solver].title}", outcome.curves.max().item()))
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
