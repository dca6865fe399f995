"""NPN's side alone, run until its image has settled."""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solve.defaults import at_gamma, for_a_good_start, sides, stronger
from ..solve.engine import Lane, iterate
from ..solve.methods import settled
from ..solvers import SOLVERS
from ..solvers.base import Knobs

_BLOCK = 4
_ADMM_SHARE, _GRADIENT_SHARE = 0.2, 0.12
"""Of the likely error. Each of ADMM's blocks moves a third as far as the last, and gradient steps go on for longer."""


class Job(NamedTuple):
    lane: Lane
    error: float
    """The likely root-mean-square error of its answer."""
    starts_well: bool = False
    """From a poor start the steps are small long before the end, so it may not stop early."""


class Answer(NamedTuple):
    x: Tensor
    iterations: int


def method_of(problem: Problem) -> Experiment:
    """As `run` would solve it, but from G's image unless the user said otherwise.

    A limited arc is solved just as by `run`: its missing wedge fills by steps so small that it would seem settled.
    """
    asked = problem.experiment
    method = settled(problem, asked)
    is_open = "warm_start" in asked.left_open and "start" in SOLVERS[method.solver].knobs and asked.gamma != 0
    return method.replace(warm_start="npn") if is_open and not problem.H.unseen_directions else method


def knobs_of(method: Experiment, problem: Problem, gamma: float | None, factor: float) -> Knobs:
    """`gamma`, and the `factor` on the prior's strength, are those that were chosen for the scan, if any were."""
    baseline, npn = sides(method, problem)
    if problem.S.rows == 0:
        return baseline
    knobs = npn if gamma is None else stronger(at_gamma(baseline, npn, gamma), factor)
    return for_a_good_start(knobs) if knobs.get("warm") else knobs


def size_of(x: Tensor) -> float:
    return x.square().mean().sqrt().item()


def likely_error(problem: Problem) -> float:
    """A low guess: G's error is seldom under half of what it adds to the linear image."""
    added = size_of(problem.network - problem.linear) if problem.S.rows else 0
    return math.hypot(0.5 * added, 0.5 * problem.noise)


@torch.no_grad()
def settle(method: Experiment, jobs: Sequence[Job]) -> Generator[None, None, list[Answer]]:
    """The answers to jobs of one shape, with a pause after each iteration.

    Spinning makes the iterates jitter, so means of a few are compared. Each job stops by its own test, so that its
    answer does not depend on the others. A solver that follows a schedule runs to its end.
    """
    lanes = [job.lane for job in jobs]
    share = _GRADIENT_SHARE if SOLVERS[method.solver].settles else _ADMM_SHARE
    stops = [job.starts_well and (SOLVERS[method.solver].settles or "fall" in job.lane.knobs) for job in jobs]
    spins = bool(lanes[0].knobs.get("spin"))
    answers: dict[int, Answer] = {}
    before = torch.cat([lane.problem.network if lane.knobs.get("warm") else lane.problem.linear for lane in lanes])
    total = torch.zeros_like(before)
    for iteration, x in enumerate(iterate(method, lanes), 1):
        total += x
        if iteration % _BLOCK == 0:
            mean, total = total / _BLOCK, torch.zeros_like(total)
            for index, job in enumerate(jobs):
                now, then = mean[index : index + 1], before[index : index + 1]
                if stops[index] and index not in answers and not size_of(now - then) > share * job.error:
                    answers[index] = Answer((now + then) / 2 if spins else x[index : index + 1], iteration)
            if len(answers) == len(jobs):
                break
            before = mean
        yield
    return [answers.get(index, Answer(x[index : index + 1], iteration)) for index in range(len(jobs))]
