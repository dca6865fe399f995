"""The one function behind the page, the command line and the Python interface."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..checkpoints.hub import Report
from ..core.errors import DivergenceError
from ..problems.experiment import Experiment
from ..problems.own_weights import OwnWeights
from ..problems.problem import Problem
from ..problems.simulation import simulate
from .choice import settings_for
from .diagnostics import Monitor, Side
from .engine import Lane, iterate
from .methods import asked_of, settled
from .record import Frame
from .results import Result
from .trace import Trace

ROUNDING = 0.002
"""Error ratios closer than this, about 0.01 dB an iteration, count as equal."""


def check_finite(iteration: int, baseline: Side, npn: Side) -> None:
    if baseline.diverged or npn.diverged:
        raise DivergenceError(
            f"{'The baseline' if baseline.diverged else 'NPN'} diverged at iteration {iteration}, so the run stopped. "
            "Use a smaller step size, or another prior strength."
        )


def make_frame(result: Result, baseline: Side, npn: Side) -> Frame:
    """The frame that follows those in `result`."""
    predicted = observed = None
    if npn.ratio is not None and baseline.ratio is not None and result.shares_start:
        unbroken = len(result.predicted_ciz) == result.iterations
        predicted = unbroken and (result.problem.g_error or 0) <= (npn.projection_error or 0)
        observed = npn.ratio < (1 - ROUNDING) * baseline.ratio
    return Frame(result.iterations + 1, baseline, npn, result.problem, predicted, observed)


class Run:
    """Iterate over it for the frames. `result` holds all that has happened so far.

    `known_baseline` is the baseline's iterates from an earlier run that differed in γ alone. It halves the work.
    """

    def __init__(
        self, problem: Problem, asked: Experiment, report: Report | None = None, known_baseline: Sequence[Tensor] = ()
    ) -> None:
        method = settled(problem, problem.experiment.solved_by(**asked.solver_settings()))
        baseline, npn, choice = settings_for(problem, method)
        self.result = Result(problem, method, Trace(baseline), Trace(npn), choice=choice)
        lanes = [Lane(problem, baseline), Lane(problem, npn)]
        self._iterates: Iterable[Tensor]
        if npn == baseline:
            self._iterates = known_baseline or iterate(method, lanes[:1], report)
        elif known_baseline:
            self._iterates = map(torch.cat, zip(known_baseline, iterate(method, lanes[1:], report), strict=True))
        else:
            self._iterates = iterate(method, lanes, report)

    def __iter__(self) -> Iterator[Frame]:
        monitor = Monitor(self.result.problem)
        for iteration, x in enumerate(self._iterates, 1):
            measured = monitor(x)
            check_finite(iteration, measured[0], measured[-1])
            frame = make_frame(self.result, measured[0], measured[-1])
            self.result.add(frame)
            yield frame

    def finish(self) -> Result:
        for _ in self:
            pass
        return self.result


def stream_problem(problem: Problem, **settings: Any) -> Iterator[Frame]:
    """Run the baseline and NPN on a problem, and yield them together after each iteration.

    Args:
        problem: From `simulate`, `from_measurement`, `custom_problem` or a `Source`.
        **settings: As for `solve`.

    Example:
        >>> problem = npn.simulate(npn.Experiment(npn.MRI(), size=64), npn.load_sample("brain-axial"))
        >>> [frame.iteration for frame in npn.stream_problem(problem, iterations=3)]
        [1, 2, 3]
    """
    return iter(Run(problem, asked_of(problem, **settings)))


def solve(problem: Problem, **settings: Any) -> Result:
    """Run the baseline and NPN on a problem, to the end.

    Args:
        problem: From `simulate`, `from_measurement`, `custom_problem` or a `Source`.
        **settings: Any of `solver`, `gamma`, `iterations`, `strength`, `step`, `denoiser`, `warm_start` and `tuned`,
            in place of those of the problem's experiment. `denoiser` may be any f(x, sigma).

    Returns:
        A `Result`.

    Example:
        >>> problem = npn.simulate(npn.Experiment(npn.MRI(), size=64), npn.load_sample("brain-axial"))
        >>> npn.solve(problem, solver="pnp-admm", iterations=5).iterations
        5
    """
    return Run(problem, asked_of(problem, **settings)).finish()


def stream(experiment: Experiment, image: Tensor | np.ndarray, weights: OwnWeights = ()) -> Iterator[Frame]:
    """Measure an image, and yield a `Frame` with the baseline and NPN after each iteration.

    Args:
        experiment, image, weights: As for `simulate`. The image is (C, H, W) in [0, 1].

    Example:
        >>> for frame in npn.stream(npn.Experiment(npn.MRI(), iterations=2), npn.load_sample("brain-axial")):
        ...     print(frame.iteration, frame.npn.psnr > frame.baseline.psnr)
        1 True
        2 True
    """
    return stream_problem(simulate(experiment, image, weights))


def reconstruct(experiment: Experiment, image: Tensor | np.ndarray, weights: OwnWeights = ()) -> Result:
    """Measure an image, and run the baseline and NPN to the end.

    Args:
        experiment, image, weights: As for `simulate`. The image is (C, H, W) in [0, 1].

    Returns:
        A `Result`.

    Example:
        >>> result = npn.reconstruct(npn.Experiment(npn.MRI(), size=64), npn.load_sample("brain-axial"))
        >>> result.npn.image.shape
        torch.Size([1, 64, 64])
    """
    return solve(simulate(experiment, image, weights))
