"""Early stopping for `restore`, which runs NPN's side alone and from a good start."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from ..problems.problem import Problem
from ..solve import BatchItem, Method, for_a_good_start
from ..solvers import SOLVERS, Knobs

_BLOCK = 4
"""Cycle spinning makes the iterates jitter, so means of this many are compared."""
_ADMM_SHARE, _GRADIENT_SHARE = 0.2, 0.12
"""A run stops once a block moves its image by less than this share of its likely error. Chosen by hand: each of ADMM's
blocks moves about a third as far as the last, and gradient steps go on for longer."""


def npn_settings(method: Method, gamma: float | None, strength_factor: float) -> Knobs:
    """NPN's settings for one slice, with the γ and the factor on the strength that were chosen for its scan, if any."""
    knobs = method.npn if gamma is None or not method.is_automatic else method.at_gamma(gamma, strength_factor)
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
