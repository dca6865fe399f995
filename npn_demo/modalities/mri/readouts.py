"""A scanner's list of readouts, each with its counters, laid out as (coils, readout, phase)."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...io.placement import Placement
from ..recording import Recording
from .encoding import Encoding
from .fourier import PLANE, blurred_images, combined, slice_weights
from .planes import SIDES, check_grid, choose, off_the_grid

_SERIES = ("echo", "cardiac phase", "repetition", "set")
HEAD = np.dtype(
    [(name, "?") for name in ("noise", "imaging", "calibration", "reversed")]
    + [(name, "i4") for name in ("line", "partition", "slice", "average", *_SERIES, "coils", "samples", "centre")]
    + [("position", "f4", 3), ("directions", "f4", (3, 3))]
)
"""The directions are those of the readout, the lines and the slices, in DICOM's axes: left, back, head."""
MOST_READOUTS = 1_000_000
_MOST_NOISE_READOUTS = 256
_LEAST_AGREEMENT = 0.85
"""Of repeated lines. Two that differ by 45° of phase fall just short of it."""
_TO_NIFTI = np.array([-1, -1, 1])


@dataclass(frozen=True)
class Readouts:
    heads: np.ndarray
    """A `HEAD` for each."""
    fetch: Callable[[np.ndarray], Iterator[np.ndarray]]
    """The samples (coils, count) of the readouts with these rising numbers, in the order in which they were taken."""
    encoding: Encoding
    notes: tuple[str, ...] = ()

    def samples(self, numbers: np.ndarray) -> Iterator[np.ndarray]:
        for is_reversed, values in zip(self.heads["reversed"][numbers], self.fetch(numbers), strict=True):
            yield values[:, ::-1] if is_reversed else values


def check_count(count: int) -> None:
    if count > MOST_READOUTS:
        raise InputError(f"it holds more than the limit of {MOST_READOUTS:,} readouts. Save one slice.")


def assemble(scan: Readouts, wanted: int | None) -> Recording:
    heads, encoding, notes = scan.heads, scan.encoding, list[str]()
    imaging, calibration = heads["imaging"].copy(), heads["calibration"] & ~heads["imaging"]
    if not imaging.any():
        raise InputError("it holds only noise or calibration scans. Give the file with the imaging scan.")
    is_3d, slices = np.ptp(heads["partition"][imaging]) > 0, _in_order(heads[imaging])
    position, said = choose(len(slices), None if is_3d else wanted, "slab" if is_3d else "slice")
    imaging &= (here := heads["slice"] == slices["slice"][position])
    calibration &= here
    for word in _SERIES:
        values = np.unique(heads[word][imaging])
        imaging &= heads[word] == values[0]
        calibration &= heads[word] == heads[word][calibration].min(initial=2**16)
        notes += choose(len(values), None, word)[1]
    if 0.25 < heads["reversed"][imaging].mean() < 0.75:
        raise off_the_grid("EPI, since every other line runs backwards")
    if not encoding.separate_calibration:
        imaging |= calibration
    grid = _Grid.of(encoding, heads[imaging], wanted)
    kspace, warnings = _mean_or_first(scan, grid, np.flatnonzero(imaging))
    if (averages := len(np.unique(heads["average"][imaging]))) > 1 and not warnings:
        notes.append(f"Took the mean of {averages} averages.")
    maps = None
    if encoding.separate_calibration and calibration.any() and len(kspace) > 1:
        maps = _maps(grid.fill(scan, np.flatnonzero(calibration)))
        notes.append("Made the coil maps from the file's separate calibration scan.")
    noisy = np.flatnonzero(heads["noise"] & (heads["coils"] == len(kspace)))[:_MOST_NOISE_READOUTS]
    kept = None if grid.across_readout else encoding.kept(kspace.shape[1:])
    return Recording(
        kspace[None],
        coil_maps=maps,
        noise_scan=np.hstack(list(scan.samples(noisy))) if len(noisy) else None,
        field_of_view=kept,
        slices=len(grid.weights) if is_3d else len(slices),
        notes=(*scan.notes, *said, *grid.notes, *notes),
        warnings=warnings,
        axes="slice,coil,row,column",
        placement=_placement(encoding, grid, kept, slices[[position]] if is_3d else slices, 0 if is_3d else position),
    )


