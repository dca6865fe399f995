"""The solver's own costs."""

from collections import deque
from collections.abc import Iterator

import npn_demo as npn
from npn_demo.defaults import sides
from npn_demo.engine import Lane, denoiser_for, iterate
from npn_demo.running import Run
from npn_demo.sweeps import GAMMAS
from npn_demo.tasks import Task

from .pairs import Measure, Pair, clock

ITERATIONS = 30


def _posed(task: Task, size: int = 128, iterations: int = ITERATIONS) -> tuple[npn.Problem, npn.Experiment]:
    experiment = npn.Experiment(task, size=size, iterations=iterations)
    return npn.Source().problem(experiment), experiment


def _whole_iteration(problem: npn.Problem, experiment: npn.Experiment) -> Measure:
    return clock(lambda: Run(problem, experiment).finish(), experiment.iterations or 1)


def _bare_denoiser(problem: npn.Problem, experiment: npn.Experiment) -> Measure:
    x = problem.linear.repeat(2, 1, 1, 1)
    denoise, sigma = denoiser_for(experiment, problem), x.new_full((2, 1, 1, 1), 0.02)
    return clock(lambda: deque((denoise(x, sigma) for _ in range(ITERATIONS)), 0), ITERATIONS)


def _one_side(problem: npn.Problem, experiment: npn.Experiment, side: int) -> Measure:
    lanes = [Lane(problem, sides(experiment)[side])]
    return clock(lambda: deque(iterate(experiment, lanes), 0), ITERATIONS)


def pairs() -> Iterator[Pair]:
    for task, most in ((npn.MRI(), 1.25), (npn.Deblur(), 1.25), (npn.SuperResolution(), 1.25), (npn.CT(), 2.5)):
        problem, experiment = _posed(task)
        title = f"{task.title}: both sides with diagnostics / the bare denoiser"
        yield Pair(title, _whole_iteration(problem, experiment), _bare_denoiser(problem, experiment), most)
        if not isinstance(task, npn.CT):
            npn_side, baseline = (_one_side(problem, experiment, side) for side in (1, 0))
            yield Pair(f"{task.title}: an NPN iteration / a baseline iteration", npn_side, baseline, 1.05)
    image, plain = npn.load_sample("brain-axial"), npn.Experiment(npn.MRI())
    swept = clock(lambda: list(npn.sweep(plain, image)))
    separate = clock(lambda: [npn.reconstruct(plain.replace(gamma=gamma), image) for gamma in GAMMAS])
    yield Pair("A sweep of 8 γ values / 8 runs", swept, separate, 0.5, slow=True)
    large, small = (_whole_iteration(*_posed(npn.MRI(), size, count)) for size, count in ((512, 5), (128, ITERATIONS)))
    yield Pair("An iteration at 512² / at 128²", large, small, 20)
