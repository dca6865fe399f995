"""Beside DeepInverse's own optimiser and physics, with our denoiser: what NPN gives, and what the operators give."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

import deepinv
import torch
from torch import Tensor

import npn_demo as npn
from npn_demo.core.metrics import psnr
from npn_demo.solve import BatchItem, Trace, denoiser_for, iterate, resolve
from npn_demo.studies.comparison import with_network
from npn_demo.tasks import Task

from .pairs import Measure, Pair, clock

_STRENGTHS = (0.005, 0.01, 0.02, 0.04)


def _tomography(problem: npn.Problem) -> tuple[Any, Tensor]:
    H: Any = problem.H
    angles = torch.tensor(H.angles, dtype=torch.float32, device=H.device)
    physics = deepinv.physics.Tomography(angles, H.shape[0], normalize=False, device=H.device)
    return physics, problem.y.transpose(-1, -2) * H.shape[0] ** 0.5


def _mri(problem: npn.Problem) -> tuple[Any, Tensor]:
    H = problem.H
    return deepinv.physics.MRI(mask=H.mask, img_size=(2, *H.shape), device=H.device), problem.y


_THEIRS: dict[Task, Callable[[npn.Problem], tuple[Any, Tensor]]] = {npn.MRI(): _mri, npn.CT(): _tomography}
"""The same measurements, in DeepInverse's layout and units."""


def _their_solver(problem: npn.Problem, physics: Any, y: Tensor) -> Callable[[float], Iterator[Tensor]]:
    """It starts where ours does, from the linear estimate."""
    start, denoise = 0 * physics.A_adjoint(y), denoiser_for(resolve(problem.experiment, problem), problem)
    start[:, :1] = problem.linear
    step = 0.95 / physics.compute_sqnorm(torch.rand_like(start), verbose=False).item()

    def real_denoiser(x: Tensor, sigma: float) -> Tensor:
        return torch.cat([denoise(x[:, :1], x.new_full((1, 1, 1, 1), sigma)), 0 * x[:, 1:]], dim=1)

    def iterates(strength: float) -> Iterator[Tensor]:
        settings = {"stepsize": step, "g_param": strength, "lambda": 1.0, "a": 3}
        prior, fidelity = deepinv.optim.PnP(real_denoiser), deepinv.optim.L2()
        model = deepinv.optim.optim_builder(
            "FISTA", prior=prior, data_fidelity=fidelity, params_algo=settings, max_iter=60
        )
        state = model.fixed_point.init_iterate_fn(y, physics, init=(start, start))
        for iteration in range(60):
            state = model.fixed_point.single_iteration(state, iteration, y, physics)
            yield state["est"][0][:, :1]

    return iterates


def _iterations_to(goal: float, curve: Sequence[float]) -> int | None:
    return next((number for number, value in enumerate(curve, 1) if value >= goal), None)


def _shares(task: Task) -> Iterator[Pair]:
    """Three solvers timed to one PSNR, the best that both baselines reach. Two ratios multiply to the third."""
    experiment = npn.Experiment(task)
    problem = npn.Source().problem(experiment)
    truth, theirs = problem.truth, _their_solver(problem, *_THEIRS[task](problem))
    assert truth is not None
    curves = {strength: [psnr(x, truth).item() for x in theirs(strength)] for strength in _STRENGTHS}
    result, their_best = npn.solve(problem), max(map(max, curves.values()))
    goal = min(their_best, max(result.baseline.psnr))
    needed, strength = min((count, s) for s, curve in curves.items() if (count := _iterations_to(goal, curve)))

    def timed(trace: Trace, pose: Callable[[], npn.Problem]) -> Measure:
        if (count := _iterations_to(goal, trace.psnr)) is None:
            return lambda: float("inf")
        return clock(lambda: deque(islice(iterate(result.method, [BatchItem(pose(), trace.settings)]), count), 0))

    deepinverse = clock(lambda: deque(islice(theirs(strength), needed), 0))
    baseline, with_g = timed(result.baseline, lambda: problem), timed(result.npn, lambda: with_network(problem))
    title = f"{task.title}, time to {goal:.1f} dB"
    yield Pair(f"{title}, the operator's and tuning's share: our baseline / DeepInverse", baseline, deepinverse)
    yield Pair(f"{title}, NPN's share: NPN, G included / our baseline", with_g, baseline)
    ends = f"they go on to {result.npn.psnr[-1]:.1f} and {their_best:.1f} dB"
    yield Pair(f"{title}, both: NPN / DeepInverse ({ends})", with_g, deepinverse)


def pairs() -> Iterator[Pair]:
    for task in _THEIRS:
        yield from _shares(task)
    problem = npn.Source().problem(npn.Experiment(npn.CT()))
    ours, theirs = (
        clock(lambda A=A: [A.A_adjoint(A.A(problem.linear)) for _ in range(5)], 5)  # type: ignore[misc]
        for A in (problem.H, _tomography(problem)[0])
    )
    yield Pair("HᵀH for CT / DeepInverse's Tomography", ours, theirs)
