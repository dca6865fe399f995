"""Whether a real measurement fits the model that it is solved under."""

import functools
from dataclasses import replace

import torch
from torch import Tensor

from ..checkpoints.predictor import predict, shipped_g
from ..problems.problem import Problem
from .defaults import sides
from .engine import Lane, iterate

_MODEL_ERROR, _MOST_MISFIT = 0.01, 6


@functools.lru_cache(maxsize=4)
@torch.no_grad()
def misfit(problem: Problem) -> float:
    """The residual of a plausible image, over what noise and an instrument's small flaws explain.

    The image comes from the shipped G and a few default steps, so that the user's own settings play no part.
    """
    H, y, G = problem.H, problem.y, shipped_g(problem.networks)
    method = problem.experiment.solved_by(iterations=6, gamma=0)
    start = problem.network if problem.f is G else predict(G, problem.task, problem.noise, H, y)
    *_, x = iterate(method, [Lane(replace(problem, linear=start), sides(method, problem)[0])])
    return _misfit_of(problem, x)


def _misfit_of(problem: Problem, x: Tensor) -> float:
    H, y = problem.H, problem.y
    noise = (problem.noise * H.scale) ** 2 * H.measured(torch.ones_like(y)).sum()
    return (
        H.measured(H.A(x) - y).square().sum() / (noise + _MODEL_ERROR**2 * y.square().sum()).clamp_min(1e-30)
    ).item()


def warnings(problem: Problem, x: Tensor | None = None) -> list[str]:
    """`x` is a plausible image, if one is at hand."""
    if not problem.is_real or (ratio := misfit(problem) if x is None else _misfit_of(problem, x)) <= _MOST_MISFIT:
        return []
    return [
        f"The data does not fit the model: what is left unexplained is {ratio**0.5:.1f} times what noise would leave. "
        f"Check {problem.task.assumptions}, and the noise level."
    ]
