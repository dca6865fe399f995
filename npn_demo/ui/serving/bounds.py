"""What one visitor may ask of a server that others share."""

import math
from collections.abc import Sequence

import numpy as np

from ...core.errors import InputError
from ...modalities import kind_of
from ...modalities.mri.model import MOST_COILS
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...tasks import Sensing
from .cost import LONGEST_RESERVATION, Cost, coils_of, cost_of
from .hosting import Policy

AT_HOME = "Or run NPN Explorer on your own machine, which has no such limit."
_FILES_MAY_BE_LARGER = 2.5
"""A scan's size is not its owner's choice. This admits 8 coils of fastMRI's largest, before its readout is cropped."""


def _check_values(pixels: float, coils: int, most: float, way_out: str) -> None:
    if pixels * coils > most:
        raise InputError(
            f"{coils} coils of {pixels:,.0f} pixels are over this shared server's limit of {most:,.0f} values in all. "
            f"{way_out} {AT_HOME}"
        )


def check_step(sensing: Sensing, policy: Policy) -> None:
    _check_values(sensing.side**2, coils_of(sensing.task), policy.step_values, "Use fewer coils or a smaller size.")


def _check_time(cost: Cost, policy: Policy, on_gpu: bool) -> None:
    if cost.processor > policy.job_seconds and not (on_gpu and cost.gpu <= LONGEST_RESERVATION):
        raise InputError(
            f"This would take about {cost.processor:,.0f} seconds, over this shared server's limit of "
            f"{policy.job_seconds:g}. Use fewer iterations, a smaller image or a lighter denoiser. {AT_HOME}"
        )


def _parts(arguments: Sequence[object]) -> tuple[Experiment | None, Source | None]:
    """The experiment, and the source if it is a measurement."""
    experiment = next((item for item in arguments if isinstance(item, Experiment)), None)
    return experiment, next((item for item in arguments if isinstance(item, Source) and item.measurement), None)


def check_simulation(arguments: Sequence[object], runs: int, policy: Policy, on_gpu: bool) -> None:
    """From the settings alone, so at once."""
    experiment, measured = _parts(arguments)
    if experiment is not None and measured is None:
        check_step(experiment, policy)
        _check_time(cost_of(arguments, runs), policy, on_gpu)


def check_measurement(arguments: Sequence[object], runs: int, policy: Policy, on_gpu: bool) -> None:
    """Reads the file, which the job then finds already read, and calibrates nothing."""
    experiment, source = _parts(arguments)
    if not policy.public or experiment is None or source is None:
        return
    task, recording = experiment.task, source.recording(experiment.task)
    *others, rows, columns = sorted([1, 1, *np.shape(recording.y)])
    pixels, coils = float(experiment.side**2), 1
    if (kind := kind_of(task)) == "k-space":
        pixels, coils = math.prod(recording.field_of_view or (rows, columns)), min(math.prod(others), MOST_COILS)
        _check_values(pixels, coils, _FILES_MAY_BE_LARGER * policy.step_values, "Give a smaller scan.")
    elif kind == "photo":
        left, top, right, bottom = source.crop or (0, 0, 1, 1)
        pixels = rows * columns * (right - left) * (bottom - top) * task.enlargement**2
    elif kind == "sinogram":
        pixels = (experiment.size or task.sizes.largest) ** 2
    _check_time(cost_of(arguments, runs, (pixels, coils)), policy, on_gpu)
