"""Each pixel's likely error, with no ground truth.

G is shown the measurement in each of eight flips and turns. Where its answers stray from the result, the measurement
did not settle the matter. The same is done on a trial, whose true error is known, and that sets the scale. G's answers
can share a mistake, so the baseline and the trial's answer also have a say in where the doubt lies.
"""

from collections.abc import Generator

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..checkpoints.predictor import predict, shipped_g
from ..core.device import to_numpy, to_tensor
from ..networks import TURNS
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers.base import Knobs
from .choice import answer
from .trial import trial_for

_SMOOTHING, _SCALES = 2.5, (0.2, 10)
_NOISE_LEFT = 0.3
"""About how much of the noise survives in a result."""


def _strays(problem: Problem, x: Tensor, count: int) -> Generator[None, None, Tensor]:
    """How the shipped G's answers differ from `x`, in the null space. The measurement settles the rest."""
    G, images = shipped_g(problem.networks), []
    for turn in TURNS[:count]:
        image = predict(G, problem.task, problem.noise, problem.H, problem.y, turn)
        images.append(problem.H.null_part(image - x))
        yield
    return torch.cat(images)


def _disagreement(problem: Problem, others: Tensor, x: Tensor) -> np.ndarray:
    return to_numpy((problem.shown(others).clamp(0, 1) - problem.shown(x).clamp(0, 1)).square().mean((0, 1)))


def steps(
    problem: Problem, method: Experiment, knobs: Knobs, x: Tensor, baseline: Tensor
) -> Generator[None, None, Tensor]:
    """The doubt (1, H, W) of `x`, which `method` found with `knobs`, with a pause after each piece of work."""
    trial = trial_for(problem)
    guess = yield from answer(trial, method, knobs)
    strayed = trial.energy(trial.observe((yield from _strays(trial.problem, guess, 4))))
    scale = np.clip((trial.error(guess) - trial.noise_energy) / max(strayed, 1e-30), *_SCALES)
    strays = yield from _strays(problem, x, 8)
    others = [x + strays, baseline if knobs["gamma"] else problem.network]  # at γ = 0, x is the baseline
    maps = [_disagreement(problem, other, x) for other in (others if trial.is_rehearsal else [*others, guess])]
    shares = [each / each.mean() for each in maps if each.any()] or maps
    variance = maps[0].mean() * np.mean(shares, axis=0)
    noise = _NOISE_LEFT * problem.noise
    return to_tensor(np.sqrt(scale * gaussian_filter(variance, _SMOOTHING) + noise**2)[None], x.device)
