"""Estimates a job's time, and refuses jobs that are too large for a shared server.

The estimate also sorts quick jobs from long ones, and sizes a reservation on ZeroGPU.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from ...checkpoints.recipe import Recipe
from ...core.errors import InputError
from ...modalities import kind_of
from ...modalities.mri.model import MOST_COILS
from ...modalities.mri.off_grid.coarse import widest_view
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...solvers import SOLVERS
from ...tasks import Sensing
from .hosting import Policy

Function = TypeVar("Function", bound=Callable[..., object])
Item = TypeVar("Item")

# Rough seconds for one iteration on one image of 128², on two cores.
_ITERATION, _EXTRA_COIL = 0.01, 0.0015
_HEAVY_DENOISERS = {"dncnn": 0.36, "dncnn-lipschitz": 0.36, "drunet": 0.9, "restormer": 3.0}
_HEAVY_SOLVERS = {"dip": 0.03, "dps": 0.03}
# Estimates that were never measured on a GPU: seconds to start, seconds for an iteration, and the gain over two cores.
_GPU_START, _GPU_ITERATION, _GPU_SPEED_UP = 8.0, 0.01, 40
_UNREAD_SIDE = 320
"""The side that is assumed for a measurement that has not been read yet. It is that of fastMRI's images."""
LONGEST_RESERVATION = 120 / 1.5
"""A visitor who is not signed in has 120 seconds of ZeroGPU a day, and `spaces` counts each second reserved as 1.5."""
LONGEST_GPU_TRAINING = LONGEST_RESERVATION - 2 * _GPU_START
_FILE_ALLOWANCE = 2.5
"""A file may have this many times a simulation's values. That admits 8 coils of fastMRI's largest scans, uncropped."""
_RUN_IT_YOURSELF = "Or run NPN Explorer on your own machine, which has no such limit."


@dataclass(frozen=True)
class Cost:
    """A job's estimated seconds on two cores, and on a GPU."""

    processor: float = 0.0
    gpu: float = 0.0


def on_gpu(runs: int = 1) -> Callable[[Function], Function]:
    """Mark a generator that ZeroGPU may run, and that solves its experiment about `runs` times.

    Its arguments and yields must survive pickling.
    """

    def mark(function: Function) -> Function:
        vars(function)["gpu_runs"] = runs
        return function

    return mark


def _first(kind: type[Item], arguments: Sequence[object]) -> Item | None:
    return next((item for item in arguments if isinstance(item, kind)), None)


def _measured_source(arguments: Sequence[object]) -> Source | None:
    return source if (source := _first(Source, arguments)) and source.measurement else None


def training_cost(seconds: float) -> Cost:
    return Cost(seconds, seconds + 2 * _GPU_START)


def cost_of(arguments: Sequence[object], runs: int = 1, extent: tuple[float, int] | None = None) -> Cost:
    """The cost of training the recipe among a job's `arguments`, or of solving the experiment there `runs` times.

    `extent` is a measurement's pixels and coils, once it has been read.
    """
    if recipe := _first(Recipe, arguments):
        return training_cost(recipe.seconds or recipe.steps)
    if (experiment := _first(Experiment, arguments)) is None:
        return Cost()
    solver = SOLVERS[experiment.solver]
    iterations = runs * (experiment.iterations or solver.iterations)
    each = _HEAVY_SOLVERS.get(experiment.solver, _ITERATION)
    if "denoiser" in solver.uses:
        each = _HEAVY_DENOISERS.get(str(experiment.denoiser), each)
    simulated = experiment.side**2, experiment.task.coils_simulated
    pixels, coils = extent or ((_UNREAD_SIDE**2, 1) if _measured_source(arguments) else simulated)
    processor = 2 * iterations * (each + _EXTRA_COIL * (coils - 1)) * max(1, pixels / 128**2)  # the baseline and NPN
    return Cost(processor, _GPU_START + iterations * _GPU_ITERATION + processor / _GPU_SPEED_UP)


def _check_values(pixels: float, coils: int, most: float, way_out: str) -> None:
    if pixels * coils > most:
        raise InputError(
            f"{coils} coils of {pixels:,.0f} pixels are over this shared server's limit of {most:,.0f} values in all. "
            f"{way_out} {_RUN_IT_YOURSELF}"
        )


def _check_time(cost: Cost, policy: Policy, has_gpu: bool) -> None:
    if cost.processor > policy.job_seconds and not (has_gpu and cost.gpu <= LONGEST_RESERVATION):
        raise InputError(
            f"This would take about {cost.processor:,.0f} seconds, over this shared server's limit of "
            f"{policy.job_seconds:g}. Use fewer iterations, a smaller image or a lighter denoiser. {_RUN_IT_YOURSELF}"
        )


def check_step(sensing: Sensing, policy: Policy) -> None:
    """Refuse a simulation of which a single step would keep other visitors waiting."""
    _check_values(
        sensing.side**2, sensing.task.coils_simulated, policy.step_values, "Use fewer coils or a smaller size."
    )


def check_simulation(arguments: Sequence[object], runs: int, policy: Policy, has_gpu: bool) -> None:
    """Refuse a job on a simulation that is over the limits. This needs only the settings, so it is quick."""
    if (experiment := _first(Experiment, arguments)) and not _measured_source(arguments):
        check_step(experiment, policy)
        _check_time(cost_of(arguments, runs), policy, has_gpu)


def check_measurement(arguments: Sequence[object], runs: int, policy: Policy, has_gpu: bool) -> None:
    """Refuse a job on a measurement that is over the limits. This reads the file, but calibrates nothing."""
    experiment, source = _first(Experiment, arguments), _measured_source(arguments)
    if not policy.public or experiment is None or source is None:
        return
    task, recording = experiment.task, source.recording(experiment.task)
    *others, rows, columns = sorted([1, 1, *np.shape(recording.y)])
    pixels, coils = float(experiment.side**2), 1
    if (kind := kind_of(task)) == "k-space":
        pixels, coils = math.prod(recording.field_of_view or (rows, columns)), min(math.prod(others), MOST_COILS)
        if recording.trajectory is not None:  # its image may be far larger than its few shots
            pixels = max(math.prod(recording.field_of_view or ()), widest_view(recording.trajectory) ** 2)
            coils = min(len(recording.y), MOST_COILS)
        _check_values(pixels, coils, _FILE_ALLOWANCE * policy.step_values, "Give a smaller scan.")
    elif kind == "photo":
        left, top, right, bottom = source.crop or (0, 0, 1, 1)
        pixels = rows * columns * (right - left) * (bottom - top) * task.enlargement**2
    elif kind == "sinogram":
        pixels = (experiment.size or task.sizes.largest) ** 2
    _check_time(cost_of(arguments, runs, (pixels, coils)), policy, has_gpu)
