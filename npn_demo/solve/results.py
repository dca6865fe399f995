"""A run as a whole, with the further work that can be asked of it."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from torch import Tensor

from . import doubt, fit, rivals
from .engine import finish
from .figure import as_png, figure
from .record import Record, Rival
from .verdict import verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(eq=False)
class Result(Record):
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

    @property
    def warnings(self) -> list[str]:
        """Sentences on why the result may be wrong. Empty when the measurement fits the model."""
        return [*self.problem.warnings, *fit.warnings(self.problem)]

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
        return figure(self, [self.verdict, *self.warnings])

    def _repr_png_(self) -> bytes:
        """What a notebook shows."""
        return as_png(self.figure())
