"""Names for the axes of an array of k-space that neither its file nor its user has named."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

from ...io.axis_names import spelled
from .evidence import are_spokes, coil_likeness, concentration, some_of
from .planes import MOST_COILS, SIDES, Planes, Positions, check_grid, off_the_grid

_COILS_FROM = 0.35
_CLOSE = (0.2, 0.5)
"""Of `coil_likeness`. Real arrays of coils gave 0.7 or more and pairs 0.47; echoes 0.25 at most, and slices 0.1."""
_CLEARLY = math.log(4)
"""The lead in `concentration` by which a plane beats the usual one."""


@dataclass(frozen=True)
class Hints:
    """What a file's format says about the axes of its array."""

    named: Mapping[int, str] = field(default_factory=dict)
    has_no_other_coils: bool = False
    not_coils: tuple[int, ...] = ()
    column_major: bool = False
    """Whether the plane is expected first, as in MATLAB and BART."""
    two_dimensional: bool = False
    """Whether slices are known to be slices, and not a third axis of k-space."""
    one_slice: bool = False
    """Whether a lone axis beside the plane is meant as coils, whatever its planes look like."""


@dataclass
class Reading:
    names: dict[int, str]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def guess(read: Planes, axes: Sequence[int], hints: Hints) -> Reading:
    """A name for each of `axes`. A shape of (1, coils, H, W) is taken at its word."""
    shape = read.array.shape
    names = {axis: name for axis, name in hints.named.items() if axis in axes}
    names = names if len(axes) - len(names) >= 2 else {}
    at: Positions = {axis: shape[axis] // 2 for axis in axes}
    plane = _plane(read, [axis for axis in axes if axis not in names], at, hints)
    names |= dict(zip(plane, ("row", "column"), strict=True))
    at = {axis: position for axis, position in at.items() if axis not in plane}
    if not hints.two_dimensional:
        check_plane(read, plane, at)
    if not hints.two_dimensional and (third := _third_axis(read, plane, _free(axes, names), at)) is not None:
        names = {**names, **dict(zip([*plane, third], ("row", "column", "partition"), strict=True))}
    possible = [axis for axis in _free(axes, names) if axis not in hints.not_coils and not hints.has_no_other_coils]
    if possible == [1] and len(shape) == 4 and shape[0] == 1 and read.pair is None:
        return Reading(names | {1: "coil"})
    scores = {axis: coil_likeness(read([axis, *plane], at | {axis: some_of(shape[axis])})) for axis in possible}
    if not scores:
        return Reading(_completed(names, axes))
    best = max(scores, key=lambda axis: (scores[axis] >= _COILS_FROM and shape[axis] <= MOST_COILS, scores[axis]))
    as_coils, as_slices = _completed(names | {best: "coil"}, axes), _completed(names, axes)
    is_meant = hints.one_slice and len(axes) == 3 and shape[best] <= MOST_COILS
    are_coils = is_meant or scores[best] >= _COILS_FROM
    taken, other = ("coils", "slices or echoes")[:: 1 if are_coils else -1]
    advice = f"If they are {other}, state {_spelled(as_slices if are_coils else as_coils)}"
    reading = Reading(as_coils if are_coils else as_slices)
    if scores[best] < _CLOSE[1] and (are_coils or scores[best] > _CLOSE[0]):
        why = "they do not look like views of one slice" if scores[best] < _COILS_FROM and are_coils else "it is close"
        reading.warnings.append(
            f"The {shape[best]} planes of this k-space were taken as {taken}, but {why}. {advice}; "
            f"if not, {_spelled(reading.names)}."
        )
    elif not are_coils:
        reading.notes.append(f"Found no axis of coils. {advice}.".replace("they", f"its {shape[best]} planes"))
    return reading


def check_plane(read: Planes, plane: Sequence[int], at: Positions) -> None:
    """Spokes are named first, since there are often too few of them for a side of k-space."""
    height, width = (read.array.shape[axis] for axis in plane)
    if height * width <= 4 * SIDES[1] ** 2 and min(height, width) >= 8 and are_spokes(read(plane, at)):
        raise off_the_grid("radial or spiral, since each of its lines passes through the centre")
    check_grid(1, height, width)


def _free(axes: Sequence[int], names: Mapping[int, str]) -> list[int]:
    return [axis for axis in axes if axis not in names]


def _completed(names: Mapping[int, str], axes: Sequence[int]) -> dict[int, str]:
    spare = (name for name in ("slice", "frame", "echo") if name not in names.values())
    return {axis: names.get(axis) or next(spare, "frame") for axis in axes}


def _spelled(names: Mapping[int, str]) -> str:
    return spelled({name: axis for axis, name in names.items()})


def _plane(read: Planes, axes: list[int], at: Positions, hints: Hints) -> tuple[int, int]:
    """Usually the two longest axes, the neighbours and the last among equals. The data may show another pair."""
    shape, way = read.array.shape, -1 if hints.column_major else 1
    pairs = list(combinations(axes, 2))

    def shorter(pair: tuple[int, int]) -> int:
        return min(shape[pair[0]], shape[pair[1]])

    def usualness(pair: tuple[int, int]) -> tuple[int, ...]:
        are_neighbours = axes.index(pair[1]) - axes.index(pair[0]) == 1
        return shorter(pair) >= SIDES[0] and are_neighbours, shorter(pair), are_neighbours, way * pair[0]

    usual = max(pairs, key=usualness)
    fitting = [pair for pair in pairs if all(SIDES[0] <= shape[axis] <= SIDES[1] for axis in pair)]
    if len(fitting) < 2 or usual not in fitting or hints.two_dimensional:
        return usual
    scores = {pair: concentration(read(pair, {a: p for a, p in at.items() if a not in pair})) for pair in fitting}
    return max(fitting, key=lambda pair: scores[pair] + _CLEARLY * (pair == usual))


def _third_axis(read: Planes, plane: Sequence[int], others: list[int], at: Positions) -> int | None:
    """An axis that is k-space too: its energy gathers in the middle few planes."""
    shape = read.array.shape
    for axis in (axis for axis in others if shape[axis] >= 8):
        middle = {own: slice(shape[own] // 2 - 4, shape[own] // 2 + 4) for own in plane}
        energy = (np.abs(read([axis, *plane], at | middle | {axis: slice(None)})).astype(float) ** 2).sum((1, 2))
        centre = shape[axis] // 2
        ends = max(energy[: centre // 2].max(), energy[-(centre // 2) :].max())
        if energy[centre - 1 : centre + 2].sum() > 0.75 * energy.sum() and energy.max() > 30 * ends:
            return axis
    return None
