"""A scanner's list of readouts, each with its counters, laid out on the grid that its header describes."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.axes import Picker
from ...io.scan import CENTRED, Placement, Scan
from .axes import THREE_D
from .planes import AXES, PLANE, SIDES, blurred_images, check_grid, combined, off_the_grid, slice_weights

_SAME = 0.02
"""Headers round their lengths, so two that differ by less than this share are one."""
_SERIES = ("echo", "cardiac phase", "repetition", "set")
HEAD = np.dtype(
    [(name, "?") for name in ("noise", "imaging", "calibration", "reversed")]
    + [(name, "i4") for name in ("line", "partition", "slice", "average", *_SERIES, "coils", "samples", "centre")]
    + [("position", "f4", 3), ("directions", "f4", (3, 3))]
)
"""One readout's header. The directions are of the readout, the lines and the slices, in DICOM's left, back, head."""
MOST_READOUTS = 1_000_000
"""Bounds the memory and the time that listing a file takes."""
_MOST_NOISE_READOUTS = 256
"""Ample for the covariance of 64 coils."""
_LEAST_AGREEMENT = 0.85
"""Of repeated lines. Two that differ by 45° of phase fall just short of it."""
_TO_NIFTI = np.array([-1, -1, 1])

_AVERAGED = NoteKind("Took the mean of {count} averages.")
_SEPARATE_MAPS = NoteKind("Made the coil maps from the file's separate calibration scan.")
_PADDED = NoteKind("Padded k-space from {given[0]}×{given[1]} to {square[0]}×{square[1]}, for square pixels.")
_DISAGREE = NoteKind(
    "Lines of this scan repeat and disagree, so only the first of each was kept. They may be echoes, slices or frames "
    "that the file's counters do not tell apart, or the object moved between averages.",
    "warning",
)


def positive(word: str) -> float:
    """The number in a header's field, or 0."""
    try:
        return number if 1e-6 < (number := float(word[:40])) < 1e6 else 0
    except ValueError:
        return 0


@dataclass(frozen=True)
class Encoding:
    """What a header says about the grid of k-space, and about the image that is wanted from it.

    Each sequence runs along the readout, the phase encoding and the partitions. Zero stands for "not given".
    """

    matrix: Sequence[int] = (0, 0, 0)
    shown_matrix: Sequence[int] = (0, 0, 0)
    extent: Sequence[float] = (0, 0, 0)
    """The field of view that was encoded, in millimetres."""
    shown_extent: Sequence[float] = (0, 0, 0)
    centres: Sequence[int] = (0, 0)
    """The line and the partition at the centre of k-space."""
    separate_calibration: bool = False

    def squared(self, grid: Sequence[int]) -> tuple[int, int]:
        """The grid, widened along its coarser axis until its pixels are square."""
        if not all(self.extent[:2]):
            return grid[0], grid[1]
        finest = min(extent / side for extent, side in zip(self.extent, grid[:2], strict=False))
        rows, columns = (_near(extent / finest, side) for extent, side in zip(self.extent, grid[:2], strict=False))
        return rows, columns

    def kept(self, grid: Sequence[int]) -> tuple[int, int] | None:
        """How many pixels of this grid's image lie in the field of view that is wanted."""
        rows, columns = (
            min(side, _near(side * shown / extent, pixels) if shown and extent else pixels)
            for side, shown, extent, pixels in zip(
                grid, self.shown_extent, self.extent, self.shown_matrix, strict=False
            )
        )
        return (rows, columns) if min(rows, columns) > 1 else None

    def unplaced(self, grid: Sequence[int]) -> Placement | None:
        """A placement with the voxel's size and no position."""
        if not all(self.extent[:2]):
            return None
        return Placement((self.extent[0] / grid[0], self.extent[1] / grid[1], self.extent[2] / max(self.matrix[2], 1)))


def _near(length: float, usual: int) -> int:
    return usual if math.isclose(length, usual, rel_tol=_SAME) else round(length)


@dataclass(frozen=True)
class Readouts:
    """A file's readouts: their headers in memory, and their samples still in the file."""

    heads: np.ndarray
    """A `HEAD` for each."""
    fetch: Callable[[np.ndarray], Iterator[np.ndarray]]
    """The samples (coils, count) of the readouts with these rising numbers, in the order in which they were taken."""
    encoding: Encoding
    notes: tuple[Note, ...] = ()

    def samples(self, numbers: np.ndarray) -> Iterator[np.ndarray]:
        for is_reversed, values in zip(self.heads["reversed"][numbers], self.fetch(numbers), strict=True):
            yield values[:, ::-1] if is_reversed else values


