"""A rough forecast of a job's seconds. It sorts quick jobs from long ones, and sizes a reservation on ZeroGPU."""

from collections.abc import Sequence
from dataclasses import dataclass

from ...problems.experiment import Experiment
from ...problems.source import Source
from ...solvers import SOLVERS
from ...weights.recipe import Recipe

# Seconds for one iteration on one image of 128², on two cores.
_ITERATION = 0.01
_HEAVY_DENOISERS = {"dncnn": 0.36, "dncnn-lipschitz": 0.36, "drunet": 0.9, "restormer": 3.0}
_HEAVY_SOLVERS = {"dip": 0.03, "dps": 0.03}
_MEASURED_SIDE = 320
_GPU_START, _GPU_ITERATION, _GPU_SPEED_UP = 8.0, 0.01, 40


@dataclass(frozen=True)
class Cost:
    processor: float = 0.0
    gpu: float = 0.0


def cost_of(arguments: Sequence[object], runs: int = 1) -> Cost:
    """For a job with these arguments that trains their recipe, or solves their experiment `runs` times."""
    if recipe := next((item for item in arguments if isinstance(item, Recipe)), None):
        return Cost(recipe.seconds or recipe.steps, (recipe.seconds or recipe.steps) + 2 * _GPU_START)
    if (experiment := next((item for item in arguments if isinstance(item, Experiment)), None)) is None:
        return Cost()
    solver = SOLVERS[experiment.solver]
    iterations = runs * (experiment.iterations or solver.iterations)
    each = _HEAVY_SOLVERS.get(experiment.solver, _ITERATION)
    each = _HEAVY_DENOISERS.get(str(experiment.denoiser), each) if "denoiser" in solver.uses else each
    measured = any(isinstance(item, Source) and item.measurement for item in arguments)
    area = max(1, (_MEASURED_SIDE if measured else experiment.side) / 128) ** 2
    processor = 2 * iterations * each * area  # the baseline and NPN
    return Cost(processor, _GPU_START + iterations * _GPU_ITERATION + processor / _GPU_SPEED_UP)
