"""Lay a scanner's readouts out as the k-space of one image, and place that image in the scanner."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.axes import Picker
from ...io.scan import CENTRED, TO_NIFTI, Placement, Scan
from .axes import THREE_D
from .off_grid import listed as shots
from .off_grid.shots import slice_of
from .planes import AXES, PLANE, SIDES, blurred_images, check_grid, combined, not_modelled, slice_weights
from .readouts import SERIES, Encoding, Readouts

Choose = Callable[[str, int], int]
"""Gives the index to take on an axis, from the axis's name and length."""
_MOST_NOISE_READOUTS = 256
"""Ample for the covariance of 64 coils."""
_LEAST_AGREEMENT = 0.85
"""Of repeated lines. Two that differ by 45° of phase fall just short of it."""

_AVERAGED = NoteKind("Took the mean of {count} averages.")
_SEPARATE_MAPS = NoteKind("Made the coil maps from the file's separate calibration scan.")
_PADDED = NoteKind("Padded k-space from {given[0]}×{given[1]} to {square[0]}×{square[1]}, for square pixels.")
_OVERSAMPLED = NoteKind("The scan encodes {encoded} slices so that none folds in. Kept the {kept} that it asks for.")
_SEPARATED = NoteKind(
    "Each line was measured {count} times, and the repeats differ too much to be averaged. Each repeat gives an image."
)
_DISAGREE = NoteKind(
    "Some lines of this scan repeat and disagree, so only the first of each was kept. They may be echoes, slices or "
    "frames that the file's counters do not tell apart, or the object moved between averages.",
    "warning",
)


