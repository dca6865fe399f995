"""The validation problem: one that is made from the measurement alone, and whose answers can be scored.

Where H allows a hold-out split, a few measured values are hidden, and an answer is scored by how well it predicts them.
In a blurred or reduced photo, a hidden pixel is given away by its neighbours. There the validation problem is
synthetic: a smaller copy of the photo, which is sharp at its own scale, is measured again and serves as the truth.
"""

import functools
import math
from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.device import normal_like
from ..io.fit import resize
from ..operators import HoldOut, LinearMap, Operator, dot, is_large, unseen_directions, white_noise
from ..problems.posing import pose
from ..problems.problem import Problem
from ..solvers import SOLVERS, Knobs
from ..tasks import shared_inverse, shared_operator
from .engine import BatchItem, StopRule, run_batch
from .method import Method

_SELECTION_MARGIN = 4
"""With N values held out, a change must lower the error by a share of this over N, since a few values favour some
setting by chance. Chosen by hand."""
_WEAK_PRIOR_BIAS = 1.5
"""On a real sinogram, a weaker prior fits flaws that all views share, such as rings, and held-out views reward that.
In 21 cases from six real scans, the first step won by up to 1.48, and nearly always gave a worse image."""
_SMALL_GAMMA_BIAS = 1.15
"""The same for a smaller γ, on a real sinogram with views from all round. Set on four of those scans."""
_BELOW_NOISE = 0.75
"""An error under this share of the assumed noise's shows that the object's fine detail was taken for noise. Set on 110
simulated sinograms, and under the least share in those 21 real cases, 0.82."""
_HARMFUL, _HARMFUL_BIAS = 1.5, 1.1
"""On a copy of the image, a G whose default γ gives this many times the baseline's error must win by this factor at a
smaller γ. Set on one image, where a γ that won by 1.04 on the copy lost 0.8 dB."""
_CONVERGED, _CHECK_EVERY = 0.02, 5
"""A run ends once 5 iterations change its prediction by less than this share of its error. Chosen by hand."""
_SYNTHETIC_SIDE = 144
"""The largest side of a synthetic problem, for speed. Every factor of super-resolution divides it."""


@dataclass(frozen=True, eq=False)
class Validation:
    """A problem with no truth, and the held-out values that score its answers.

    Each bias is a factor by which the validation error can favour one kind of answer whose image is no better.
    """

    problem: Problem
    observe: LinearMap
    """From an image to its prediction of `held_out`."""
    held_out: Tensor
    weigh: LinearMap = lambda values: values
    noise_energy: float = 0.0
    """What the noise on the held-out values adds to every error."""
    hold_out_bias: float = 0.0
    """The share by which this split favours G: see `g_bias`."""
    weak_prior_bias: float = 1.0
    small_gamma_bias: float = 1.0
    is_synthetic: bool = False
    """Whether it is of another image than the measurement is."""

    @functools.cached_property
    def selection_margin(self) -> float:
        """The factor by which another setting must lower the error to replace the default."""
        return 1 + _SELECTION_MARGIN / max(int(self.held_out.count_nonzero()), 1)

    def overestimates_noise(self, error: float) -> bool:
        """Whether an answer with this error predicts the held-out values better than the assumed noise allows."""
        return error < _BELOW_NOISE * self.noise_energy

    def g_bias(self, error: float, harm: float) -> float:
        """The factor by which an answer with G must beat one without.

        A split's bias fades as noise comes to make up `error`. `harm` is the default γ's error over the baseline's.
        """
        if self.is_synthetic:
            return _HARMFUL_BIAS if harm > _HARMFUL else 1.0
        return 1 + self.hold_out_bias * float(np.interp(self.noise_energy / max(error, 1e-30), (0.25, 0.5), (1, 0)))

    def energy(self, values: Tensor) -> float:
        return dot(values, self.weigh(values)).mean().item()

    def error(self, x: Tensor) -> float:
        """The validation error of an answer. It is infinite for one that diverged."""
        error = self.energy(self.observe(x) - self.held_out)
        return error if math.isfinite(error) else math.inf

    def solve(self, method: Method, knobs: Knobs) -> Generator[None, None, Tensor]:
        """The solver's answer to this problem, with a pause after each iteration."""
        stop = self._until_converged() if SOLVERS[method.solver].is_stationary else None
        (outcome,) = yield from run_batch(method, [BatchItem(self.problem, knobs, stop)])
        return outcome.x

    def _until_converged(self) -> StopRule:
        last: Tensor | None = None

        def stop(iteration: int, x: Tensor) -> Tensor | None:
            nonlocal last
            if iteration % _CHECK_EVERY:
                return None
            before, last = last, self.observe(x)
            if before is not None and self.energy(last - before) < _CONVERGED**2 * self.energy(last - self.held_out):
                return x
            return None

        return stop


def validation_for(problem: Problem) -> Validation:
    """The validation problem, which the choice of γ and the doubt share.

    It holds five copies of y, so a large one is not cached.
    """
    return _make(problem) if is_large(problem.y) else _cached(problem)


