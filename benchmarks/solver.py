"""The solver's own costs."""

from collections import deque
from collections.abc import Callable, Iterator

import torch
from torch.utils.flop_counter import FlopCounterMode

import npn_demo as npn
from npn_demo.core.device import uses_bfloat16
from npn_demo.solve import BatchItem, Run, denoiser_for, iterate, resolve
from npn_demo.studies.sweeps import GAMMAS
from npn_demo.tasks import TASKS, Task

from .pairs import Measure, Pair, clock

ITERATIONS = 30
_TASKS: dict[str, Task] = {
    "MRI, 8 coils": npn.MRI(coils=8),
    **{task.title: task for task in (kind() for kind in TASKS.values())},
}


def _posed(task: Task, size: int = 128, iterations: int = ITERATIONS) -> tuple[npn.Problem, npn.Experiment]:
    experiment = npn.Experiment(task, size=size, iterations=iterations)
    return npn.Source().problem(experiment), experiment


def _whole_iteration(problem: npn.Problem, experiment: npn.Experiment) -> Measure:
    return clock(lambda: Run(problem, resolve(experiment, problem)).finish(), experiment.iterations or 1)


def _bare_denoiser(problem: npn.Problem, experiment: npn.Experiment) -> Measure:
    x = problem.linear.repeat(2, 1, 1, 1)
    denoise, sigma = denoiser_for(resolve(experiment, problem), problem), x.new_full((2, 1, 1, 1), 0.02)
    return clock(lambda: deque((denoise(x, sigma) for _ in range(ITERATIONS)), 0), ITERATIONS)


def _one_side(problem: npn.Problem, experiment: npn.Experiment, side: int) -> Measure:
    method = resolve(experiment, problem)
    items = [BatchItem(problem, (method.baseline, method.npn)[side])]
    return clock(lambda: deque(iterate(method, items), 0), ITERATIONS)


def _rate(work: Callable[[], object], repeats: int) -> Measure:
    """Billions of floating-point operations a second."""
    with FlopCounterMode(display=False) as counter:
        work()
    milliseconds = clock(lambda: deque((work() for _ in range(repeats)), 0), repeats)
    return lambda: counter.get_total_flops() / milliseconds() / 1e6


def _share_of_matrix_rate() -> Pair:
    """Both in the precision that the networks run in here."""
    problem, experiment = _posed(npn.MRI())
    x = problem.linear.repeat(2, 1, 1, 1)
    denoise, sigma = denoiser_for(resolve(experiment, problem), problem), x.new_full((2, 1, 1, 1), 0.02)
    matrix = torch.rand(1024, 1024, device=x.device).to(torch.bfloat16 if uses_bfloat16(x.device) else x.dtype)
    rates = _rate(lambda: denoise(x, sigma), ITERATIONS), _rate(lambda: matrix @ matrix, 10)
    return Pair("The denoiser's arithmetic / this machine's on 1024² matrix products", *rates, unit="GFLOP/s")


def pairs() -> Iterator[Pair]:
    yield _share_of_matrix_rate()
    for name, task in _TASKS.items():
        problem, experiment = _posed(task, task.sizes.default)
        title = f"{name}: both sides with diagnostics / the bare denoiser"
        yield Pair(title, _whole_iteration(problem, experiment), _bare_denoiser(problem, experiment))
        npn_side, baseline = (_one_side(problem, experiment, side) for side in (1, 0))
        yield Pair(f"{name}: an NPN iteration / a baseline iteration", npn_side, baseline)
    image, plain = npn.load_sample("brain-axial"), npn.Experiment(npn.MRI())
    swept = clock(lambda: list(npn.sweep(plain, image)))
    separate = clock(lambda: [npn.reconstruct(plain.replace(gamma=gamma), image) for gamma in GAMMAS])
    yield Pair("A sweep of 8 γ values / 8 runs", swept, separate, slow=True)
    large, small = (_whole_iteration(*_posed(npn.MRI(), size, count)) for size, count in ((512, 5), (128, ITERATIONS)))
    yield Pair("An iteration at 512² / at 128²", large, small)
