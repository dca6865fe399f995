"""Runs one solver on a batch of lanes. Baseline and NPN, a sweep and a folder of images are all just lanes."""

from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import TypeVar

import torch
from torch import Tensor

from ..checkpoints import store
from ..checkpoints.checkpoint import Checkpoint
from ..checkpoints.hub import Report
from ..core.device import keep_freed_memory
from ..core.errors import InputError
from ..networks.planes import denoise_complex
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solvers import SOLVERS
from ..solvers.base import Denoise, Knobs, Setup
from ..solvers.data_term import DataTerm, SideBySide
from ..solvers.denoisers import DENOISERS, in_colour, own_denoiser
from ..solvers.spinning import averaged, cycle_spinning

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Lane:
    problem: Problem
    knobs: Knobs

    def knob(self, name: str) -> float:
        """A run that was stored when solvers began from zero has no `start`. A warm one needs it."""
        return 1.0 if name == "start" and self.knobs.get("warm") else self.knobs[name]


def iteration_count(method: Experiment, problem: Problem) -> int:
    solver = SOLVERS[method.solver]
    count = method.iterations or solver.iterations
    if "unrolled" in solver.weights:
        return min(count, _checkpoint("unrolled", method, problem).header.recipe.architecture.stages)
    return count


def iterate(method: Experiment, lanes: Sequence[Lane], report: Report | None = None) -> Iterator[Tensor]:
    """The iterates, (K, C, H, W) for K lanes of one image shape. `report` hears of any download's progress."""
    keep_freed_memory()
    solver, first = SOLVERS[method.solver], lanes[0].problem
    count = iteration_count(method, first)
    switches = [name for name, knob in solver.knobs.items() if knob.is_switch and lanes[0].knobs[name]]

    def spinning(prior: Denoise) -> Denoise:
        return cycle_spinning(prior, method.seed, first.task.scan) if "spin" in switches else prior

    setup = Setup(
        iterations=count,
        knobs={name: first.linear.new_tensor([[[[lane.knob(name)]]] for lane in lanes]) for name in solver.knobs},
        denoise=spinning(denoiser_for(method, first, report)),
        step=method.step,
        seed=method.seed,
        linear=_batch([lane.problem.network if lane.knobs.get("warm") else lane.problem.linear for lane in lanes]),
        noise=first.noise,
        networks=tuple(_checkpoint(role, method, first).network(first.y.device) for role in solver.weights),
        switches=switches,
        spinning=spinning,
    )
    # As a decorator, no_grad covers each resumption and nothing between them, on whichever thread that happens.
    iterates = torch.no_grad()(solver.run)(data_term(lanes), setup)
    return averaged(iterates, count) if "spin" in switches else iterates


def finish(steps: Generator[None, None, Outcome]) -> Outcome:
    """Work that pauses so that it can share the processor, done at one go."""
    try:
        while True:
            next(steps)
    except StopIteration as stop:
        return stop.value


def denoiser_for(method: Experiment, problem: Problem, report: Report | None = None) -> Denoise:
    """A sampler's prior, or the chosen denoiser. `shipped` gives way to the user's own, or to the task's."""
    solver, device = SOLVERS[method.solver], problem.y.device
    role = "diffusion" if "diffusion" in solver.weights else "denoiser"
    name = method.denoiser if "denoiser" in solver.uses else "shipped"
    if not isinstance(name, str):
        return own_denoiser(name)
    if name == "shipped" and (role == "diffusion" or role in problem.weights or shipped_name(role, problem)):
        checkpoint = _checkpoint(role, method, problem)
        network: Denoise
        network, channels = checkpoint.network(device), checkpoint.header.recipe.architecture.channels
        if role == "denoiser" and role not in problem.weights and problem.task.non_negative:
            network = _above_zero(network)
    else:
        network, channels = DENOISERS[name].make(device, report), 1
    if problem.H.is_complex:
        return denoise_complex(network, 2 if channels == 2 else 1)
    return network if channels == problem.linear.shape[1] == 3 else in_colour(network)


def _above_zero(denoise: Denoise) -> Denoise:
    """A network is erratic on values that it never met, and in the null space no data holds them back."""
    return lambda x, sigma: denoise(x, sigma).clamp_min(0)


def data_term(lanes: Sequence[Lane]) -> DataTerm:
    terms = []
    for (H, S), group in groupby(lanes, key=lambda lane: (lane.problem.H, lane.problem.S)):
        members = list(group)
        y = _batch([lane.problem.y for lane in members])
        s_estimate = _batch([lane.problem.s_estimate for lane in members])
        terms.append(DataTerm(H, S, y, s_estimate, [lane.knobs["gamma"] for lane in members]))
    return terms[0] if len(terms) == 1 else SideBySide(terms)


def _batch(items: Sequence[Tensor]) -> Tensor:
    """Lanes on one problem share its tensors, which can take 50 MB each."""
    first = items[0]
    return first.expand(len(items), *first.shape[1:]) if all(item is first for item in items) else torch.cat([*items])


def shipped_name(role: str, problem: Problem) -> str | None:
    """The name of the weights for exactly these settings, or else for their family of tasks."""
    families = (problem.networks, problem.task.family)
    return next((f"{role}-{family}" for family in families if store.has(f"{role}-{family}")), None)


def _checkpoint(role: str, method: Experiment, problem: Problem) -> Checkpoint:
    if isinstance(own := problem.weights.get(role), Checkpoint):
        return own
    if (name := shipped_name(role, problem)) is None:
        family = problem.task.family
        roles = SOLVERS[method.solver].weights
        train = " and ".join(
            f"`npn-demo train --role {r} --family {family} --data FOLDER --out {r}.safetensors`" for r in roles
        )
        use = " ".join(f"--weights {r}.safetensors" for r in roles)
        raise InputError(f"No weights ship for {method.solver} on this task. Run {train}, then add `{use}`.")
    return store.shipped(name)
