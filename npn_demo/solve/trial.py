"""A smaller problem whose answer can be checked with no ground truth.

Where H allows it, a few measurements are hidden, and an answer is judged by how well it predicts them. A blurred or
small photo has no measurement that its neighbours do not give away. So a reduced copy of it, which is sharp at its
own scale, is blurred again and stands in for the truth.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.device import normal_like
from ..io.fit import resize
from ..operators import HoldOut, LinearMap, Operator, dot, is_large, white_noise
from ..problems.posing import pose
from ..problems.problem import Problem
from ..tasks import shared_inverse, shared_operator

_REHEARSAL_SIDE = 144


@dataclass(frozen=True, eq=False)
class Trial:
    problem: Problem
    """It has no truth."""
    observe: LinearMap
    """From images to what they say about the values that were held back."""
    held_back: Tensor
    weigh: LinearMap = lambda values: values
    noise_energy: float = 0.0
    """What the noise on the held-back values adds to any error."""
    hold_out_bias: float = 0.0
    is_rehearsal: bool = False
    """Whether it is of another image than the problem's."""

    def energy(self, values: Tensor) -> float:
        return dot(values, self.weigh(values)).mean().item()

    def error(self, x: Tensor) -> float:
        """Infinite for an answer that diverged."""
        error = self.energy(self.observe(x) - self.held_back)
        return error if math.isfinite(error) else math.inf

    def handicap(self, error: float) -> float:
        """The factor by which an answer with G must beat one without. Noise evens out their errors, and so fades it."""
        return 1 + self.hold_out_bias * float(np.interp(self.noise_energy / error, (0.25, 0.5), (1, 0)))


def trial_for(problem: Problem) -> Trial:
    """The choice of γ and the doubt share a trial. A large one is made twice, since it holds five copies of y."""
    return _make(problem) if is_large(problem.y) else _kept(problem)


@functools.lru_cache(maxsize=2)
def _kept(problem: Problem) -> Trial:
    return _make(problem)


@torch.no_grad()
def _make(problem: Problem) -> Trial:
    H, y, task = problem.H, problem.y, problem.task
    rng = np.random.default_rng([problem.experiment.seed, 8])
    thinned = H.thinned(rng)
    if thinned is None and problem.f is not None and (task.photographic or task.mixes_channels):
        return _rehearsal(problem, rng)
    if thinned is not None and problem.f is not None:
        smaller = _posed(problem, thinned.H, thinned.restrict(y))
    else:
        thinned = thinned or _at_random(H, y, rng)
        kept = thinned.restrict(y)
        linear = (
            shared_inverse(task, H, problem.noise)(kept) if kept.shape == y.shape else torch.zeros_like(problem.linear)
        )
        smaller = replace(problem, H=thinned.H, y=kept, linear=linear, truth=None)
    hidden = H.measured(_hidden_by(thinned.restrict, y))
    noise = problem.noise * hidden * white_noise(H, y, rng)
    noise_energy = dot(noise, H.weigh(noise)).item()
    return Trial(smaller, lambda x: hidden * H.A(x), hidden * y, H.weigh, noise_energy, thinned.hold_out_bias)


def _posed(problem: Problem, H: Operator, y: Tensor, S: Operator | None = None) -> Problem:
    """The same problem for another H and y, with G asked again."""
    linear = shared_inverse(problem.task, H, problem.noise)(y)
    other = replace(problem, H=H, y=y, linear=linear, truth=None, full_image=None)
    return pose(problem.experiment, other, problem.weights, S)


def _hidden_by(restrict: LinearMap, y: Tensor) -> Tensor:
    """1 at each value of y that `restrict` drops."""
    with torch.enable_grad():
        values = torch.ones_like(y, requires_grad=True)
        return 1 - torch.autograd.grad(restrict(values).sum(), values)[0]


class _Hiding(Operator):
    def __init__(self, H: Operator, kept: Tensor) -> None:
        super().__init__(H.shape, H.rows, H.device)
        self.H, self.kept, self.img_size, self.is_complex = H, kept, H.img_size, H.is_complex

    def weigh(self, residual: Tensor) -> Tensor:
        return residual / self.H.scale**2

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.kept * self.H.A(x)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.H.A_adjoint(self.kept * y)


def _at_random(H: Operator, y: Tensor, rng: np.random.Generator) -> HoldOut:
    kept = (normal_like(y, rng) < 1.5).float()
    return HoldOut(_Hiding(H, kept), lambda values: kept * values)


def _rehearsal(problem: Problem, rng: np.random.Generator) -> Trial:
    if problem.task.mixes_channels:  # its H takes images of one shape only
        H, S, x = problem.H, problem.S, _four_copies(problem.network)
    else:
        x = _reduced(problem)
        H, S = shared_operator(problem.task, x, problem.experiment.seed), None
    clean = H.A(x)
    y = clean + problem.noise * white_noise(H, clean, rng)
    return Trial(_posed(problem, H, y, S), lambda image: image, x, is_rehearsal=True)


def _reduced(problem: Problem) -> Tensor:
    linear = problem.cropped(problem.linear)[0].clamp(0, 1)
    shrink = max(2.0, (problem.linear.numel() / problem.y.numel()) ** 0.5 * 0.75)
    small = resize(linear, *(max(12, 12 * round(side / shrink / 12)) for side in linear.shape[1:]))
    top, left = (max(0, (side - _REHEARSAL_SIDE) // 2) for side in small.shape[1:])
    return small[None, :, top : top + _REHEARSAL_SIDE, left : left + _REHEARSAL_SIDE]


def _four_copies(x: Tensor) -> Tensor:
    """`x` at half its size, mirrored to fill its frame."""
    height, width = x.shape[-2:]
    half = F.interpolate(x, ((height + 1) // 2, (width + 1) // 2), mode="bicubic", antialias=True)
    half = torch.cat([half, half.flip(-1)], dim=-1)
    return torch.cat([half, half.flip(-2)], dim=-2)[..., :height, :width].contiguous()
