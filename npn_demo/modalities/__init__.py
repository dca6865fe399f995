"""Real measurements. A file or an array is read into a `Scan`, and that is calibrated into a `Measurement`.

`mri/`, `ct/` and `photo/` each hold one `Modality`, and `array.py` the one for a user's own H. To add another, write
its class and give it a line in `MODALITIES`. A task names its modality in `real_data.kind`.
"""

from collections.abc import Mapping
from typing import Any

import torch

from ..core.errors import InputError
from ..io.scan import Scan
from ..tasks import TASKS, Sensing, Task
from .array import OwnArray
from .base import COMPANIONS, Files, Modality, Shared  # noqa: F401
from .ct import Sinograms
from .measurement import Measurement
from .mri import KSpace
from .photo import Photo

MODALITIES: dict[str, type[Modality]] = {"k-space": KSpace, "sinogram": Sinograms, "photo": Photo, "array": OwnArray}


def kind_name(task: Task | type[Task]) -> str | None:
    """The key in `MODALITIES` of this task's real measurements, or None if it takes none."""
    return task.real_data.kind or ("photo" if task.photographic else None)


def kind_of(task: Task) -> str:
    """`kind_name`, for a task that must take real measurements."""
    if (name := kind_name(task)) is None:
        titles = ", ".join(other.title for other in TASKS.values() if kind_name(other))
        raise InputError(f"Own measurements work for: {titles}. For others, see custom_problem.")
    return name


def modality_of(task: Task) -> type[Modality]:
    return MODALITIES[kind_of(task)]


def is_full(task: Task, scan: Scan) -> bool:
    """Whether this is a full scan, which can be undersampled."""
    return modality_of(task).is_full(scan)


def check_options(sensing: Sensing, known: Mapping[str, Any], undersample: bool) -> None:
    """Refuse an option that belongs to another modality. `known` are the fields of a `Scan`."""
    given = [name for name in (*COMPANIONS, "axis", "geometry") if known.get(name) is not None]
    if undersample:
        given.append("undersample")
    takes = modality_of(sensing.task).takes
    if stray := next((name for name in given if name not in takes), None):
        owners = " and ".join(f"a {name}" for name, other in MODALITIES.items() if stray in other.takes)
        raise InputError(f"{stray} goes with {owners} measurement only, not with {sensing.task.title}.")
    if sensing.derives_noise:
        raise InputError("snr sets the noise of a simulation. For a real measurement give noise, or leave both out.")


@torch.no_grad()
def calibrate(sensing: Sensing, scan: Scan, undersample: bool = False, most_pixels: int | None = None) -> Measurement:
    """Find H, y and the noise of one image. The other arguments are those of `Modality`."""
    check_options(sensing, vars(scan), undersample)
    return modality_of(sensing.task)(sensing, undersample, most_pixels).calibrate(scan)
