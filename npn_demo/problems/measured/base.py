"""What the readers of real measurements share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from torch import Tensor

from ...core.device import to_numpy
from ...core.errors import InputError
from ...operators import FanBeam, LinearMap, Operator
from ..experiment import Experiment

Array = Tensor | np.ndarray
Window = tuple[slice, slice]
MOST_VALUES = 1024 * 1024 * 64


@dataclass(frozen=True)
class Files:
    """The user's files, and what to take from them."""

    measurement: Path
    companion: Path | None = None
    """The mask or the angles."""
    slice_number: int | None = None
    array: str | None = None
    """Which array is the measurement, in a file that holds several."""
    coil_maps: Path | None = None
    flat: Path | None = None
    dark: Path | None = None


@dataclass(frozen=True)
class Recording:
    """A measurement as a file or a caller gives it. Nothing in it has been checked."""

    y: Array
    mask: Array | None = None
    angles: Array | Sequence[float] | None = None
    coil_maps: Array | None = None
    flat: Array | None = None
    dark: Array | None = None
    axis: float | None = None
    geometry: FanBeam | None = None
    noise_scan: Array | None = None
    """Samples of each coil's noise alone, (coils, count)."""
    field_of_view: tuple[int, int] | None = None
    """The rows and columns of the image to keep, if the file's header names fewer than k-space has."""
    slices: int = 1
    """How many the file offers."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Measured:
    """A recording as H and y. The fields from `notes` to `full_image` are those of `Problem`."""

    experiment: Experiment
    """The user's, with the settings that the data dictates."""
    H: Operator
    y: Tensor
    notes: Sequence[str]
    window: Window = (slice(None), slice(None))
    warnings: Sequence[str] = ()
    picture: LinearMap | None = None
    truth: Tensor | None = None
    full_image: Tensor | None = None
    noise_found: float | None = None
    """The noise that the data itself shows, on the scale of `experiment.noise`, even where the user stated another."""


@dataclass(frozen=True)
class Kind:
    """One kind of real measurement. Reading it and posing its problem are two steps."""

    read: Callable[[Files], Recording]
    measure: Callable[[Experiment, Recording, bool], Measured]
    """(experiment, recording, undersample)."""
    takes: tuple[str, ...]
    """Which of `from_measurement`'s options apply."""
    recognises: Callable[[Path], bool] = lambda file: False
    """Whether a file is clearly of this kind. It never raises."""
    is_full: Callable[[Recording], bool] = lambda recording: False
    """Whether a recording is a full scan, which can be undersampled."""


def as_numbers(values: Any, what: str) -> np.ndarray:
    """A finite array with no axes of length one."""
    try:
        array = np.asarray(to_numpy(values) if isinstance(values, Tensor) else values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biufc" or not 0 < array.size <= MOST_VALUES:
        raise InputError(f"The {what} must be an array of 1 to {MOST_VALUES:,} numbers.")
    if not np.isfinite(array).all():
        raise InputError(f"The {what} holds NaN or infinite values. Replace them with numbers.")
    return np.squeeze(array).astype(complex if array.dtype.kind == "c" else float)


def unit_scale(peak: float, conventions: Sequence[float], what: str) -> tuple[float, list[str]]:
    """The factor that brings an image with this peak into [0, 1]: a usual one if it fits, so that no level is lost."""
    if not peak > 0:
        raise InputError(f"The {what} holds no signal. Check the file, and its mask or angles.")
    scale = next((scale for scale in conventions if 0.2 <= scale * peak <= 1.2), 0.8 / peak)
    return scale, [] if scale == 1 else [f"Multiplied the {what} by {scale:.4g}, so that the image lies in [0, 1]."]