def check_count(count: int) -> None:
    if count > MOST_READOUTS:
        raise InputError(f"it holds more than the limit of {MOST_READOUTS:,} readouts. Save one slice.")


def assemble(listed: Readouts, pick: Picker) -> Scan:
    """Read the readouts of the image that `pick` chooses, with the file's calibration and noise scans."""
    heads, encoding, notes = listed.heads, listed.encoding, list(listed.notes)
    imaging, calibration = heads["imaging"].copy(), heads["calibration"] & ~heads["imaging"]
    if not imaging.any():
        raise InputError("it holds only noise or calibration scans. Give the file with the imaging scan.")
    is_3d, slices = np.ptp(heads["partition"][imaging]) > 0, _in_order(heads[imaging])
    position = pick.other("slab", len(slices)) if is_3d else pick.numbered("slice", len(slices))
    imaging &= (here := heads["slice"] == slices["slice"][position])
    calibration &= here
    for name in _SERIES:
        values = np.unique(heads[name][imaging])
        imaging &= heads[name] == (value := values[pick.other(name, len(values))])
        # A calibration scan is often taken once, for all the echoes or repetitions.
        own = heads[name][calibration]
        calibration &= heads[name] == (value if value in own else own.min(initial=2**16))
    if 0.25 < heads["reversed"][imaging].mean() < 0.75:
        raise off_the_grid("EPI, since every other line runs backwards")
    if not encoding.separate_calibration:
        imaging |= calibration
    grid = _Grid.of(encoding, heads[imaging], pick.numbered if is_3d else pick.other)
    kspace, warnings = _mean_or_first(listed, grid, np.flatnonzero(imaging))
    notes += [*grid.notes, *warnings]
    if (averages := len(np.unique(heads["average"][imaging]))) > 1 and not warnings:
        notes.append(_AVERAGED(count=averages))
    maps = None
    if encoding.separate_calibration and calibration.any() and len(kspace) > 1:
        maps = _maps(grid.fill(listed, np.flatnonzero(calibration)))
        notes.append(_SEPARATE_MAPS())
    noisy = np.flatnonzero(heads["noise"] & (heads["coils"] == len(kspace)))[:_MOST_NOISE_READOUTS]
    kept = None if grid.across_readout else encoding.kept(kspace.shape[1:])
    return Scan(
        kspace,
        AXES,
        coil_maps=maps,
        noise_scan=np.hstack(list(listed.samples(noisy))) if len(noisy) else None,
        field_of_view=kept,
        centring=CENTRED,
        remarks=notes,
        placement=_placement(encoding, grid, kept, slices[[position]] if is_3d else slices, 0 if is_3d else position),
    )


def _in_order(heads: np.ndarray) -> np.ndarray:
    """The first readout of each slice, in their order in space. Scanners often take slices interleaved."""
    firsts = heads[np.unique(heads["slice"], return_index=True)[1]]
    normals = firsts["directions"][:, 2]
    if not np.allclose(normals, normals[0], atol=1e-3):
        return firsts
    return firsts[np.argsort((firsts["position"] @ normals[0]).round(3), kind="stable")]


