"""Match an array of samples with its trajectory: which axes hold the samples, the shots, the coils and the slices."""

import math
from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....core.notes import NoteKind
from ....io.axes import Picker, Vocabulary, named_axes
from ....io.scan import Scan
from ..axes import Hints, coil_likeness, some_of
from ..planes import MOST_RECEIVERS, Planes, Positions, Values, pair_axis, to_kspace
from .coarse import coarse_images, widest_view
from .shots import partitions_at, scan_of, slice_of
from .trajectory import check_finite, forms_of, heights_of, in_cycles_a_pixel, sample_axis, shot_count, spokes_in_order

_NAMES = Vocabulary(("sample",), ("shot", "spoke", "arm", "coil", "slice", "echo", "frame", "partition", "part"))
_COILS_FROM = 0.15
"""Of `coil_likeness`. It is lower than on a grid, since each coil's streaks are its own."""
_PEAKED = 0.75
"""An axis is k-space if its middle three positions hold this share of the energy, as for a Cartesian scan."""
_AXES = NoteKind("Read the array as {axes}.")


def read(
    array: Values, trajectory: np.ndarray | str, pick: Picker, hints: Hints, axes: str | None, **known: Any
) -> Scan:
    """Read the image that `pick` chooses. `trajectory` is an array in any layout, or the name of an order of spokes."""
    shape, pair = array.shape, pair_axis(array)
    stated = named_axes(axes, shape, _NAMES, pair) if axes else {}
    pair = stated.pop("part", None if pair in stated.values() else pair)
    if array.dtype.kind != "c" and (pair is None or shape[pair] != 2):
        raise InputError(
            f"The samples must be complex, or have an axis of two for their real and imaginary parts, not "
            f"{array.dtype} of shape {shape}."
        )
    planes, long = Planes(array, pair), [axis for axis, side in enumerate(shape) if side > 1 and axis != pair]
    names = {axis: "shot" if name in ("spoke", "arm") else name for name, axis in stated.items() if axis in long}
    middle: Positions = {axis: shape[axis] // 2 for axis in long}
    notes = [*known.pop("remarks", ())]
    if isinstance(trajectory, str):
        own = _spoke_axes(planes, long, names)
        places, note = spokes_in_order(trajectory, planes(own, _without(middle, own)))
        parts, known["unit"] = np.stack([places.real, places.imag]), False
        notes.append(note)
    else:
        check_finite(trajectory)
        parts, own = _matched(planes, long, names, trajectory, hints)
    places, heights = parts[0] + 1j * parts[1], heights_of(parts, sample_axis(parts[0] + 1j * parts[1]))
    names = _trajectory_axes(places, heights, own) | names
    # From here the trajectory has the array's axes, with a length of one wherever it does not change.
    places, heights = (
        _on_axes(each, own, array.ndim) for each in (places, 0 * places.real if heights is None else heights)
    )
    if not stated:
        names |= _other_axes(planes, [axis for axis in long if axis not in names], names, places, middle, hints)
        notes.append(_AXES(axes=",".join(names[axis] for axis in long)))
    return _taken(planes, names, places, heights, pick, remarks=notes, **known)


def _without(at: Positions, axes: Sequence[int]) -> Positions:
    return {axis: position for axis, position in at.items() if axis not in axes}


def _called(names: dict[int, str], *wanted: str) -> list[int]:
    return [axis for name in wanted for axis in sorted(names) if names[axis] == name]


def _on_axes(values: np.ndarray, own: Sequence[int], count: int) -> np.ndarray:
    return np.expand_dims(values.transpose(np.argsort(own)), [axis for axis in range(count) if axis not in own])


def _part(values: np.ndarray, kept: Sequence[int], at: Positions, shape: Sequence[int]) -> np.ndarray:
    """What `Planes` would read, of values that are broadcast to the array's `shape`."""
    index = tuple(slice(None) if axis in kept else at.get(axis, 0) for axis in range(len(shape)))
    return np.broadcast_to(values, shape)[index].transpose([sorted(kept).index(axis) for axis in kept])


def _agreement(values: np.ndarray) -> float:
    """From 0 to 1: how alike these values are. All shots measure the same value at the centre, and coils do not."""
    values = values / (np.abs(values).max() or 1)
    return float(abs(values.mean()) ** 2 / max(np.square(np.abs(values)).mean(), 1e-30))


def _spoke_axes(planes: Planes, long: Sequence[int], names: dict[int, str]) -> list[int]:
    """The axes of the spokes and of their samples, where no trajectory shows them."""
    if len(own := _called(names, "shot", "sample")) == 2:
        return own
    shape = planes.array.shape
    middle: Positions = {axis: shape[axis] // 2 for axis in long}
    lines = {axis: np.abs(planes([axis], _without(middle, [axis]))) for axis in long if shape[axis] >= 16}
    peaked = [axis for axis, line in lines.items() if line.max() > 5 * np.median(line)]
    if names or len(long) < 2 or not peaked:
        raise InputError(
            f"The array of shape {shape} does not show spokes, which each pass through the centre of k-space. Name "
            'its axes, as in axes="coil,spoke,sample", or leave the trajectory out.'
        )
    samples = max(peaked, key=shape.__getitem__)
    middle[samples] = int(lines[samples].argmax())
    others = [axis for axis in long if axis != samples]
    scores = {axis: _agreement(planes([axis], _without(middle, [axis]))) * shape[axis] for axis in others}
    return [max(others, key=scores.__getitem__), samples]


def _layouts(trajectory: np.ndarray) -> Iterator[np.ndarray]:
    """`forms_of`, and for a flat list also its shots, which the samples may have as an axis."""
    for parts in forms_of(trajectory):
        yield parts
        if parts.ndim == 2 and (count := shot_count(parts[0] + 1j * parts[1])) > 1:
            yield parts.reshape(len(parts), count, -1)


def _matched(
    planes: Planes, long: Sequence[int], names: dict[int, str], trajectory: np.ndarray, hints: Hints
) -> tuple[np.ndarray, list[int]]:
    """The trajectory's coordinates (2 or 3, …), and the array's axis for each of their other axes."""
    shape = planes.array.shape
    free = [axis for axis in long if names.get(axis, hints.named.get(axis)) != "coil"]
    for parts in _layouts(trajectory):
        radius = np.hypot(parts[0], parts[1])
        along = sample_axis(radius)
        fitting = [
            list(own)
            for own in permutations(free[:8], radius.ndim)
            if tuple(shape[axis] for axis in own) == radius.shape and names.get(own[along], "sample") == "sample"
        ]
        if len(fitting) < 2:
            if fitting:
                return parts, fitting[0]
            continue
        centre = np.moveaxis(radius, along, 0).reshape(radius.shape[along], -1).mean(1).argmin()
        scores = []
        for own in fitting:  # axes of one length: at the centre, the true shots are strong and alike
            at: Positions = {axis: shape[axis] // 2 for axis in long if axis not in own} | {own[along]: int(centre)}
            scores.append(abs(planes([axis for axis in own if axis != own[along]], at).mean()))
        return parts, fitting[int(np.argmax(scores))]
    raise InputError(
        f"The trajectory does not match its data: it is {'×'.join(map(str, trajectory.shape))}, and the samples are "
        f"{'×'.join(map(str, shape))}. It needs one place for each sample of each shot, as kx + i·ky or along an axis "
        "of two or three."
    )


def _trajectory_axes(places: np.ndarray, heights: np.ndarray | None, own: Sequence[int]) -> dict[int, str]:
    """Name the axes that the trajectory has. The shots' is next to the samples', unless only kz changes there."""
    along = sample_axis(places)
    others = sorted((axis for axis in range(places.ndim) if axis != along), key=lambda axis: abs(axis - along))
    turning = [axis for axis in others if places.std(axis).max() > 1e-4 * np.abs(places).max()]
    names = {own[axis]: "frame" for axis in turning[1:]} | {own[axis]: "shot" for axis in turning[:1]}
    rising = [] if heights is None else [axis for axis in others if np.ptp(heights, axis).any()]
    return names | {own[axis]: "partition" for axis in rising if axis not in turning[:1]} | {own[along]: "sample"}


def _other_axes(
    planes: Planes, axes: list[int], names: dict[int, str], places: np.ndarray, middle: Positions, hints: Hints
) -> dict[int, str]:
    """Name the axes that the trajectory does not explain, as the format or else the values show."""
    shape, shots = planes.array.shape, _called(names, "shot", "sample")
    found = {axis: name for axis, name in hints.named.items() if axis in axes}
    if hints.one_slice and len(axes) == 1:
        return {axes[0]: "coil"}
    for axis in (axis for axis in axes if found.get(axis) != "coil" and shape[axis] >= 4):
        energy = np.square(np.abs(planes([axis, shots[-1]], _without(middle, [axis, shots[-1]]))), dtype=float).sum(1)
        centre, is_free = shape[axis] // 2, "partition" not in (found | names).values()
        gathers = energy[centre - 1 : centre + 2].sum() > _PEAKED * energy.sum() and energy[centre] == energy.max()
        if is_free and gathers and energy[centre] > 10 * max(energy[0], energy[-1] * (shape[axis] > 4)):
            found[axis] = "partition"
    possible = [axis for axis in axes if axis not in found and shape[axis] <= MOST_RECEIVERS]
    if possible and not hints.has_no_other_coils:
        own = _part(places, shots, middle, shape).reshape(-1, shape[shots[-1]])
        own = in_cycles_a_pixel(own)[0]
        scores = {}
        for axis in possible:
            values = planes([axis, *shots], _without(middle, shots) | {axis: some_of(shape[axis])}).reshape(
                -1, *own.shape
            )
            values = values / (np.abs(values).max() or 1)
            scores[axis] = coil_likeness(to_kspace(coarse_images(values, own, widest_view(own), 96).numpy()))
        if scores[best := max(possible, key=scores.__getitem__)] >= _COILS_FROM:
            found[best] = "coil"
    spare = (name for name in ("slice", "frame", "echo") if name not in (found | names).values())
    return {axis: found.get(axis) or next(spare, "frame") for axis in axes}


def _taken(
    planes: Planes, names: dict[int, str], places: np.ndarray, heights: np.ndarray, pick: Picker, **known: Any
) -> Scan:
    shape, coils, shots = planes.array.shape, _called(names, "coil"), _called(names, "partition", "shot", "sample")
    third, series = _called(names, "partition"), _called(names, "slice", "echo", "frame")
    is_stack = bool(third or heights.any())
    at: Positions = {}
    for axis in series:
        name = "slab" if is_stack and names[axis] == "slice" else names[axis]
        at[axis] = (pick.numbered if axis == series[0] and not is_stack else pick.other)(name, shape[axis])
    if third and not heights.any():
        heights = _on_axes(np.arange(shape[third[0]]), third[:1], len(shape))
    places, heights = (_part(each, shots, at, shape).reshape(-1, shape[shots[-1]]) for each in (places, heights))
    if len(places) == 1:
        places = places.reshape(shot_count(places[0]), -1)
    count = math.prod(shape[axis] for axis in coils)
    values = planes([*coils, *shots], at).reshape(count, *places.shape)
    stack = None
    if is_stack:
        partitions, slices = partitions_at(heights[:, 0])
        stack = partitions, slice_of(partitions, slices, pick.numbered, slices)
    return scan_of(values.swapaxes(0, 1), places, count, stack, **known)
