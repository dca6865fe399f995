"""`Sinogram`, and how an array becomes one: which axis holds the views, which the detectors and which the slices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.axes import Vocabulary, spelled
from ..base import as_numbers

AXES = ("view", "detector")
"""Those of a CT `Scan`, if the file or the user names them."""
NAMES = Vocabulary(AXES, ("slice",))
MOST = 4096
"""Views, and detectors."""
_FEWEST_DETECTORS = 32
"""The smallest working size."""
_FEWEST_VIEWS = 8
"""A shorter axis of a stack is not taken for the views. Chosen by hand."""
_MOST_GAPS = 0.05
"""The share of NaN that dead detectors may leave. Chosen by hand."""
_GUESSED = NoteKind(
    "The file does not name its axes, and its {shape} values were read as {taken}. If that is wrong, state the order, "
    "as in {other}.",
    "warning",
)


@dataclass(frozen=True)
class Sinogram:
    """One slice's views, with their geometry."""

    views: np.ndarray
    """(views, detectors)."""
    angles: np.ndarray
    """In degrees."""
    source: float | None = None
    """A fan's distance from the axis, in the detectors' spacing there. Negative if the source is above at 0°."""

    @property
    def detectors(self) -> int:
        return self.views.shape[1]

    def binned(self, width: int) -> "Sinogram":
        """Average each `width` detectors. Any that are left over are dropped."""
        whole = self.views[:, : self.detectors // width * width]
        return Sinogram(whole.reshape(len(whole), -1, width).mean(2), self.angles, self.source and self.source / width)

    def from_behind(self) -> "Sinogram":
        """The same views, with the source and the detector swapped."""
        return replace(self, source=self.source and -self.source)


def slice_axis(shape: tuple[int, ...], views: int | None) -> int | None:
    """In a stack of projections or of sinograms, the axis along the rotation axis. None if it is one sinogram."""
    axes = [axis for axis, length in enumerate(shape) if length > 1]
    if len(axes) != 3:
        return None
    along = next((axis for axis in axes if shape[axis] == views), None)
    if along is None:
        along = next((axis for axis in axes if shape[axis] >= _FEWEST_VIEWS), axes[0])
    rows, columns = (axis for axis in axes if axis != along)
    return columns if shape[columns] < min(_FEWEST_DETECTORS, shape[rows]) else rows


def axes_warning(shape: tuple[int, ...], views: int | None) -> Note | None:
    """A warning that spells out another order of axes, if the shape of a stack allows one."""
    if (along := slice_axis(shape, views)) is None or shape[along] < _FEWEST_VIEWS:
        return None
    first, second = (axis for axis, length in enumerate(shape) if length > 1 and axis != along)
    first, second = (second, first) if shape[second] == views != shape[first] else (first, second)
    taken, other = (
        {"view": first, "slice": along, "detector": second},
        {"view": first, "slice": second, "detector": along},
    )
    if views is None or shape[along] == views:
        other = {"view": along, "slice": first, "detector": second}
    elif shape[along] < _FEWEST_DETECTORS:
        return None
    return _GUESSED(shape="×".join(map(str, shape)), taken=spelled(taken), other=spelled(other))


def one_slice(values: Any, stack: tuple[int, ...], along: int, row: int) -> np.ndarray:
    """One row of a stack of that shape, or of its flat or dark field. Of an array in a file, only that is read."""
    axes = [axis for axis, length in enumerate(values.shape) if length == stack[along]]
    if not axes or sum(length > 1 for length in values.shape) < 2:
        return values[...]
    axis = along if along in axes and values.ndim == len(stack) else axes[0]
    return values[(*[slice(None)] * axis, row)]


def check_shape(shape: tuple[int, ...]) -> None:
    sides = [length for length in shape if length != 1]
    if len(sides) != 2:
        raise InputError(
            f"The sinogram has shape {tuple(shape)}. Give angles × detectors, or a stack of angles × rows × detectors."
        )
    if max(sides) > MOST:
        raise InputError(
            f"The sinogram has shape {tuple(sides)}, over the limit of {MOST:,} angles of {MOST:,} detectors. "
            "Bin or crop it."
        )


def real_numbers(values: Any, what: str) -> np.ndarray:
    """A real array with no axes of length one. A few values may be NaN, as a dead detector leaves after a logarithm."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.size:
        gaps = ~np.isfinite(values)
        if 0 < gaps.mean() <= _MOST_GAPS:
            return np.where(gaps.squeeze(), np.nan, as_numbers(np.where(gaps, 0, values), what))
    if np.iscomplexobj(array := as_numbers(values, what)):
        raise InputError(f"The {what} holds complex numbers. If it is k-space, choose MRI.")
    return array


def view_a_row(sinogram: np.ndarray, views: int | None, by_column: bool | None = None) -> np.ndarray:
    """A sinogram as (views, detectors). `by_column` says whether a view is a column, if that is known."""
    check_shape(sinogram.shape)
    if views is not None and views not in (sinogram.shape if by_column is None else [sinogram.shape[by_column]]):
        raise InputError(
            f"The sinogram has shape {sinogram.shape}, for {views} angles. Give one angle for each projection."
        )
    if np.nanmin(sinogram) == np.nanmax(sinogram):
        raise InputError("The sinogram holds no signal. Check the file.")
    if by_column is None and (views is None or sinogram.shape[0] == sinogram.shape[1]):
        # Every view of one object has about the same mean.
        known = np.nan_to_num(sinogram, nan=np.nanmean(sinogram))
        by_column = _unevenness(known.mean(0)) < _unevenness(known.mean(1))
    elif by_column is None:
        by_column = len(sinogram) != views
    sinogram = sinogram.T if by_column else sinogram
    if sinogram.shape[1] < _FEWEST_DETECTORS:
        raise InputError(f"The sinogram has {sinogram.shape[1]} detectors; it needs at least {_FEWEST_DETECTORS}.")
    return sinogram


def _unevenness(profile: np.ndarray) -> float:
    return float(np.abs(profile - np.median(profile)).mean())


def field_row(values: Any, detectors: int, what: str) -> np.ndarray:
    """A flat or dark field as one value a detector: the median of its frames."""
    field = real_numbers(values, what)
    if field.ndim == 0:
        return np.full(detectors, field)
    if detectors not in field.shape or field.ndim > 2:
        raise InputError(
            f"The {what} has shape {field.shape}, for {detectors} detectors. Give one value for each detector."
        )
    return np.median((field if field.shape[-1] == detectors else field.T).reshape(-1, detectors), axis=0)