def _mean_or_first(listed: Readouts, grid: "_Grid", numbers: np.ndarray) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Average the readouts of each line if they differ only by noise. Otherwise keep the first of each."""
    mean, own = grid.fill(listed, numbers), listed.heads[numbers]
    firsts = np.unique([own["line"], own["partition"]], axis=1, return_index=True)[1]
    if len(firsts) == len(numbers):
        return mean, ()
    first = grid.fill(listed, numbers[np.sort(firsts)])
    power = combined(first)
    strong = power >= np.quantile(power[power > 0], 0.99) if power.any() else power > 0
    apart = np.square(combined(mean - first)[strong]).sum() / max(np.square(power[strong]).sum(), 1e-300)
    if 1 - apart >= _LEAST_AGREEMENT:
        return mean, ()
    return first, (_DISAGREE(),)


def _maps(calibration: np.ndarray) -> np.ndarray:
    """Coil maps from a calibration scan. Its lines may be numbered from 0, so it is centred on its own echo."""
    power = combined(calibration)
    peak = np.unravel_index(power.argmax(), power.shape)
    centred = np.roll(calibration, [side // 2 - at for side, at in zip(power.shape, peak, strict=True)], PLANE)
    images = blurred_images(centred)
    return (images / np.maximum(combined(images), 1e-300)).astype(np.complex64)


def _placement(
    encoding: Encoding, grid: "_Grid", kept: tuple[int, int] | None, slices: np.ndarray, number: int
) -> Placement | None:
    """Where the image lies. `slices` has the header of a readout from each slice, and this one is at `number`."""
    if not all(encoding.extent[:2]):
        return None
    order, sides = [1, 2, 0] if grid.across_readout else [0, 1, 2], np.array(grid.shape[1:])
    sizes = np.divide(encoding.extent, sides)[order]
    directions = slices["directions"][number].astype(float)[order]
    if not (sizes.all() and np.allclose(directions @ directions.T, np.eye(3), atol=0.01)):
        return Placement((float(sizes[0]), float(sizes[1]), float(sizes[2])))
    steps, middle = directions.T * sizes, sides[order] // 2
    if kept is not None:
        middle[:2] -= (sides[:2] - kept) // 2
    if len(slices) > 1:
        gaps, middle[2] = np.diff(slices["position"].astype(float), axis=0), number
        if np.allclose(gaps, gaps[0], atol=0.01) and abs(gaps[0] @ directions[2]) > 0.01:
            steps[:, 2] = gaps.mean(0)
    return Placement.of(_TO_NIFTI[:, None] * steps, _TO_NIFTI * slices["position"][number], middle)


@dataclass(frozen=True)
class _Grid:
    """Where each readout goes. A 3-D scan becomes one slice by a weighted sum along a fully sampled axis."""

    shape: tuple[int, int, int, int]
    """Coils, readout, and the two phase encodings."""
    offsets: tuple[int, int]
    across_readout: bool
    weights: np.ndarray
    notes: list[Note]

    @classmethod
    def of(cls, encoding: Encoding, own: np.ndarray, pick: Callable[[str, int], int]) -> "_Grid":
        lines, sides, offsets = [own["line"], own["partition"]], [], []
        for numbers, stated, centre in zip(lines, encoding.matrix[1:], encoding.centres, strict=True):
            first, last = int(numbers.min()), int(numbers.max())
            side = max(stated, last + 1) if first < last else 1
            offset = -first if side == 1 else side // 2 - centre if centre else 0
            offsets.append(offset if 0 <= first + offset <= last + offset < side else 0)
            sides.append(side)
        coils, readout = int(own["coils"].max()), max(encoding.matrix[0], int(own["samples"].max()))
        check_grid(coils, readout, sides[0])
        if sides[1] > SIDES[1]:
            check_grid(coils, *sides)
        planes = np.unique(lines[1])
        whole = len(np.unique(lines, axis=1)[0]) == len(np.unique(lines[0])) * len(planes)
        across = not whole or bool((np.diff(planes) > 1).any())
        count = readout if across else sides[1]
        position, notes = pick("slice", count), [THREE_D()] if count > 1 else []
        square = encoding.squared((readout, sides[0]))
        if not across and square != (readout, sides[0]) and max(square) <= SIDES[1]:
            notes.append(_PADDED(given=(readout, sides[0]), square=square))
            offsets[0] += square[1] // 2 - sides[0] // 2
            readout, sides[0] = square
        shape = (coils, readout, sides[0], sides[1])
        return cls(shape, (offsets[0], offsets[1]), across, slice_weights(count, position), notes)

    @np.errstate(all="ignore")  # NaN is refused later, by name
    def fill(self, listed: Readouts, numbers: np.ndarray) -> np.ndarray:
        """The k-space (coils, H, W) of these readouts. Those of the same line are averaged."""
        coils, readout, *sides = self.shape
        own = listed.heads[numbers]
        lines, planes = (own["line"] + self.offsets[0]) % sides[0], (own["partition"] + self.offsets[1]) % sides[1]
        repeats = np.zeros(sides, np.float32)
        np.add.at(repeats, (lines, planes), 1)
        kspace = np.zeros((coils, *sides) if self.across_readout else (coils, readout, sides[0]), np.complex64)
        for centre, line, plane, values in zip(own["centre"], lines, planes, listed.samples(numbers), strict=True):
            if len(values) != coils or (spare := readout - values.shape[1]) < 0:
                raise InputError("its readouts differ in their coils or their length. Save one scan on its own.")
            start = min(max(readout // 2 - centre, 0), spare) if centre > 0 else spare // 2
            span, values = slice(start, start + values.shape[1]), values / repeats[line, plane]
            if self.across_readout:
                kspace[:, line, plane] += values @ self.weights[span]
            else:
                kspace[:, span, line] += values * self.weights[plane]
        return kspace