def _in_order(heads: np.ndarray) -> np.ndarray:
    """The first readout of each slice. Scanners count slices as they take them, which is often interleaved."""
    firsts = heads[np.unique(heads["slice"], return_index=True)[1]]
    normals = firsts["directions"][:, 2]
    if not np.allclose(normals, normals[0], atol=1e-3):
        return firsts
    return firsts[np.argsort((firsts["position"] @ normals[0]).round(3), kind="stable")]


def _mean_or_first(scan: Readouts, grid: "_Grid", numbers: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Readouts of one line are averaged if they agree, as they must if they differ only by their noise."""
    mean, own = grid.fill(scan, numbers), scan.heads[numbers]
    firsts = np.unique([own["line"], own["partition"]], axis=1, return_index=True)[1]
    if len(firsts) == len(numbers):
        return mean, ()
    first = grid.fill(scan, numbers[np.sort(firsts)])
    power = combined(first)
    strong = power >= np.quantile(power[power > 0], 0.99) if power.any() else power > 0
    apart = np.square(combined(mean - first)[strong]).sum() / max(np.square(power[strong]).sum(), 1e-300)
    if 1 - apart >= _LEAST_AGREEMENT:
        return mean, ()
    return first, (
        "Lines of this scan repeat and disagree, so only the first of each was kept. They may be echoes, slices or "
        "frames that the file's counters do not tell apart, or the object moved between averages.",
    )


def _maps(calibration: np.ndarray) -> np.ndarray:
    """Its lines may be numbered from 0, so its own echo says where its centre is."""
    power = combined(calibration)
    peak = np.unravel_index(power.argmax(), power.shape)
    centred = np.roll(calibration, [side // 2 - at for side, at in zip(power.shape, peak, strict=True)], PLANE)
    images = blurred_images(centred)
    return (images / np.maximum(combined(images), 1e-300)).astype(np.complex64)


def _placement(
    encoding: Encoding, grid: "_Grid", kept: tuple[int, int] | None, slices: np.ndarray, number: int
) -> Placement | None:
    """`slices` are heads, of which this slice's is at `number`."""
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
    notes: list[str]

    @classmethod
    def of(cls, encoding: Encoding, own: np.ndarray, wanted: int | None) -> "_Grid":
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
        position, notes = choose(count, wanted if count > 1 else None)
        if count > 1:
            notes.append("This is a 3-D scan, so it was first transformed along a fully sampled axis.")
        square = encoding.squared((readout, sides[0]))
        if not across and square != (readout, sides[0]) and max(square) <= SIDES[1]:
            notes.append(f"Padded k-space from {readout}×{sides[0]} to {square[0]}×{square[1]}, for square pixels.")
            offsets[0] += square[1] // 2 - sides[0] // 2
            readout, sides[0] = square
        shape = (coils, readout, sides[0], sides[1])
        return cls(shape, (offsets[0], offsets[1]), across, slice_weights(count, position), notes)

    @np.errstate(all="ignore")  # NaN is refused later, by name
    def fill(self, scan: Readouts, numbers: np.ndarray) -> np.ndarray:
        """Readouts of the same line are averaged."""
        coils, readout, *sides = self.shape
        own = scan.heads[numbers]
        lines, planes = (own["line"] + self.offsets[0]) % sides[0], (own["partition"] + self.offsets[1]) % sides[1]
        repeats = np.zeros(sides, np.float32)
        np.add.at(repeats, (lines, planes), 1)
        kspace = np.zeros((coils, *sides) if self.across_readout else (coils, readout, sides[0]), np.complex64)
        for centre, line, plane, values in zip(own["centre"], lines, planes, scan.samples(numbers), strict=True):
            if len(values) != coils or (spare := readout - values.shape[1]) < 0:
                raise InputError("its readouts differ in their coils or their length. Save one scan on its own.")
            start = min(max(readout // 2 - centre, 0), spare) if centre > 0 else spare // 2
            span, values = slice(start, start + values.shape[1]), values / repeats[line, plane]
            if self.across_readout:
                kspace[:, line, plane] += values @ self.weights[span]
            else:
                kspace[:, span, line] += values * self.weights[plane]
        return kspace
