"""Name the axes of an array of k-space, as the user states them or as its values show, and read one image of it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.axes import Picker, Vocabulary, named_axes, spelled
from .faults import find_spikes
from .off_grid.trajectory import NeedsTrajectory
from .planes import (
    MOST_RECEIVERS,
    SIDES,
    Planes,
    Positions,
    Values,
    are_images,
    check_grid,
    combined,
    normalised,
    pair_axis,
    slice_weights,
)

_NAMES = Vocabulary(("row", "column"), ("coil", "slice", "echo", "frame", "partition", "part"))
"""A partition is the third axis of 3-D k-space, and a part is real or imaginary."""
_GROUPS = (("row", "column"), ("coil",), ("partition",))
_SERIES = ("slice", "echo", "frame")
"""The slice's number counts along the first of these that the array has."""
_VALUES_AT_ONCE = 2**23
"""64 MB of complex64."""
_COILS_FROM = 0.35
_CLOSE = (0.2, 0.5)
"""Of `coil_likeness`. Real arrays of coils gave 0.7 or more and pairs 0.47; echoes 0.25 at most, and slices 0.1."""
_CLEARLY = math.log(4)
"""The lead in `concentration` that a pair of axes needs over the usual pair. Chosen by hand."""

THREE_D = NoteKind("This is a 3-D scan, so it was first transformed along a fully sampled axis.")
_JOINED = NoteKind("Joined the real and imaginary parts.")
_COILS = NoteKind("Took the axis of length {count} as coils.")
_NO_COILS = NoteKind("Found no axis of coils. If its {count} planes are coils, state {other_axes}.")
_UNSURE = NoteKind(
    "The {count} planes of this k-space were taken as {taken}, but {why}. If they are {other}, state {other_axes}; "
    "if not, {axes}.",
    "warning",
)

_COARSE = 32
"""The side of the blurred images. A scan's fully sampled centre is about this wide, so little folds into them."""
_DEGREE = 3
"""Of the polynomial that stands for a coil's shading. Chosen by hand."""
_MOST_PLANES = 6
"""Planes are compared in pairs, so this bounds the time."""


@dataclass(frozen=True)
class Hints:
    """What a file's format says about the axes of its array."""

    named: Mapping[int, str] = field(default_factory=dict)
    has_no_other_coils: bool = False
    not_coils: tuple[int, ...] = ()
    column_major: bool = False
    """Whether the plane is expected first, as in MATLAB and BART."""
    is_fastmri: bool = False
    """fastMRI's arrays are centred Cartesian slices, so nothing about their planes needs guessing."""
    one_slice: bool = False
    """Whether a lone axis beside the plane is meant as coils, whatever its planes look like."""


@dataclass
class Selection:
    """One image of an array of k-space, and where in the array it lay."""

    values: np.ndarray
    """Complex (coils, H, W)."""
    shape: tuple[int, ...]
    """Of the array that they were taken from."""
    taken: dict[int, int] = field(default_factory=dict)
    """The position taken along each axis of slices, echoes and the like."""
    notes: Sequence[Note] = ()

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


