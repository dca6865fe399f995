"""How far a result can be trusted when there is no ground truth: each pixel's likely error, and the fit to the data."""

import functools
from collections.abc import Generator
from dataclasses import replace

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..checkpoints.predictor import predict, shipped_g
from ..core.device import to_numpy, to_tensor
from ..core.notes import Note, NoteKind
from ..networks import SYMMETRIES
from ..problems.problem import Problem
from ..solvers import Knobs
from .engine import BatchItem, finish, run_batch
from .method import Method, initial_method
from .validation import validation_for

_SMOOTHING = 2.5
"""The standard deviation, in pixels, of the filter on the doubt's variance. Chosen by hand."""
_SCALES = (0.2, 10)
"""Bounds on the factor that the validation problem gives, as its few values can mislead. Chosen by hand."""
_NOISE_LEFT = 0.3
"""About what share of the noise survives in a result. Chosen by hand."""
_MODEL_ERROR, _MOST_MISFIT = 0.01, 6
"""A residual gets a warning at 6 times the energy that the noise and a 1% error in H explain. Chosen by hand."""

MISFIT = NoteKind(
    "The data does not fit the model: what is left unexplained is {ratio:.1f} times what noise would leave. "
    "Check {assumptions}, and the noise level.",
    "warning",
)


def doubt_of(
    problem: Problem, method: Method, knobs: Knobs, x: Tensor, baseline: Tensor
) -> Generator[None, None, Tensor]:
    """The likely error (1, H, W) of each pixel of `x`, which `method` found with `knobs`. It pauses as it works.

    G is shown the measurement in eight flips and turns. Where its answers differ from `x`, the measurement does not
    determine the image. The same is done on the validation problem, whose error is known, and that sets the scale.
    G's answers can share a mistake, so `baseline` and the validation's answer also count towards where the doubt lies.
    """
    validation = validation_for(problem)
    answer = yield from validation.solve(method, knobs)
    spread = validation.energy(validation.observe((yield from _deviations(validation.problem, answer, 4))))
    scale = np.clip((validation.error(answer) - validation.noise_energy) / max(spread, 1e-30), *_SCALES)
    deviations = yield from _deviations(problem, x, 8)
    others = [x + deviations, baseline if knobs["gamma"] else problem.network]  # at γ = 0, x is the baseline
    if not validation.is_synthetic:
        others.append(answer)
    maps = [_squared_difference(problem, other, x) for other in others]
    shares = [each / each.mean() for each in maps if each.any()] or maps
    variance = maps[0].mean() * np.mean(shares, axis=0)
    noise = _NOISE_LEFT * problem.noise
    return to_tensor(np.sqrt(scale * gaussian_filter(variance, _SMOOTHING) + noise**2)[None], x.device)


def _deviations(problem: Problem, x: Tensor, count: int) -> Generator[None, None, Tensor]:
    """The null-space part of the difference between `x` and the shipped G's answer, in `count` flips and turns."""
    G, images = shipped_g(problem.networks), []
    for turn in SYMMETRIES[:count]:
        image = predict(G, problem.task, problem.noise, problem.H, problem.y, turn)
        images.append(problem.H.null_part(image - x))
        yield
    return torch.cat(images)


def _squared_difference(problem: Problem, others: Tensor, x: Tensor) -> np.ndarray:
    return to_numpy((problem.shown(others).clamp(0, 1) - problem.shown(x).clamp(0, 1)).square().mean((0, 1)))


def fit_warnings(problem: Problem, x: Tensor | None = None) -> list[Note]:
    """A warning if a real measurement does not fit its model. `x` is a plausible image, if the caller has one."""
    if not problem.is_real:
        return []
    ratio = _default_misfit(problem) if x is None else misfit_of(problem, x)
    return [] if ratio <= _MOST_MISFIT else [MISFIT(ratio=ratio**0.5, assumptions=problem.task.real_data.assumptions)]


@functools.lru_cache(maxsize=4)
@torch.no_grad()
def _default_misfit(problem: Problem) -> float:
    """The misfit after the shipped G and a few default steps, so that the user's own settings play no part."""
    G = shipped_g(problem.networks)
    method = initial_method(problem.experiment.solved_by(solver="pnp-fista", iterations=6, gamma=0), problem)
    start = problem.network if problem.f is G else predict(G, problem.task, problem.noise, problem.H, problem.y)
    (outcome,) = finish(run_batch(method, [BatchItem(replace(problem, linear=start), method.baseline)]))
    return misfit_of(problem, outcome.x)


def misfit_of(problem: Problem, x: Tensor) -> float:
    """‖Hx − y‖², over what the noise and an instrument's small flaws would leave."""
    H, y = problem.H, problem.y
    weights = H.measured(torch.ones_like(y))
    if problem.origin == "k-space":  # or the centre, which every spoke measures, would outweigh all the rest
        weights = H.weigh(weights)
    explained = (weights * ((problem.noise * H.scale) ** 2 + _MODEL_ERROR**2 * y.square())).sum().clamp_min(1e-30)
    return ((weights * (H.A(x) - y).square()).sum() / explained).item()
