"""One slice of an array of k-space, by the names of its axes. Only that slice is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import InputError
from ...io.axis_names import KSPACE, named_axes
from .fourier import slice_weights
from .guessing import Hints, Reading, check_plane, guess
from .planes import Planes, Positions, Values, check_grid, choose, pair_axis

_VALUES_AT_ONCE = 2**23
_GROUPS = (("row", "column"), ("coil",), ("partition",))
_SERIES = ("slice", "echo", "frame")
"""The slice's number counts along the first of these that the array has."""


@dataclass
class Selection:
    values: np.ndarray
    """Complex (coils, H, W)."""
    shape: tuple[int, ...]
    """Of the array that they were taken from."""
    taken: dict[int, int] = field(default_factory=dict)
    """The position taken along each axis of slices, echoes and the like."""
    slices: int = 1
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def part_of(self, other: Values) -> np.ndarray:
        """The same slice of a mask or of coil maps, if they hold one for each."""
        index: list[int | slice] = [slice(None)] * other.ndim
        for axis, position in self.taken.items():
            count = self.shape[axis]
            alike = [own for own, side in enumerate(other.shape) if side == count and index[own] == slice(None)]
            if count > 1 and len(alike) > self.values.shape.count(count):
                index[axis if axis in alike else alike[0]] = position
            elif count > 1 and axis in alike and other.ndim >= 3 and count not in self.values.shape[1:]:
                index[axis] = position
        size = math.prod(side for side, part in zip(other.shape, index, strict=True) if part == slice(None))
        if size > max(8 * self.values.size, _VALUES_AT_ONCE // 2):  # four sets of maps, as real and imaginary parts
            raise InputError(f"An array of shape {other.shape} is too large to go with this k-space. Save one slice.")
        return other[tuple(index)]


def select(array: Values, wanted: int | None = None, hints: Hints | None = None, axes: str | None = None) -> Selection:
    """The axes are as `axes` names them, or else as the `hints` and the data show them."""
    shape, pair = array.shape, pair_axis(array)
    stated = named_axes(axes, shape, KSPACE, pair) if axes else {}
    if "part" in stated and (array.dtype.kind == "c" or shape[stated["part"]] != 2):
        raise InputError("The axis named part must have length two, in an array of real numbers.")
    pair = stated.pop("part", None if pair in stated.values() else pair)
    long = [axis for axis, side in enumerate(shape) if side > 1 and axis != pair]
    if len(long) < 2 or (array.dtype.kind != "c" and pair is None):
        raise InputError(
            f"k-space must be a complex array of two axes or more, or have an axis of two for its real and imaginary "
            f"parts, not {array.dtype} of shape {shape}. Give an ordinary picture as an image."
        )
    read = Planes(array, pair)
    if stated:
        plane = [stated["row"], stated["column"]]
        check_plane(read, plane, {axis: shape[axis] // 2 for axis in long if axis not in plane})
        reading = Reading({axis: name for name, axis in stated.items() if axis in long})
    else:
        reading = guess(read, long, hints or Hints())
    return _taken(read, reading, wanted)


def _taken(read: Planes, reading: Reading, wanted: int | None) -> Selection:
    shape, names = read.array.shape, dict(reading.names)
    plane, coils, third = ([a for name in kinds for a in names if names[a] == name] for kinds in _GROUPS)
    notes = [] if read.pair is None else ["Joined the real and imaginary parts."]
    notes += [f"Took the axis of length {shape[axis]} as coils." for axis in coils]
    series = [axis for name in _SERIES for axis in names if names[axis] == name]
    if third:
        cut = _fully_sampled(read, plane, third[0], {axis: shape[axis] // 2 for axis in (*coils, *series)})
        plane = plane if cut == third[0] else sorted({*plane, *third} - {cut})
        names |= {axis: "slab" for axis in series if names[axis] == "slice"} | {cut: "slice"}
        series.insert(0, cut)
    check_grid(math.prod(shape[axis] for axis in coils), shape[plane[0]], shape[plane[1]])
    taken = {}
    for axis in series:
        taken[axis], said = choose(shape[axis], wanted if axis == series[0] else None, names[axis])
        notes += said
    if not series:
        choose(1, wanted)
    if third:
        values = _slice_of_volume(read, [*coils, *plane], series[0], taken)
        notes.append("This is a 3-D scan, so it was first transformed along a fully sampled axis.")
    else:
        values = read([*coils, *plane], {**taken})
    slices = shape[series[0]] if series and names[series[0]] != "echo" else 1
    values = values.reshape(-1, *values.shape[-2:])
    return Selection(values, shape, taken, slices, notes + reading.notes, reading.warnings)


def _fully_sampled(read: Planes, plane: Sequence[int], third: int, at: Positions) -> int:
    """An axis of a 3-D scan along which the sampling does not change."""
    count = read.array.shape[third]
    seen = np.stack([read(plane, at | {third: position}) != 0 for position in (count // 2, 1, 2 % count, count // 4)])
    changes = [np.diff(seen, axis=axis).mean() for axis in range(3)]
    return third if changes[0] < 0.02 else plane[int(changes[2] < changes[1])]


def _slice_of_volume(read: Planes, kept: list[int], axis: int, taken: dict[int, int]) -> np.ndarray:
    shape = read.array.shape
    weights, step = (
        slice_weights(shape[axis], taken[axis]),
        max(1, _VALUES_AT_ONCE // math.prod(shape[a] for a in kept)),
    )
    parts = (slice(start, start + step) for start in range(0, shape[axis], step))
    total = np.zeros([shape[own] for own in kept], np.complex64)
    return sum((np.tensordot(weights[part], read([axis, *kept], {**taken, axis: part}), 1) for part in parts), total)
