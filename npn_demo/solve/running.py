"""One run of both sides. The page, the command line and the Python interface all come here."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..checkpoints.hub import Report
from ..core.device import items_at_once
from ..core.errors import InputError, unknown
from ..problems.experiment import SOLVER_SETTINGS, Experiment
from ..problems.posing import OwnWeights, simulate
from ..problems.problem import Problem
from .choice import resolve
from .engine import BatchItem, iterate
from .frames import Frame, Monitor, Trace
from .method import Method
from .results import Result


class Run:
    """The baseline and NPN on one problem. Iterate over it for the frames; `result` holds all of them so far.

    Args:
        method: From `resolve`.
        report: It is told the progress of any download.
        known_baseline: The baseline's iterates, from an earlier run with the same `method.key`. It halves the work.
    """

    def __init__(
        self, problem: Problem, method: Method, report: Report | None = None, known_baseline: Sequence[Tensor] = ()
    ) -> None:
        self.result = Result(problem, method, Trace(method.baseline), Trace(method.npn))
        baseline, npn = BatchItem(problem, method.baseline), BatchItem(problem, method.npn)
        self._iterates: Iterable[Tensor]
        if method.npn == method.baseline:
            self._iterates = known_baseline or iterate(method, [baseline], report)
        elif known_baseline:
            self._iterates = map(torch.cat, zip(known_baseline, iterate(method, [npn], report), strict=True))
        else:
            self._iterates = iterate(method, [baseline, npn], report)

    def __iter__(self) -> Iterator[Frame]:
        return self._frames(1)

    def finish(self) -> Result:
        """Run to the end. Nobody looks at the frames, so the figures of many iterations leave the device together."""
        deque(self._frames(items_at_once(self.result.problem.linear)), maxlen=0)
        return self.result

    def _frames(self, at_once: int) -> Iterator[Frame]:
        monitor, iterates = Monitor(self.result.problem), iter(self._iterates)
        while steps := [(x, monitor.figures(x)) for x in islice(iterates, at_once)]:
            batches, figures = zip(*steps, strict=True)
            for x, rows in zip(batches, torch.stack(figures).tolist(), strict=True):
                sides = monitor.sides(x, rows)
                yield self.result.add(sides[0], sides[-1])


def _run(problem: Problem, settings: dict[str, Any]) -> Run:
    """A run of the problem's own experiment, with some of the solver's settings changed."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a Problem, not {type(problem).__name__}. simulate, from_measurement and custom_problem make one."
        )
    for name in settings:
        if name not in SOLVER_SETTINGS:
            raise unknown("solver setting", name, SOLVER_SETTINGS)
    return Run(problem, resolve(problem.experiment.replace(**settings), problem))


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
    return iter(_run(problem, settings))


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
    return _run(problem, settings).finish()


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
