"""What the readers of real measurements share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..io.placement import Placement
from ..operators import FanBeam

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
    axes: str | None = None
    """The names of the measurement's axes, in order, with commas between."""


class Centring(NamedTuple):
    """How k-space was brought into one convention. Each pair is for the rows and the columns."""

    from_images: bool
    shifts: tuple[int, ...]
    split: tuple[bool, ...]
    """Whether the object lay in the corners."""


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
    """How many the file offers. They count in their order in space, where the file gives their positions."""
    most_pixels: int | None = None
    """For a photo: how large a result the solver can take, if that is less than the usual limit."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    axes: str | None = None
    """The names of y's axes, if the file or the user gave them. Otherwise the data decides."""
    guess: str | None = None
    """A warning about how the file was read, which is given only if the data then turns out to be unsound."""
    placement: Placement | None = None
    pitch: float | None = None
    """For CT: millimetres from one detector to the next, as seen at the rotation axis."""
    levels: tuple[float, float] = (0.0, 1.0)
    """For a photo: the file's own values for 0 and for 1. Every other y is in the file's units."""
    centring: Centring | None = None
    """That of the whole scan, which a faint slice cannot show."""
    coil_covariance: np.ndarray | None = None
    """That of the whole scan, (coils, coils), so that its slices are compressed alike."""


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
