"""A rough forecast of a job's seconds. It sorts quick jobs from long ones, and sizes a reservation on ZeroGPU."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...checkpoints.recipe import Recipe
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...solvers import SOLVERS
from ...tasks import MRI, Task

# Seconds for one iteration on one image of 128², on two cores.
_ITERATION, _COIL = 0.01, 0.0015
_HEAVY_DENOISERS = {"dncnn": 0.36, "dncnn-lipschitz": 0.36, "drunet": 0.9, "restormer": 3.0}
_HEAVY_SOLVERS = {"dip": 0.03, "dps": 0.03}
_MEASURED_SIDE = 320
_GPU_START, _GPU_ITERATION, _GPU_SPEED_UP = 8.0, 0.01, 40
LONGEST_RESERVATION = 120 / 1.5
"""A visitor who is not signed in has 120 seconds of ZeroGPU a day, and `spaces` counts each second reserved as 1.5."""
LONGEST_GPU_TRAINING = LONGEST_RESERVATION - 2 * _GPU_START


@dataclass(frozen=True)
class Cost:
    processor: float = 0.0
    gpu: float = 0.0


def coils_of(task: Task) -> int:
    return task.coils if isinstance(task, MRI) else 1


def training_cost(seconds: float) -> Cost:
    return Cost(seconds, seconds + 2 * _GPU_START)


def cost_of(arguments: Sequence[object], runs: int = 1, extent: tuple[float, int] | None = None) -> Cost:
    """For a job with these arguments that trains their recipe, or solves their experiment `runs` times.

    `extent` is a measurement's pixels and coils, once it has been read.
    """
    if recipe := next((item for item in arguments if isinstance(item, Recipe)), None):
        return training_cost(recipe.seconds or recipe.steps)
    if (experiment := next((item for item in arguments if isinstance(item, Experiment)), None)) is None:
        return Cost()
    solver = SOLVERS[experiment.solver]
    iterations = runs * (experiment.iterations or solver.iterations)
    each = _HEAVY_SOLVERS.get(experiment.solver, _ITERATION)
    each = _HEAVY_DENOISERS.get(str(experiment.denoiser), each) if "denoiser" in solver.uses else each
    measured = any(isinstance(item, Source) and item.measurement for item in arguments)
    pixels, coils = extent or ((_MEASURED_SIDE**2, 1) if measured else (experiment.side**2, coils_of(experiment.task)))
    processor = 2 * iterations * (each + _COIL * (coils - 1)) * max(1, pixels / 128**2)  # the baseline and NPN
    return Cost(processor, _GPU_START + iterations * _GPU_ITERATION + processor / _GPU_SPEED_UP)
