"""Runs one solver on a batch of lanes. Baseline and NPN, a sweep and a folder of images are all just lanes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby

import torch
from torch import Tensor

from .checkpoint import Checkpoint
from .defaults import Knobs
from .device import keep_freed_memory
from .errors import InputError
from .experiment import Method
from .problem import Problem
from .solvers import SOLVERS
from .solvers.base import Denoise, Setup
from .solvers.data_term import DataTerm, SideBySide
from .solvers.denoisers import DENOISERS, in_colour
from .weights import store
from .weights.hub import Report


@dataclass(frozen=True)
class Lane:
    problem: Problem
    knobs: Knobs


def iteration_count(method: Method, problem: Problem) -> int:
    solver = SOLVERS[method.solver]
    count = method.iterations or solver.iterations
    if "unrolled" in solver.weights:
        return min(count, _checkpoint("unrolled", method, problem).header.recipe.architecture.stages)
    return count


def iterate(method: Method, lanes: Sequence[Lane], report: Report | None = None) -> Iterator[Tensor]:
    """The iterates, (K, C, H, W) for K lanes of one image shape. `report` hears of any download's progress."""
    keep_freed_memory()
    solver, first = SOLVERS[method.solver], lanes[0].problem
    device, experiment = first.y.device, first.experiment
    networks = tuple(_checkpoint(role, method, first).network(device) for role in solver.weights)
    setup = Setup(
        iterations=iteration_count(method, first),
        knobs={name: first.linear.new_tensor([[[[lane.knobs[name]]]] for lane in lanes]) for name in solver.knobs},
        denoise=denoiser_for(method, first, report),
        step=method.step,
        seed=experiment.seed if experiment else 0,
        linear=torch.cat([lane.problem.linear for lane in lanes]),
        noise=experiment.noise if experiment else 0.0,
        networks=networks,
    )
    # As a decorator, no_grad covers each resumption and nothing between them, on whichever thread that happens.
    return torch.no_grad()(solver.run)(data_term(lanes), setup)


def denoiser_for(method: Method, problem: Problem, report: Report | None = None) -> Denoise:
    """A sampler's prior, or the chosen denoiser. `shipped` gives way to the user's own, or to the task's."""
    solver, device = SOLVERS[method.solver], problem.y.device
    if "diffusion" in solver.weights:
        return in_colour(_checkpoint("diffusion", method, problem).network(device))
    name = method.denoiser if "denoiser" in solver.uses else "shipped"
    if name == "shipped" and ("denoiser" in problem.weights or store.has(f"denoiser-{_family(problem)}")):
        return in_colour(_checkpoint("denoiser", method, problem).network(device))
    return DENOISERS[name].make(device, report)


def data_term(lanes: Sequence[Lane]) -> DataTerm:
    terms = []
    for (H, S), group in groupby(lanes, key=lambda lane: (lane.problem.H, lane.problem.S)):
        members = list(group)
        y = torch.cat([lane.problem.y for lane in members])
        s_estimate = torch.cat([lane.problem.s_estimate for lane in members])
        terms.append(DataTerm(H, S, y, s_estimate, [lane.knobs["gamma"] for lane in members]))
    return terms[0] if len(terms) == 1 else SideBySide(terms)


def _family(problem: Problem) -> str:
    return problem.experiment.task.family if problem.experiment else "photos"


def _checkpoint(role: str, method: Method, problem: Problem) -> Checkpoint:
    if role in problem.weights:
        return problem.weights[role]
    family = _family(problem)
    if not store.has(f"{role}-{family}"):
        roles = SOLVERS[method.solver].weights
        train = " and ".join(
            f"`npn-demo train --role {r} --family {family} --data FOLDER --out {r}.safetensors`" for r in roles
        )
        use = " ".join(f"--weights {r}.safetensors" for r in roles)
        raise InputError(f"No weights ship for {method.solver} on this task. Run {train}, then add `{use}`.")
    return store.shipped(f"{role}-{family}")