@functools.lru_cache(maxsize=2)
def _cached(problem: Problem) -> Validation:
    return _make(problem)


@torch.no_grad()
def _make(problem: Problem) -> Validation:
    H, y, task = problem.H, problem.y, problem.task
    rng = np.random.default_rng([problem.experiment.seed, 8])
    split = H.thinned(rng)
    if split is None and problem.f is not None and (task.photographic or task.mixes_channels):
        return _synthetic(problem, rng)
    if split is not None and problem.f is not None:
        smaller = _posed(problem, split.H, split.restrict(y))
    else:  # G cannot be asked again, so its prediction from the whole measurement stays
        split = split or _random_split(H, y, rng)
        kept, linear = split.restrict(y), torch.zeros_like(problem.linear)
        if kept.shape == y.shape:
            linear = shared_inverse(task, H, problem.noise)(kept)
        smaller = replace(problem, H=split.H, y=kept, linear=linear, truth=None)
    hidden = H.measured(_hidden_by(split.restrict, y))
    noise = problem.noise * hidden * white_noise(H, y, rng)
    noise_energy = dot(noise, H.weigh(noise)).item()
    made = Validation(smaller, lambda x: hidden * H.A(x), hidden * y, H.weigh, noise_energy, split.hold_out_bias)
    if problem.origin == "sinogram":
        small_gamma_bias = 1 if unseen_directions(split.H) else _SMALL_GAMMA_BIAS
        return replace(made, weak_prior_bias=_WEAK_PRIOR_BIAS, small_gamma_bias=small_gamma_bias)
    return made


def _posed(problem: Problem, H: Operator, y: Tensor, S: Operator | None = None) -> Problem:
    """The same problem for another H and y, with G asked again."""
    linear = shared_inverse(problem.task, H, problem.noise)(y)
    other = replace(problem, H=H, y=y, linear=linear, truth=None, full_image=None)
    return pose(problem.experiment, other, problem.weights, S)


def _hidden_by(restrict: LinearMap, y: Tensor) -> Tensor:
    """1 at each value of y that `restrict` drops, and 0 elsewhere."""
    with torch.enable_grad():
        values = torch.ones_like(y, requires_grad=True)
        return 1 - torch.autograd.grad(restrict(values).sum(), values)[0]


class _Masked(Operator):
    """H, with its values set to 0 wherever `kept` is 0."""

    def __init__(self, H: Operator, kept: Tensor) -> None:
        super().__init__(H.shape, H.rows, H.device)
        self.H, self.kept, self.img_size, self.is_complex = H, kept, H.img_size, H.is_complex

    def weigh(self, residual: Tensor) -> Tensor:
        return residual / self.H.scale**2

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.kept * self.H.A(x)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.H.A_adjoint(self.kept * y)


def _random_split(H: Operator, y: Tensor, rng: np.random.Generator) -> HoldOut:
    """Hold out 7% of the values of y, at random."""
    kept = (normal_like(y, rng) < 1.5).float()
    return HoldOut(_Masked(H, kept), lambda values: kept * values)


def _synthetic(problem: Problem, rng: np.random.Generator) -> Validation:
    if problem.task.mixes_channels:  # a user's H takes images of one shape only
        H, S, x = problem.H, problem.S, _four_copies(problem.network)
    else:
        x = _reduced(problem)
        H, S = shared_operator(problem.task, x, problem.experiment.seed), None
    clean = H.A(x)
    y = clean + problem.prior_factor * problem.noise * white_noise(H, clean, rng)
    made = Validation(_posed(problem, H, y, S), lambda image: image, x, is_synthetic=True)
    if problem.prior_factor < 1:
        # The copy's H is exact, unlike the photo's. On real shakes it favoured settings that lost up to 0.1 dB.
        return replace(made, weak_prior_bias=_WEAK_PRIOR_BIAS, small_gamma_bias=_SMALL_GAMMA_BIAS)
    return made


def _reduced(problem: Problem) -> Tensor:
    """The middle of the linear estimate, shrunk until it is sharp. Its sides are multiples of 12."""
    linear = problem.cropped(problem.linear)[0].clamp(0, 1)
    shrink = max(2.0, (problem.linear.numel() / problem.y.numel()) ** 0.5 * 0.75)
    small = resize(linear, *(max(12, 12 * round(side / shrink / 12)) for side in linear.shape[1:]))
    top, left = (max(0, (side - _SYNTHETIC_SIDE) // 2) for side in small.shape[1:])
    return small[None, :, top : top + _SYNTHETIC_SIDE, left : left + _SYNTHETIC_SIDE]


def _four_copies(x: Tensor) -> Tensor:
    """`x` at half its size, mirrored to fill its frame."""
    height, width = x.shape[-2:]
    half = F.interpolate(x, ((height + 1) // 2, (width + 1) // 2), mode="bicubic", antialias=True)
    half = torch.cat([half, half.flip(-1)], dim=-1)
    return torch.cat([half, half.flip(-2)], dim=-2)[..., :height, :width].contiguous()