def assemble(listed: Readouts, pick: Picker, trajectory: np.ndarray | str | None = None) -> Scan:
    """Read the readouts of the image that `pick` chooses, with the file's calibration and noise scans."""
    heads, encoding, notes = listed.heads, listed.encoding, list(listed.notes)
    if not heads["imaging"].any():
        raise InputError("it holds only noise or calibration scans. Give the file with the imaging scan.")
    is_3d, slices = np.ptp(heads["partition"][heads["imaging"]]) > 0, _in_order(heads[heads["imaging"]])
    position = pick.other("slab", len(slices)) if is_3d else pick.numbered("slice", len(slices))
    imaging, calibration = _of_one_image(listed, slices["slice"][position], pick.other)
    where = (slices[[position]], 0) if is_3d else (slices, position)
    if trajectory is not None or encoding.trajectory != "cartesian":
        return _off_grid(listed, imaging, trajectory, pick.numbered if is_3d else None, where)
    if 0.25 < heads["reversed"][imaging].mean() < 0.75:
        raise not_modelled("EPI, since every other line runs backwards")
    grid = _Grid.of(encoding, heads[imaging], pick.numbered if is_3d else pick.other)
    notes += grid.notes
    # A slice of mere noise cannot show whether repeats agree, so the middle slice decides for all.
    turns, middle = _turns(heads[imaging]), slices["slice"][len(slices) // 2]
    if turns.any() and not pick.once("averages", lambda: _repeats_agree(listed, middle)):
        is_even = np.ptp(counts := np.bincount(turns)) == 0
        imaging = imaging[turns == (pick.other("repeat", len(counts)) if is_even else 0)]
        notes.append(_SEPARATED(count=len(counts)) if is_even else _DISAGREE())
    elif (averages := len(np.unique(heads["average"][imaging]))) > 1:
        notes.append(_AVERAGED(count=averages))
    kspace, maps = grid.fill(listed, imaging), None
    if len(calibration) and len(kspace) > 1:
        maps = _maps(grid.fill(listed, calibration))
        notes.append(_SEPARATE_MAPS())
    rows, columns, _ = encoding.shown(grid.shape[1:])[grid.order].tolist()
    return Scan(
        kspace,
        AXES,
        coil_maps=maps,
        noise_scan=_noise_scan(listed, len(kspace)),
        field_of_view=(rows, columns) if encoding.kept(grid.shape[1:3]) else None,
        centring=CENTRED,
        remarks=notes,
        placement=_placement(encoding, grid, *where),
    )


def _off_grid(
    listed: Readouts,
    numbers: np.ndarray,
    trajectory: np.ndarray | str | None,
    choose: Choose | None,
    where: tuple[np.ndarray, int],
) -> Scan:
    """A radial or spiral image. For a stack of them, `choose` gives the slice."""
    encoding, heads, weights, count = listed.encoding, listed.heads[numbers], None, 1
    if choose:
        planes = heads["partition"]
        count = max(encoding.matrix[2], int(planes.max()) + 1)
        centred = planes + (count // 2 - encoding.centres[1] if encoding.centres[1] else 0)
        weights = slice_of(centred % count, count, choose, int(encoding.shown((1, 1, count))[2]))
        weights = weights.conj() if encoding.assumes_forward_fft else weights
    # The readout alone sets the pixel's size, and the image is square. A header may give the lines as the spokes.
    side = int(encoding.shown([encoding.matrix[0]])[0])
    side, width = min(side, encoding.shown_matrix[0] or side), encoding.shown_extent[0] or encoding.extent[0]
    known: dict[str, Any] = {"noise_scan": _noise_scan(listed, heads["coils"][0]), "remarks": listed.notes}
    if SIDES[0] <= side <= SIDES[1]:
        square = replace(
            encoding,
            extent=(width, width, encoding.extent[2]),
            shown_extent=(width, width, encoding.shown_extent[2]),
            shown_matrix=(side, side, encoding.shown_matrix[2]),
        )
        grid = _Grid((1, side, side, count), (0, 0), False, np.ones(1), [])
        known |= {"field_of_view": (side, side), "placement": _placement(square, grid, *where)}
    return shots.read(listed, numbers, trajectory, weights, **known)


def _noise_scan(listed: Readouts, coils: int) -> np.ndarray | None:
    noisy = np.flatnonzero(listed.heads["noise"] & (listed.heads["coils"] == coils))[:_MOST_NOISE_READOUTS]
    return np.hstack(list(listed.samples(noisy))) if len(noisy) else None


def _of_one_image(listed: Readouts, slice_counter: int, choose: Choose) -> tuple[np.ndarray, np.ndarray]:
    """The numbers of one image's readouts, and of those of its separate calibration scan."""
    heads = listed.heads
    here = heads["slice"] == slice_counter
    imaging, calibration = here & heads["imaging"], here & heads["calibration"] & ~heads["imaging"]
    for name in SERIES:
        values = np.unique(heads[name][imaging])
        imaging &= heads[name] == (value := values[choose(name, len(values))])
        # A calibration scan is often taken once, for all the echoes or repetitions.
        own = heads[name][calibration]
        calibration &= heads[name] == (value if value in own else own.min(initial=2**16))
    if listed.encoding.separate_calibration:
        return np.flatnonzero(imaging), np.flatnonzero(calibration)
    return np.flatnonzero(imaging | calibration), np.zeros(0, int)


def _in_order(heads: np.ndarray) -> np.ndarray:
    """The first readout of each slice, in their order in space. Scanners often take slices interleaved."""
    firsts = heads[np.unique(heads["slice"], return_index=True)[1]]
    normals = firsts["directions"][:, 2]
    if not np.allclose(normals, normals[0], atol=1e-3):
        return firsts
    return firsts[np.argsort((firsts["position"] @ normals[0]).round(3), kind="stable")]


def _turns(heads: np.ndarray) -> np.ndarray:
    """For each readout, how many earlier ones measured the same line."""
    places = heads["line"].astype(int) << 32 | heads["partition"]
    order, turns = np.argsort(places, kind="stable"), np.empty_like(places)
    turns[order] = np.arange(len(places)) - np.searchsorted(places[order], places[order])
    return turns


def _repeats_agree(listed: Readouts, slice_counter: int) -> bool:
    """Whether the repeated readouts of a slice's first image differ only by noise, as averages do."""
    numbers, _ = _of_one_image(listed, slice_counter, lambda _, count: 0)
    grid = _Grid.of(listed.encoding, own := listed.heads[numbers], lambda _, count: count // 2)
    mean, first = grid.fill(listed, numbers), grid.fill(listed, numbers[_turns(own) == 0])
    power = combined(first)
    strong = power >= np.quantile(power[power > 0], 0.99) if power.any() else power > 0
    apart = np.square(combined(mean - first)[strong]).sum() / max(np.square(power[strong]).sum(), 1e-300)
    return not 1 - apart < _LEAST_AGREEMENT


def _maps(calibration: np.ndarray) -> np.ndarray:
    """Coil maps from a calibration scan. Its lines may be numbered from 0, so it is centred on its own echo."""
    power = combined(calibration)
    peak = np.unravel_index(power.argmax(), power.shape)
    centred = np.roll(calibration, [side // 2 - at for side, at in zip(power.shape, peak, strict=True)], PLANE)
    images = blurred_images(centred)
    return (images / np.maximum(combined(images), 1e-300)).astype(np.complex64)


def _placement(encoding: Encoding, grid: "_Grid", slices: np.ndarray, number: int) -> Placement | None:
    """Where the image lies. `slices` has the header of a readout from each slice, and this one is at `number`."""
    if not all(encoding.extent[:2]):
        return None
    sides = np.array(grid.shape[1:])
    sizes, middle = encoding.voxel(sides)[grid.order], (sides // 2 - (sides - encoding.shown(sides)) // 2)[grid.order]
    directions = slices["directions"][number].astype(float)[grid.order]
    if not (sizes.all() and np.allclose(directions @ directions.T, np.eye(3), atol=0.01)):
        return Placement((float(sizes[0]), float(sizes[1]), float(sizes[2])))
    # The grid's weights already cut the slices in the stated direction. Rows and columns get the inverse transform.
    steps = directions.T * sizes * ([-1, -1, 1] if encoding.assumes_forward_fft else 1)
    if len(slices) > 1:
        gaps, middle[2] = np.diff(slices["position"].astype(float), axis=0), number
        if np.allclose(gaps, gaps[0], atol=0.01) and abs(gaps[0] @ directions[2]) > 0.01:
            steps[:, 2] = gaps.mean(0)
    return Placement.of(TO_NIFTI[:, None] * steps, TO_NIFTI * slices["position"][number], middle)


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
    def of(cls, encoding: Encoding, own: np.ndarray, choose: Choose) -> "_Grid":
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
        kept = int(encoding.shown((readout, *sides))[0 if across else 2])
        weights = slice_weights(count, (count - kept) // 2 + choose("slice", kept))
        notes = [THREE_D()] if count > 1 else []
        if kept < count:
            notes.append(_OVERSAMPLED(encoded=count, kept=kept))
        square = encoding.squared((readout, sides[0]))
        if not across and square != (readout, sides[0]) and max(square) <= SIDES[1]:
            notes.append(_PADDED(given=(readout, sides[0]), square=square))
            offsets[0] += square[1] // 2 - sides[0] // 2
            readout, sides[0] = square
        shape = (coils, readout, sides[0], sides[1])
        weights = weights.conj() if encoding.assumes_forward_fft else weights
        return cls(shape, (offsets[0], offsets[1]), across, weights, notes)

    @property
    def order(self) -> list[int]:
        """Which of the three encoded axes runs along the image's rows, its columns and its slices."""
        return [1, 2, 0] if self.across_readout else [0, 1, 2]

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
