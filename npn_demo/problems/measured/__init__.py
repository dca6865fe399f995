"""Problems from real measurements."""

from collections.abc import Sequence
from dataclasses import replace

import torch

from ...core.errors import InputError
from ...operators import FanBeam
from ...tasks import TASKS, Task
from ...tasks.sensing import MOST_NOISE
from ..experiment import Experiment
from ..own_weights import OwnWeights, by_role
from ..problem import Problem, pose
from . import kspace, photo, sinogram
from .base import Array, Kind, Measured, Recording

KINDS: dict[str, Kind] = {"k-space": kspace.KIND, "sinogram": sinogram.KIND, "photo": photo.KIND}
_NOISE_FLOOR = 0.003
_OPTIONS = ("mask", "angles", "coil_maps", "flat", "dark", "axis", "geometry")


def kind_name(task: Task | type[Task]) -> str | None:
    return task.measurement or ("photo" if task.photographic else None)


def kind_of(task: Task) -> Kind:
    if (name := kind_name(task)) is None:
        titles = ", ".join(other.title for other in TASKS.values() if kind_name(other))
        raise InputError(f"Own measurements work for: {titles}. For others, see custom_problem.")
    return KINDS[name]


@torch.no_grad()
def from_recording(
    experiment: Experiment, recording: Recording, weights: OwnWeights = (), undersample: bool = False
) -> Problem:
    kind = kind_of(experiment.task)
    given = [name for name in _OPTIONS if getattr(recording, name) is not None] + ["undersample"] * undersample
    if stray := next((name for name in given if name not in kind.takes), None):
        owners = " and ".join(f"a {name}" for name, other in KINDS.items() if stray in other.takes)
        raise InputError(f"{stray} goes with {owners} measurement only, not with {experiment.task.title}.")
    if experiment.snr is not None:
        raise InputError("snr sets the noise of a simulation. For a real measurement give noise, or leave both out.")
    made = kind.measure(experiment, recording, undersample)
    problem = pose(made.experiment, made.H, made.y, by_role(weights, experiment), made.truth)
    return replace(
        problem,
        notes=(*recording.notes, *made.notes, *problem.notes),
        warnings=(*recording.warnings, *made.warnings, *_noise_warnings(made)),
        window=made.window,
        picture=made.picture,
        full_image=made.full_image,
        is_real=True,
    )


def _noise_warnings(made: Measured) -> list[str]:
    """An estimate counts fine detail as noise too, so it may be high; and under a floor, the level hardly matters."""
    if made.noise_found is None:
        return []
    stated, found = made.experiment.noise + _NOISE_FLOOR, min(made.noise_found, MOST_NOISE) + _NOISE_FLOOR
    if found / 3 < stated < 3 * found:
        return []
    harm = "smoothed too much" if stated > found else "noisy"
    return [
        f"The stated noise is far {'above' if stated > found else 'below'} what the data shows, so the image may be "
        f"{harm}. Check the noise level, or leave it out to have it estimated."
    ]


def from_measurement(
    experiment: Experiment,
    y: Array,
    mask: Array | None = None,
    angles: Array | Sequence[float] | None = None,
    weights: OwnWeights = (),
    coil_maps: Array | None = None,
    flat: Array | None = None,
    dark: Array | None = None,
    axis: float | None = None,
    geometry: FanBeam | None = None,
    undersample: bool = False,
) -> Problem:
    """A problem for `solve` and `stream_problem`. The noise is estimated, unless the experiment states it.

    `y` is a photo; complex k-space, with its `mask` and `coil_maps`; or a sinogram, with its `angles` in degrees, its
    `flat` and `dark` fields, its rotation `axis` and its `geometry`. With `undersample`, `y` is a full scan: only what
    the experiment would measure is kept, and the full scan's image is the reference.
    """
    recording = Recording(y, mask, angles, coil_maps, flat, dark, axis, geometry)
    return from_recording(experiment, recording, weights, undersample)
