"""A piece of work for the queue: its estimated time, and whether a shared server accepts it.

The estimate also sorts quick jobs from long ones, and sizes a reservation on ZeroGPU.
"""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...checkpoints.published import PUBLISHED
from ...core.errors import InputError
from ...modalities import kind_of
from ...modalities.mri.model import MOST_COILS
from ...modalities.mri.off_grid.coarse import widest_view
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...solvers import SOLVERS
from ...tasks import Sensing
from .cache import cache_key
from .hosting import Policy
from .scheduler import Steps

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


def training_cost(seconds: float) -> Cost:
    return Cost(seconds, seconds + 2 * _GPU_START)


@dataclass(frozen=True)
class Work:
    """A call of a generator of snapshots. For ZeroGPU, the function, its arguments and its yields must pickle."""

    function: Callable[..., Steps]
    arguments: tuple[Any, ...]
    runs: int = 1
    """About how often it solves the experiment among its arguments."""
    uses: tuple[str, ...] = ("denoiser", "predictor")
    """The experiment's networks that it runs. Those that are published are fetched first."""
    shared: bool = True
    """Whether equal calls share one job and its cached result."""
    background: bool = False
    """Whether it runs only while no quick job is waiting."""
    training: bool = False
    """Whether it reads a training's data, at no stated cost. It then starts the training as work of its own."""
    known_cost: Cost | None = None

    @property
    def key(self) -> Hashable | None:
        return cache_key(self.function, *self.arguments) if self.shared else None

    @property
    def cost(self) -> Cost:
        return self.known_cost or self._estimate()

    @property
    def suits_a_gpu(self) -> bool:
        """Whether ZeroGPU may run it. Background work never spends the visitor's allowance."""
        return self.cost.processor > 0 and not self.background

    @property
    def _experiment(self) -> Experiment | None:
        return next((each for each in self.arguments if isinstance(each, Experiment)), None)

    @property
    def _measured(self) -> Source | None:
        return next((each for each in self.arguments if isinstance(each, Source) and each.measurement), None)

    def start(self, gpu: "GPU | None" = None) -> Steps:
        return gpu(self) if gpu and self.suits_a_gpu else self.function(*self.arguments)

    def to_download(self) -> list[str]:
        """The names of the published networks that it needs."""
        if (experiment := self._experiment) is None:
            return []
        denoiser = experiment.denoiser if "denoiser" in SOLVERS[experiment.solver].uses else ""
        names = [{"denoiser": denoiser, "predictor": experiment.predictor}[use] for use in self.uses]
        return [name for name in names if isinstance(name, str) and name in PUBLISHED]

    def check_simulation(self, policy: Policy, has_gpu: bool) -> None:
        """Refuse a simulation that is over the limits. This needs only the settings, so it is quick."""
        if self._experiment and not self._measured:
            check_step(self._experiment, policy)
            self._check_time(self._estimate(), policy, has_gpu)

    def check_measurement(self, policy: Policy, has_gpu: bool) -> None:
        """Refuse a measurement that is over the limits. This reads the file, but calibrates nothing."""
        if policy.public and self._experiment and self._measured:
            self._check_time(self._estimate(_checked_extent(self._experiment, self._measured, policy)), policy, has_gpu)

    def _estimate(self, extent: tuple[float, int] | None = None) -> Cost:
        """The cost of its `runs`. `extent` is a measurement's pixels and coils, once it has been read."""
        if (experiment := self._experiment) is None:
            return Cost()
        solver = SOLVERS[experiment.solver]
        iterations = self.runs * (experiment.iterations or solver.iterations)
        each = _HEAVY_SOLVERS.get(experiment.solver, _ITERATION)
        if "denoiser" in solver.uses:
            each = _HEAVY_DENOISERS.get(str(experiment.denoiser), each)
        simulated = experiment.side**2, experiment.task.coils_simulated
        pixels, coils = extent or ((_UNREAD_SIDE**2, 1) if self._measured else simulated)
        processor = 2 * iterations * (each + _EXTRA_COIL * (coils - 1)) * max(1, pixels / 128**2)  # 2: baseline and NPN
        return Cost(processor, _GPU_START + iterations * _GPU_ITERATION + processor / _GPU_SPEED_UP)

    def _check_time(self, cost: Cost, policy: Policy, has_gpu: bool) -> None:
        fits_a_gpu = has_gpu and self.suits_a_gpu and cost.gpu <= LONGEST_RESERVATION
        if cost.processor > policy.job_seconds and not fits_a_gpu:
            raise InputError(
                f"This would take about {cost.processor:,.0f} seconds, over this shared server's limit of "
                f"{policy.job_seconds:g}. Use fewer iterations, a smaller image or a lighter denoiser. "
                + _RUN_IT_YOURSELF
            )


GPU = Callable[[Work], Steps]
"""Runs work on a borrowed GPU."""


def _check_values(pixels: float, coils: int, most: float, way_out: str) -> None:
    if pixels * coils > most:
        raise InputError(
            f"{coils} coils of {pixels:,.0f} pixels are over this shared server's limit of {most:,.0f} values in all. "
            f"{way_out} {_RUN_IT_YOURSELF}"
        )


def check_step(sensing: Sensing, policy: Policy) -> None:
    """Refuse a simulation of which a single step would keep other visitors waiting."""
    _check_values(
        sensing.side**2, sensing.task.coils_simulated, policy.step_values, "Use fewer coils or a smaller size."
    )


def _checked_extent(experiment: Experiment, source: Source, policy: Policy) -> tuple[float, int]:
    """The pixels and coils of a measurement's image. A scan of which one step is over the limit is refused."""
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
    return pixels, coils
