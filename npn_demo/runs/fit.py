"""Whether a real measurement fits the model that it is solved under."""

import functools
from dataclasses import replace

import torch

from ..problems.experiment import Method
from ..problems.problem import Problem, predict, shipped_g
from .defaults import sides
from .engine import Lane, iterate

_MODEL_ERROR, _MOST_MISFIT = 0.01, 6


@functools.lru_cache(maxsize=4)
@torch.no_grad()
def misfit(problem: Problem) -> float:
    """The residual of a plausible image, over what noise and an instrument's small flaws explain.

    The image comes from the shipped G and a few default steps, so that the user's own settings play no part.
    """
    assert problem.experiment is not None
    experiment, H, y = problem.experiment, problem.H, problem.y
    method = experiment.replace(**Method(iterations=6, gamma=0).model_dump(), tuned=None)
    start = replace(problem, linear=predict(shipped_g(experiment.task.networks), experiment, H, y))
    *_, x = iterate(method, [Lane(start, sides(method)[0])])
    explained = experiment.noise**2 * H.measured(torch.ones_like(y)).sum() + _MODEL_ERROR**2 * y.square().sum()
    return ((H.A(x) - y).square().sum() / explained.clamp_min(1e-30)).item()


def warnings(problem: Problem) -> list[str]:
    if not problem.is_real or problem.experiment is None or (ratio := misfit(problem)) <= _MOST_MISFIT:
        return []
    return [
        f"The data does not fit the model: what is left unexplained is {ratio**0.5:.1f} times what noise would leave. "
        f"Check {problem.experiment.task.assumptions}, and the noise level."
    ]
