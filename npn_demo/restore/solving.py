"""How `restore` solves for one image: NPN's side alone, from a good start, and stopped early.

A CT slice then goes on at the detector's resolution. G and S keep their size, and the views give the fine detail.
"""

import math
from dataclasses import replace

import torch
import torch.nn.functional as F
from torch import Tensor

from ..modalities.ct.full_size import Scanner
from ..modalities.measurement import Measurement
from ..operators import Binned
from ..problems.problem import Problem
from ..solve import BatchItem, Method, Outcome, denoiser_for, for_a_good_start, initial_method
from ..solvers import SOLVERS, Knobs, cycle_spinning
from .summary import Plan

_BLOCK = 4
"""Cycle spinning makes the iterates jitter, so means of this many are compared."""
_ADMM_SHARE, _GRADIENT_SHARE = 0.2, 0.12
"""A run stops once a block moves its image by less than this share of its likely error. Chosen by hand: each of ADMM's
blocks moves about a third as far as the last, and gradient steps go on for longer."""

_STRENGTH = 1.5
"""The denoiser's σ on a full scan, over the noise of back-projection. At 1 the grain stays; at 2 thin cracks fade."""
_ITERATIONS = 16
"""The most at full size, unless the user says. The coarse answer has already filled in the missing views."""


def npn_settings(method: Method, plan: Plan) -> Knobs:
    """NPN's settings for one slice, with the γ and the factor on the strength that were chosen for its scan, if any."""
    gamma = plan.gamma if method.is_automatic else None
    knobs = method.npn if gamma is None else method.at_gamma(gamma, plan.strength_factor)
    return for_a_good_start(knobs) if knobs.get("warm") else knobs


def likely_error(problem: Problem) -> float:
    """A low estimate of an answer's root-mean-square error. G seldom errs by under half of what it adds to `linear`."""
    added = _root_mean_square(problem.network - problem.linear) if problem.S.rows else 0
    return math.hypot(0.5 * added, 0.5 * problem.noise)


def until_converged(method: Method, item: BatchItem, error: float) -> BatchItem:
    """`item` with a rule that stops it once it moves by little beside `error`, if its solver allows that.

    Use this only from a good start. From a poor one, the steps are small long before the end.
    """
    solver = SOLVERS[method.solver]
    tolerance = error * (_GRADIENT_SHARE if solver.is_stationary else _ADMM_SHARE)
    mean, total = item.start, torch.zeros_like(item.start)

    def stop(iteration: int, x: Tensor) -> Tensor | None:
        nonlocal mean, total
        total += x
        if iteration % _BLOCK:
            return None
        before, mean, total = mean, total / _BLOCK, torch.zeros_like(total)
        if _root_mean_square(mean - before) > tolerance:
            return None
        return (mean + before) / 2 if item.knobs.get("spin") else x

    return replace(item, stop=stop) if solver.can_stop_early else item


def _root_mean_square(x: Tensor) -> float:
    return x.square().mean().sqrt().item()


def enlarged(x: Tensor, size: int) -> Tensor:
    return F.interpolate(x, (size, size), mode="bicubic")


def at_full_size(
    scanner: Scanner, plan: Plan, method: Method, coarse: Problem, x: Tensor, fine: Measurement
) -> Outcome | tuple[Method, BatchItem]:
    """How to solve for `fine` from `x`, which `method` found for `coarse`; or the answer, if no view is missing."""
    request = method.pinned(coarse.experiment)
    if not SOLVERS[method.solver].takes_start:
        request = request.with_solver("pnp-fista")
    if coarse.S.rows == 0:
        return Outcome(_denoised(scanner, initial_method(request, coarse), coarse, fine), 0)
    size = fine.H.shape[0]
    S, start = Binned(coarse.S, size), enlarged(x, size)
    start = start + scanner.traced.filtered_back_projection()(fine.y - fine.H.A(start))
    s_estimate = S.gain * coarse.s_estimate
    problem = replace(coarse, H=fine.H, y=fine.y, S=S, s_estimate=s_estimate, linear=start, noise=fine.noise)
    method = initial_method(request.replace(iterations=request.iterations or _ITERATIONS), problem)
    knobs = for_a_good_start(npn_settings(method, plan)) | {"start": 1.0, "warm": 0.0}
    return method, until_converged(method, BatchItem(problem, knobs), likely_error(coarse))


def _denoised(scanner: Scanner, method: Method, coarse: Problem, fine: Measurement) -> Tensor:
    """Back-projection, denoised. With no view missing, iterations add no detail and smooth faint cracks away."""
    x = scanner.traced.filtered_back_projection(sharp=True)(fine.y)
    strength = _STRENGTH * scanner.noise_gain * fine.noise if method.strength is None else method.strength
    denoise, sigma = denoiser_for(method, coarse), x.new_full((1, 1, 1, 1), strength)
    if callable(method.denoiser):
        return denoise(x, sigma)
    denoise = cycle_spinning(denoise, method.seed, wraps=True)
    return (denoise(x, sigma) + denoise(x, sigma)) / 2
