"""Which axes of an array are the plane, the coils and the slices. Only the chosen slice is read."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise

import numpy as np

from ...core.errors import InputError
from ..archive import Stored
from .fourier import are_images, normalised, slice_weights, to_images

Values = Stored | np.ndarray
SIDES = (32, 1024)
MOST_COILS = 64
_LEAST_COHERENCE = 0.33
_VALUES_AT_ONCE = 2**23


@dataclass(frozen=True)
class Hints:
    """What a file's format says about the axes of its array."""

    coils: int | None = None
    not_coils: tuple[int, ...] = ()
    echoes: int | None = None
    column_major: bool = False
    """Whether the plane is expected first, as in MATLAB and BART."""
    two_dimensional: bool = False
    """Whether slices are known to be slices, and not a third axis of k-space."""
    one_slice: bool = False
    """Whether a lone axis beside the plane is meant as coils, whatever its planes look like."""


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
        if math.prod(side for side, part in zip(other.shape, index, strict=True) if part == slice(None)) > 2**27:
            raise InputError(f"An array of shape {other.shape} is too large to go with this k-space. Save one slice.")
        return other[tuple(index)]


def check_grid(coils: int, height: int, width: int) -> None:
    if not SIDES[0] <= min(height, width) <= max(height, width) <= SIDES[1]:
        raise InputError(f"k-space is {height}×{width}; each side must lie between {SIDES[0]} and {SIDES[1]:,}.")
    if coils > MOST_COILS:
        raise InputError(f"This k-space has {coils} coils, over the limit of {MOST_COILS}. Compress them first.")


def choose(count: int, wanted: int | None, word: str = "slice") -> tuple[int, list[str]]:
    """The position to take, and a note: by default the middle slice, or the first of anything else."""
    if wanted is not None and not 1 <= wanted <= count:
        raise InputError(f"This k-space has no {word} {wanted}. Choose from 1 to {count}.")
    position = wanted - 1 if wanted else count // 2 if word == "slice" else 0
    return position, [f"Took {word} {position + 1} of {count}."] * (count > 1)


def pair_axis(array: Values) -> int | None:
    """The axis of a real array that holds real and imaginary parts: the last, or else the first of length two."""
    twos = [axis for axis, side in enumerate(array.shape) if side == 2]
    if array.dtype.kind == "c" or not twos:
        return None
    return twos[-1] if math.prod(array.shape[twos[-1] :]) == 2 else twos[0]


@dataclass(frozen=True)
class _Reader:
    array: Values
    pair: int | None

    def __call__(self, kept: Sequence[int], at: dict[int, int | slice]) -> np.ndarray:
        """Complex values with the axes `kept`, in that order. Any other axis is read where `at` says, or at 0."""
        axes = [*kept] if self.pair is None else [self.pair, *kept]
        index = tuple(at.get(axis, slice(None) if axis in axes else 0) for axis in range(self.array.ndim))
        values = np.transpose(self.array[index], [sorted(axes).index(axis) for axis in axes])
        if not np.isfinite(values).all():
            raise InputError("The k-space holds NaN or infinite values. Replace them with numbers.")
        return values if self.pair is None else values[0] + np.complex64(1j) * values[1]


