"""A `Recording` becomes a `Measurement`: coil maps, line integrals, the axis, the noise, and checks of the reading."""

from dataclasses import replace

import torch

from ..core.errors import InputError
from ..tasks import MOST_NOISE, TASKS, Sensing, Task
from . import array, photo
from . import ct as sinogram
from . import mri as kspace
from .measurement import Calibration, Measurement
from .recording import Recording

CALIBRATIONS: dict[str, Calibration] = {
    "k-space": kspace.CALIBRATION,
    "sinogram": sinogram.CALIBRATION,
    "photo": photo.CALIBRATION,
    "array": array.CALIBRATION,
}
_NOISE_FLOOR = 0.003
_OPTIONS = ("mask", "angles", "coil_maps", "flat", "dark", "axis", "geometry")


def kind_name(task: Task | type[Task]) -> str | None:
    """The kind of this task's real measurements, if it takes any."""
    return task.real_data.kind or ("photo" if task.photographic else None)


def kind_of(task: Task) -> str:
    if (name := kind_name(task)) is None:
        titles = ", ".join(other.title for other in TASKS.values() if kind_name(other))
        raise InputError(f"Own measurements work for: {titles}. For others, see custom_problem.")
    return name


def is_full(task: Task, recording: Recording) -> bool:
    return CALIBRATIONS[kind_of(task)].is_full(recording)


def check_options(sensing: Sensing, recording: Recording, undersample: bool) -> None:
    calibration = CALIBRATIONS[kind_of(sensing.task)]
    given = [name for name in _OPTIONS if getattr(recording, name) is not None]
    if undersample:
        given.append("undersample")
    if stray := next((name for name in given if name not in calibration.takes), None):
        owners = " and ".join(f"a {name}" for name, other in CALIBRATIONS.items() if stray in other.takes)
        raise InputError(f"{stray} goes with {owners} measurement only, not with {sensing.task.title}.")
    if sensing.derives_noise:
        raise InputError("snr sets the noise of a simulation. For a real measurement give noise, or leave both out.")


@torch.no_grad()
def calibrate(sensing: Sensing, recording: Recording, undersample: bool = False) -> Measurement:
    """With `undersample`, `recording` is a full scan, of which only what `sensing` would measure is kept."""
    check_options(sensing, recording, undersample)
    made = CALIBRATIONS[kind_of(sensing.task)].calibrate(sensing, recording, undersample)
    doubts = [recording.guess] if recording.guess and made.warnings else []
    warnings = (*recording.warnings, *made.warnings, *doubts, *_noise_warnings(made))
    unit = made.unit * (recording.levels[1] - recording.levels[0])
    return replace(made, notes=(*recording.notes, *made.notes), warnings=warnings, unit=unit)


def _noise_warnings(made: Measurement) -> list[str]:
    """An estimate counts fine detail as noise too, so it may be high; and under a floor, the level hardly matters."""
    if made.noise_found is None:
        return []
    stated, found = made.noise + _NOISE_FLOOR, min(made.noise_found, MOST_NOISE) + _NOISE_FLOOR
    if found / 3 < stated < 3 * found:
        return []
    harm = "smoothed too much" if stated > found else "noisy"
    return [
        f"The stated noise is far {'above' if stated > found else 'below'} what the data shows, so the image may be "
        f"{harm}. Check the noise level, or leave it out to have it estimated."
    ]
