"""The one function behind the page, the command line and the Python interface."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.errors import DivergenceError, unknown
from ..problems.experiment import Experiment, Method
from ..problems.own_weights import OwnWeights
from ..problems.problem import Problem, simulate
from ..weights.hub import Report
from .choice import settings_for
from .diagnostics import Monitor, Side
from .engine import Lane, iterate
from .results import Frame, Result, Trace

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
    if npn.ratio is not None and baseline.ratio is not None:
        unbroken = len(result.predicted_ciz) == result.iterations
        predicted = unbroken and (result.problem.g_error or 0) <= (npn.projection_error or 0)
        observed = npn.ratio < (1 - ROUNDING) * baseline.ratio
    return Frame(result.iterations + 1, baseline, npn, result.problem, predicted, observed)


class Run:
    """Iterate over it for the frames. `result` holds all that has happened so far.

    `known_baseline` is the baseline's iterates from an earlier run that differed in γ alone. It halves the work.
    """

    def __init__(
        self, problem: Problem, method: Method, report: Report | None = None, known_baseline: Sequence[Tensor] = ()
    ) -> None:
        baseline, npn, choice = settings_for(problem, method)
        self.result = Result(problem, method, Trace(baseline), Trace(npn), choice=choice)
        lanes = [Lane(problem, baseline), Lane(problem, npn)]
        self._iterates: Iterable[Tensor]
        if not npn["gamma"]:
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


def method_for(problem: Problem, **settings: Any) -> Method:
    """The problem's own experiment, or plain defaults, with some of the solver's settings changed."""
    for name in settings:
        if name not in Method.model_fields:
            raise unknown("solver setting", name, Method.model_fields)
    return (problem.experiment or Method()).replace(**settings)


def stream_problem(problem: Problem, **settings: Any) -> Iterator[Frame]:
    """The frames of a run on `problem`. `settings`: solver, gamma, iterations, strength, step and denoiser."""
    return iter(Run(problem, method_for(problem, **settings)))


def solve(problem: Problem, **settings: Any) -> Result:
    """The whole run on `problem`, with `settings` as in `stream_problem`."""
    return Run(problem, method_for(problem, **settings)).finish()


def stream(experiment: Experiment, image: Tensor | np.ndarray, weights: OwnWeights = ()) -> Iterator[Frame]:
    """Measure `image`, and yield the baseline and NPN together after each iteration."""
    return stream_problem(simulate(experiment, image, weights))


def reconstruct(experiment: Experiment, image: Tensor | np.ndarray, weights: OwnWeights = ()) -> Result:
    """Measure `image`, and run the baseline and NPN to the end."""
    return solve(simulate(experiment, image, weights))