def select(array: Values, pick: Picker, hints: Hints, axes: str | None = None) -> Selection:
    """Read the image that `pick` chooses. The axes are as `axes` names them, or else as `hints` and the values show."""
    shape, pair = array.shape, pair_axis(array)
    stated = named_axes(axes, shape, _NAMES, pair) if axes else {}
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
        pick.once("plane", lambda: check_plane(read, plane, {a: shape[a] // 2 for a in long if a not in plane}))
        return _taken(read, {axis: name for name, axis in stated.items() if axis in long}, [], pick)
    names, doubts = pick.once("axes", lambda: _guess(read, long, hints))
    coils = [_COILS(count=shape[axis]) for axis, name in names.items() if name == "coil"]
    return _taken(read, names, coils + doubts, pick)


def _taken(read: Planes, names: dict[int, str], of_names: list[Note], pick: Picker) -> Selection:
    shape, names = read.array.shape, dict(names)
    plane, coils, third = ([a for name in kinds for a in names if names[a] == name] for kinds in _GROUPS)
    notes = [] if read.pair is None else [_JOINED()]
    series = [axis for name in _SERIES for axis in names if names[axis] == name]
    if third:
        middle: Positions = {axis: shape[axis] // 2 for axis in (*coils, *series)}
        cut = pick.once("cut", lambda: _fully_sampled(read, plane, third[0], middle))
        plane = plane if cut == third[0] else sorted({*plane, *third} - {cut})
        names |= {axis: "slab" for axis in series if names[axis] == "slice"} | {cut: "slice"}
        series.insert(0, cut)
    check_grid(math.prod(shape[axis] for axis in coils), shape[plane[0]], shape[plane[1]])
    taken = {axis: (pick.numbered if axis == series[0] else pick.other)(names[axis], shape[axis]) for axis in series}
    if third:
        values = _slice_of_volume(read, [*coils, *plane], series[0], taken)
        notes.append(THREE_D())
    else:
        values = read([*coils, *plane], {**taken})
    return Selection(values.reshape(-1, *values.shape[-2:]), shape, taken, notes + of_names)


def _fully_sampled(read: Planes, plane: Sequence[int], third: int, at: Positions) -> int:
    """An axis of a 3-D scan along which the sampling does not change."""
    count = read.array.shape[third]
    seen = np.stack([read(plane, at | {third: position}) != 0 for position in (count // 2, 1, 2 % count, count // 4)])
    changes = [np.diff(seen, axis=axis).mean() for axis in range(3)]
    return third if changes[0] < 0.02 else plane[int(changes[2] < changes[1])]


def _slice_of_volume(read: Planes, kept: list[int], axis: int, taken: dict[int, int]) -> np.ndarray:
    """One slice of 3-D k-space, as a weighted sum along `axis`, read a few planes at a time."""
    shape = read.array.shape
    weights = slice_weights(shape[axis], taken[axis])
    step = max(1, _VALUES_AT_ONCE // math.prod(shape[own] for own in kept))
    parts = (slice(start, start + step) for start in range(0, shape[axis], step))
    total = np.zeros([shape[own] for own in kept], np.complex64)
    return sum((np.tensordot(weights[part], read([axis, *kept], {**taken, axis: part}), 1) for part in parts), total)


def _guess(read: Planes, axes: Sequence[int], hints: Hints) -> tuple[dict[int, str], list[Note]]:
    """A name for each of `axes`, from the values, and any doubt. A shape of (1, coils, H, W) is believed."""
    shape = read.array.shape
    names = {axis: name for axis, name in hints.named.items() if axis in axes}
    names = names if len(axes) - len(names) >= 2 else {}
    at: Positions = {axis: shape[axis] // 2 for axis in axes}
    plane = _plane(read, [axis for axis in axes if axis not in names], at, hints)
    names |= dict(zip(plane, ("row", "column"), strict=True))
    at = {axis: position for axis, position in at.items() if axis not in plane}
    if not hints.is_fastmri:
        check_plane(read, plane, at)
        if (third := _third_axis(read, plane, [axis for axis in axes if axis not in names], at)) is not None:
            names[third] = "partition"
    possible = [] if hints.has_no_other_coils else [a for a in axes if a not in names and a not in hints.not_coils]
    if possible == [1] and len(shape) == 4 and shape[0] == 1 and read.pair is None:
        return names | {1: "coil"}, []
    scores = {axis: coil_likeness(read([axis, *plane], at | {axis: some_of(shape[axis])})) for axis in possible}
    if not scores:
        return _completed(names, axes), []
    best = max(scores, key=lambda axis: (scores[axis] >= _COILS_FROM and shape[axis] <= MOST_RECEIVERS, scores[axis]))
    as_coils, as_slices = _completed(names | {best: "coil"}, axes), _completed(names, axes)
    is_meant = hints.one_slice and len(axes) == 3 and shape[best] <= MOST_RECEIVERS
    are_coils = is_meant or scores[best] >= _COILS_FROM
    taken, other = ("coils", "slices or echoes")[:: 1 if are_coils else -1]
    names, rival = (as_coils, as_slices) if are_coils else (as_slices, as_coils)
    own_axes, other_axes = (spelled({name: axis for axis, name in each.items()}) for each in (names, rival))
    figures = {"count": shape[best], "other_axes": other_axes}
    if scores[best] < _CLOSE[1] and (are_coils or scores[best] > _CLOSE[0]):
        unlike = scores[best] < _COILS_FROM and are_coils
        why = "they do not look like views of one slice" if unlike else "that is uncertain"
        return names, [_UNSURE(**figures, taken=taken, why=why, other=other, axes=own_axes)]
    return names, [] if are_coils else [_NO_COILS(**figures)]


def check_plane(read: Planes, plane: Sequence[int], at: Positions) -> None:
    """Refuse spokes, and sides beyond the limits. Spokes are tested first, since there are often too few for a side."""
    height, width = (read.array.shape[axis] for axis in plane)
    if height * width <= 4 * SIDES[1] ** 2 and min(height, width) >= 8 and are_spokes(read(plane, at)):
        raise NeedsTrajectory("since each of its lines passes through the centre")
    check_grid(1, height, width)


def _completed(names: Mapping[int, str], axes: Sequence[int]) -> dict[int, str]:
    """Name the axes that are still unnamed as slices, frames and echoes, in that order."""
    spare = (name for name in ("slice", "frame", "echo") if name not in names.values())
    return {axis: names.get(axis) or next(spare, "frame") for axis in axes}


def _plane(read: Planes, axes: list[int], at: Positions, hints: Hints) -> tuple[int, int]:
    """The two axes of the plane: the longest neighbours, unless the values clearly favour another pair."""
    shape, way = read.array.shape, -1 if hints.column_major else 1
    pairs = list(combinations(axes, 2))

    def shorter(pair: tuple[int, int]) -> int:
        return min(shape[pair[0]], shape[pair[1]])

    def usualness(pair: tuple[int, int]) -> tuple[int, ...]:
        are_neighbours = axes.index(pair[1]) - axes.index(pair[0]) == 1
        return shorter(pair) >= SIDES[0] and are_neighbours, shorter(pair), are_neighbours, way * pair[0]

    usual = max(pairs, key=usualness)
    fitting = [pair for pair in pairs if all(SIDES[0] <= shape[axis] <= SIDES[1] for axis in pair)]
    if len(fitting) < 2 or usual not in fitting or hints.is_fastmri:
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


def concentration(plane: np.ndarray) -> float:
    """The logarithm of how far the energy gathers in a few samples, in the plane or else in its transform.

    Each axis of k-space or of an image adds to it, and an axis of coils adds little.
    """
    plane = normalised(plane)
    energies = [np.abs(values).astype(float) ** 2 for values in (plane, np.fft.fft2(plane))]
    return max(float(np.log(e.size * (e**2).sum() / e.sum() ** 2)) for e in energies) if plane.any() else 0


def some_of(count: int) -> slice:
    """The planes, evenly spread among `count`, to give to `coil_likeness`."""
    return slice(None, None, -(-count // _MOST_PLANES))


def coil_likeness(planes: np.ndarray) -> float:
    """From 0 to 1: how far planes are one image under different smooth weights, as coils are.

    Slices show other detail. Echoes, repeats and thin slices differ from tissue to tissue, and not smoothly. Planes
    of mere noise count as coils.
    """
    planes = normalised(planes)
    kspace = np.fft.fft2(planes) if are_images(planes) else planes
    level = np.abs(kspace).mean(0)
    for row, column in find_spikes(level, level > 0) if level.any() else ():
        kspace[:, row, column] = level[row, column] = 0
    if not level.any() or level.max() < 5 * np.median(level[level > 0]):
        return 1
    # Opposite coils share as little as a third of their detail, but the shading of real coils never fell below 0.9.
    return float(_shared_detail(kspace, level) ** 0.5 * _smooth_shading(kspace) ** 3)


def _blocks(values: np.ndarray, side: int) -> np.ndarray:
    height, width = (length // side for length in values.shape[-2:])
    return values[..., : height * side, : width * side].reshape(-1, height, side, width, side).sum((2, 4))


def _shared_detail(kspace: np.ndarray, level: np.ndarray) -> float:
    """The planes' coherence in small blocks, beyond that of chance."""
    # The strongest frequencies are the outline, which neighbouring slices share, and the weakest are noise.
    knee = max(np.quantile(level[level > 0], 0.9), 3 * np.median(level[level > 0]))
    images = np.fft.ifft2(kspace * level / np.maximum(level, knee) ** 2)
    sizes = np.sqrt(_blocks(np.abs(images) ** 2, 8))
    local = chance = most = 0.0
    for a, b in combinations(range(len(images)), 2):
        weight = sizes[a] * sizes[b]
        local += (weight * np.abs(_blocks(images[a] * images[b].conj(), 8))).sum()
        chance += (weight * np.abs(_blocks(images[a] * np.roll(images[b], (4, 5), (0, 1)).conj(), 8))).sum()
        most += (weight**2).sum()
    return float(np.clip((local - chance) / max(most - chance, 1e-30), 0, 1)) if most else 1


def _smooth_shading(kspace: np.ndarray) -> float:
    """How much of the variation in each plane's share of the brightness a low polynomial explains."""
    centre = np.unravel_index(combined(kspace).argmax(), kspace.shape[1:])
    offsets = np.fft.fftfreq(_COARSE, 1 / _COARSE).astype(int)
    rows, columns = ((at + offsets) % side for at, side in zip(centre, kspace.shape[1:], strict=True))
    window = np.exp(-((offsets / (_COARSE / 4)) ** 2))
    images = np.abs(np.fft.ifft2(kspace[:, rows][:, :, columns] * np.outer(window, window))).astype(float)
    images /= np.linalg.norm(images, axis=(1, 2), keepdims=True) + 1e-300
    total = combined(images)
    weight = np.minimum(total, np.quantile(total, 0.8)).reshape(-1, 1) ** 2
    shares = (images / (total + 1e-300)).reshape(len(images), -1).T

    def left_by(degree: int, shift: tuple[int, int]) -> float:
        down, across = (legvander(np.roll(np.linspace(-1, 1, _COARSE), by), degree) for by in shift)
        basis = weight * np.kron(down, across)
        return float(np.square(weight * shares - basis @ np.linalg.lstsq(basis, weight * shares)[0]).sum())

    # The image's border may lie at either place along each axis. Shares that hardly vary are no sign of coils.
    half = _COARSE // 2
    smooth, flat = min(left_by(_DEGREE, (a, b)) for a in (0, half) for b in (0, half)), left_by(0, (0, 0))
    return (flat - smooth) / (flat + 0.03**2 * float(np.square(weight).sum()))


def are_spokes(plane: np.ndarray) -> bool:
    """Whether every line passes through the centre of k-space, as those of a radial or spiral scan do."""
    energy = np.abs(normalised(plane)).astype(float) ** 2
    for lines in (energy, energy.T):
        lines = lines[lines.any(1)]
        if len(lines) < 4 or (lines > 0).mean() < 0.9:
            continue
        reach = max(2, lines.shape[1] // 32)
        echoes = np.roll(lines, reach - int(lines.sum(0).argmax()), 1)[:, : 2 * reach + 1].sum(1)
        weakest, strongest = np.quantile(echoes, [0.03, 0.97])
        # An arm starts at the centre and leaves it slowly, so its echo is long, and lies at one end only.
        ends = sorted([lines[:, : lines.shape[1] // 4].sum(), lines[:, -(lines.shape[1] // 4) :].sum()])
        are_arms = ends[1] > 0.8 * lines.sum() and ends[0] < 0.01 * lines.sum()
        if weakest > 0.2 * strongest > 0.02 * echoes.max() and (are_arms or echoes.sum() > 0.6 * lines.sum()):
            return True
    return False