def select(array: Values, wanted: int | None = None, hints: Hints | None = None) -> Selection:
    """One slice of `array`. A shape of (1, coils, H, W) is taken at its word."""
    shape, pair, hints = array.shape, pair_axis(array), hints or Hints()
    axes = [axis for axis, side in enumerate(shape) if side > 1 and axis != pair]
    if len(axes) < 2 or (array.dtype.kind != "c" and pair is None):
        raise InputError(
            f"k-space must be a complex array of two axes or more, or have an axis of two for its real and imaginary "
            f"parts, not {array.dtype} of shape {shape}. Give an ordinary picture as an image."
        )
    neighbours = list(pairwise(axis for axis in axes if axis != hints.coils or len(axes) == 2))
    plane = max(neighbours[:: 1 if hints.column_major else -1], key=lambda two: min(shape[two[0]], shape[two[1]]))
    check_grid(1, shape[plane[0]], shape[plane[1]])
    read, others = _Reader(array, pair), [axis for axis in axes if axis not in plane]
    at: dict[int, int | slice] = {axis: shape[axis] // 2 for axis in others}
    volume = None if hints.two_dimensional else _third_axis(read, plane, [a for a in others if a != hints.coils], at)
    coils = _coil_axis(read, plane, [axis for axis in others if axis != volume], at, hints)
    warnings = []
    if hints.one_slice and coils is None and volume is None and len(others) == 1 and shape[others[0]] <= MOST_COILS:
        coils = others[0]
        warnings.append(
            f"The {shape[coils]} planes of this k-space were taken as coils, but they do not look like views of one "
            "slice. If they are slices or frames, give one of them."
        )
    check_grid(1 if coils is None else shape[coils], shape[plane[0]], shape[plane[1]])
    notes = ["Joined the real and imaginary parts."] * (pair is not None)
    if coils is not None:
        notes.append(f"Took the axis of length {shape[coils]} as coils.")
    lead = [] if coils is None else [coils]
    rest = sorted((a for a in others if a != coils), key=lambda axis: (axis != volume, axis == hints.echoes))
    if volume is not None:
        rest[0] = _fully_sampled(read, plane, volume, at)
        plane = tuple(sorted({*plane, volume} - {rest[0]}))  # type: ignore[assignment]
        check_grid(1, shape[plane[0]], shape[plane[1]])
    taken = {}
    for axis in rest:
        word = "echo" if axis == hints.echoes else "slice" if axis == rest[0] else "frame"
        taken[axis], said = choose(shape[axis], wanted if axis == rest[0] else None, word)
        notes += said
    if not rest:
        choose(1, wanted)
    elif coils is None and volume is None and not (hints.two_dimensional or hints.coils or hints.echoes):
        notes.append("Found no axis of coils. If there is one, save the slice with the shape (1, coils, H, W).")
    if volume is None:
        values = read([*lead, *plane], {**taken})
    else:
        values = _slice_of_volume(read, [*lead, *plane], rest[0], taken)
        notes.append("This is a 3-D scan, so it was first transformed along a fully sampled axis.")
    slices = shape[rest[0]] if rest and rest[0] != hints.echoes else 1
    return Selection(values.reshape(-1, *values.shape[-2:]), shape, taken, slices, notes, warnings)


def _coil_axis(
    read: _Reader, plane: Sequence[int], others: list[int], at: dict[int, int | slice], hints: Hints
) -> int | None:
    shape = read.array.shape
    if hints.coils is not None:
        return hints.coils if hints.coils in others else None
    possible = [axis for axis in others if axis not in (*hints.not_coils, hints.echoes)]
    if possible == [1] and len(shape) == 4 and shape[0] == 1 and read.pair is None:
        return 1
    scores = {}
    for axis in possible:
        some = slice(None, None, -(-shape[axis] // 6))
        scores[axis] = coherence(read([axis, *plane], at | {axis: some}))
    # Thin slices and frames of a film resemble each other too, so of two such axes the likelier length wins.
    alike = [axis for axis, score in scores.items() if score >= _LEAST_COHERENCE]
    fitting = [axis for axis in alike if shape[axis] <= MOST_COILS] or alike
    if len(fitting) > 1:
        return max(fitting, key=lambda axis: _shading(read([axis, *plane], at | {axis: slice(8)})))
    return fitting[0] if fitting else None


def _as_images(planes: np.ndarray) -> np.ndarray:
    planes = normalised(planes)
    return planes if are_images(planes) else to_images(planes)


def _blocks(values: np.ndarray, side: int) -> np.ndarray:
    height, width = (length // side for length in values.shape[-2:])
    return values[..., : height * side, : width * side].reshape(-1, height, side, width, side).sum((2, 4))


def coherence(planes: np.ndarray) -> float:
    """From 0 to 1: how far planes show the same fine detail under different smooth weights, as coils do.

    Slices show other detail. Repeats and thin slices have the same weights. Planes of mere noise count as coils.
    """
    planes = normalised(planes)
    kspace = np.fft.fft2(planes) if are_images(planes) else planes
    level = np.abs(kspace).mean(0)
    if not level.any() or level.max() < 5 * np.median(level[level > 0]):
        return 1
    # The strongest frequencies are the outline, which neighbouring slices share, and the weakest are noise.
    knee = max(np.quantile(level[level > 0], 0.9), 3 * np.median(level[level > 0]))
    images = np.fft.ifft2(kspace * level / np.maximum(level, knee) ** 2)
    sizes = np.sqrt(_blocks(np.abs(images) ** 2, 8))
    local = whole = in_phase = chance = most = 0.0
    for a, b in combinations(range(len(images)), 2):
        weight = sizes[a] * sizes[b]
        shared = weight * _blocks(images[a] * images[b].conj(), 8)
        local, whole, most = local + np.abs(shared).sum(), whole + abs(shared.sum()), most + (weight**2).sum()
        in_phase += shared.sum().real
        chance += (weight * np.abs(_blocks(images[a] * np.roll(images[b], (4, 5), (0, 1)).conj(), 8))).sum()
    if not most:
        return 1
    shading = _shading(planes)
    if (whole > 0.97 * local and shading < 0.02) or (in_phase > 0.6 * local and shading < 0.1):
        return 0
    return float((local - chance) / max(most - chance, 1e-30))


def _shading(planes: np.ndarray) -> float:
    """How much neighbouring planes differ in their coarse brightness: much for coils, little for slices and frames."""
    coarse = np.sqrt(_blocks(np.abs(_as_images(planes)) ** 2, min(planes.shape[1:]) // 4)).reshape(len(planes), -1)
    coarse /= np.linalg.norm(coarse, axis=1, keepdims=True) + 1e-30
    return float(np.linalg.norm(np.diff(coarse, axis=0), axis=1).mean())


def _third_axis(read: _Reader, plane: Sequence[int], others: list[int], at: dict[int, int | slice]) -> int | None:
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


def _fully_sampled(read: _Reader, plane: Sequence[int], third: int, at: dict[int, int | slice]) -> int:
    """An axis of a 3-D scan along which the sampling does not change."""
    count = read.array.shape[third]
    seen = np.stack([read(plane, at | {third: position}) != 0 for position in (count // 2, 1, 2, count // 4)])
    changes = [np.diff(seen, axis=axis).mean() for axis in range(3)]
    return third if changes[0] < 0.02 else plane[int(changes[2] < changes[1])]


def _slice_of_volume(read: _Reader, kept: list[int], axis: int, taken: dict[int, int]) -> np.ndarray:
    shape = read.array.shape
    weights, step = (
        slice_weights(shape[axis], taken[axis]),
        max(1, _VALUES_AT_ONCE // math.prod(shape[a] for a in kept)),
    )
    parts = (slice(start, start + step) for start in range(0, shape[axis], step))
    total = np.zeros([shape[own] for own in kept], np.complex64)
    return sum((np.tensordot(weights[part], read([axis, *kept], {**taken, axis: part}), 1) for part in parts), total)
