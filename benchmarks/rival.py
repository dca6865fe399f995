"""Beside DeepInverse's own optimiser and physics, with our denoiser."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import deepinv
import torch
from torch import Tensor

import npn_demo as npn
from npn_demo.defaults import sides
from npn_demo.engine import Lane, denoiser_for, iterate
from npn_demo.experiment import Method
from npn_demo.metrics import psnr
from npn_demo.operators import MaskedFourier, Projections
from npn_demo.tasks import Task

from .pairs import Pair, clock

_STRENGTHS = (0.005, 0.01, 0.02, 0.04)


def _tomography(H: Projections) -> Any:
    angles = torch.tensor(H.angles, dtype=torch.float32, device=H.home)
    return deepinv.physics.Tomography(angles, H.shape[0], normalize=False, device=H.home)


def _their_problem(problem: npn.Problem) -> tuple[Any, Tensor]:
    """The same measurements, in DeepInverse's layout and units."""
    H = problem.H
    if isinstance(H, MaskedFourier):
        return deepinv.physics.MRI(mask=H.mask, img_size=(2, *H.shape), device=H.home), problem.y
    assert isinstance(H, Projections)
    return _tomography(H), problem.y.transpose(-1, -2) * H.shape[0] ** 0.5


def _their_solver(problem: npn.Problem) -> Callable[[float], Iterator[Tensor]]:
    physics, y = _their_problem(problem)
    start, denoise = 0 * physics.A_adjoint(y), denoiser_for(Method(), problem)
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


def _time_to_best(task: Task) -> Pair:
    """They are timed to their own best PSNR. NPN must reach that, or our baseline's best if that is higher."""
    experiment = npn.Experiment(task)
    problem = npn.Source().problem(experiment)
    truth, theirs = problem.truth, _their_solver(problem)
    assert truth is not None
    curves = {strength: [psnr(x, truth).item() for x in theirs(strength)] for strength in _STRENGTHS}
    strength = max(curves, key=lambda strength: max(curves[strength]))
    their_best, result = max(curves[strength]), npn.solve(problem)
    goal = max(their_best, *result.baseline.psnr)
    ours = next((number for number, value in enumerate(result.npn.psnr, 1) if value >= goal), None)
    needed = curves[strength].index(their_best) + 1

    def run_ours() -> None:
        lanes = [Lane(npn.simulate(experiment, truth[0]), sides(experiment)[1])]
        deque(islice(iterate(experiment, lanes), ours), 0)

    title = f"{task.title}: NPN to {goal:.1f} dB, G included / DeepInverse to its best, {their_best:.1f} dB"
    measure = clock(run_ours) if ours else lambda: float("inf")
    return Pair(title, measure, clock(lambda: deque(islice(theirs(strength), needed), 0)), 1 / 3)


def pairs() -> Iterator[Pair]:
    yield _time_to_best(npn.MRI())
    yield _time_to_best(npn.CT())
    problem = npn.Source().problem(npn.Experiment(npn.CT()))
    assert isinstance(problem.H, Projections)
    ours, theirs = (
        clock(lambda A=A: [A.A_adjoint(A.A(problem.linear)) for _ in range(5)], 5)  # type: ignore[misc]
        for A in (problem.H, _tomography(problem.H))
    )
    yield Pair("HᵀH for CT / DeepInverse's Tomography", ours, theirs, 0.2)
