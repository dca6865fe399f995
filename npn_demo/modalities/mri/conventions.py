"""Bring k-space into one convention, with the zero frequency and the object in the middle.

Programs differ on both, and on each axis. What the `Scan` leaves open is guessed from the values.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note, Noted, NoteKind
from ...io.scan import Centring, Scan
from ..measurement import Window
from .axes import check_plane
from .companions import acquired_part, fit_maps, found_samples, with_mask
from .faults import line_warnings, offset_warnings, without_spikes
from .planes import PLANE, SIDES, Planes, are_images, blurred_images, check_finite, combined, to_images, to_kspace

_NARROWEST = 4
"""The fewest rows or columns of data that make an image. Chosen by hand."""
_SAFE_UNITS = (1e-15, 1e15)
"""Within these, squares fit in single precision."""
_NEAR = 2
"""An echo this few samples from the middle stays where it is. Chosen by hand."""
_LINES = ("rows", "columns")

_TRANSFORMED = NoteKind("These are complex images, so their Fourier transform was taken as the scan.")
_ECHO_MOVED = NoteKind("The echo lay {count} {lines} off the centre of k-space, and was moved there.")
_ZERO_MOVED = NoteKind("Moved the zero frequency from the corner to the centre{along}.")
_OBJECT_MOVED = NoteKind("Moved the object from the corners to the centre{along}.")
_CROPPED = NoteKind("Cropped the image from {shape[0]}×{shape[1]} to the header's {height}×{width}.")


@dataclass(frozen=True)
class Arranged(Noted):
    """One image's k-space, centred and mended."""

    kspace: np.ndarray
    """complex64 (coils, H, W), in any units. The zero frequency is at [H // 2, W // 2], and so is the object."""
    samples: np.ndarray
    """bool (H, W): where the data holds measurements. `kspace` is zero elsewhere."""
    mask: np.ndarray | None = None
    """bool (H, W): the user's mask, if it leaves out some of `samples`."""
    acquired: Window = (slice(None), slice(None))
    """The part of the grid that is not zero padding."""
    coil_maps: np.ndarray | None = None
    """complex64 (sets, coils, H, W)."""
    window: Window = (slice(None), slice(None))
    """The part of the image to show."""
    remarks: tuple[Note, ...] = ()
    unit: float = 1.0
    """What a value of 1 in `kspace` is in the file's own units."""
    centring: Centring | None = None


def arrange(scan: Scan) -> Arranged:
    """Centre and mend a scan's k-space, and fit its mask and its coil maps to it."""
    if scan.trajectory is not None:
        raise InputError("This scan is radial or spiral, and this needs Cartesian k-space.")
    kspace, unit = _checked(scan.y)
    known, notes = scan.centring, list[Note]()
    if from_images := are_images(kspace) if known.from_images is None else known.from_images:
        kspace = to_kspace(kspace)
        notes.append(_TRANSFORMED())
    magnitude = combined(kspace)
    samples = found_samples(magnitude)
    if not from_images:
        kspace, mended = without_spikes(kspace, magnitude, samples)
        magnitude = combined(kspace) if mended else magnitude
        notes += [*mended, *offset_warnings(kspace, magnitude, samples)]
    shifts, cornered, moved = _echo_shift(magnitude, samples)
    if known.shifts not in (None, tuple(shifts)):
        shifts, moved = list(known.shifts or ()), []
    kspace, magnitude, samples = (np.roll(each, shifts, PLANE) for each in (kspace, magnitude, samples))
    of_mask: list[Note] = []
    samples, mask = (samples, None) if scan.mask is None else with_mask(scan.mask, magnitude, samples, shifts, of_mask)
    kspace *= samples
    # Samples that a mask leaves out must not decide anything.
    seen = kspace if mask is None else kspace * mask
    split = list(known.split or ((False, False) if from_images else _object_is_split(seen, cornered)))
    if any(split):
        kspace, seen = _move_object(kspace, split), _move_object(seen, split)
        moved.append(_OBJECT_MOVED(along=_along(split)))
    acquired, margins = acquired_part(samples)
    if min(span := samples[acquired].shape) < _NARROWEST:
        raise InputError(
            "Only {}×{} samples of this k-space hold data, too few for an image. Check the file.".format(*span)
        )
    notes += [*moved, *of_mask, *margins, *([] if from_images else line_warnings(seen))]
    maps, of_maps = (None, []) if scan.coil_maps is None else fit_maps(scan.coil_maps, seen, scan.field_of_view)
    centring = Centring(from_images, tuple(shifts), tuple(split))
    arranged = Arranged(kspace, samples, mask, acquired, maps, remarks=(*notes, *of_maps), unit=unit, centring=centring)
    return arranged if scan.field_of_view is None else _cropped(arranged, scan.field_of_view)


def _checked(values: np.ndarray) -> tuple[np.ndarray, float]:
    """k-space in single precision, and its unit. What cannot be a Cartesian scan is refused."""
    check_finite(values)
    check_plane(Planes(values, None), (1, 2), {0: len(values) // 2})
    if not (peak := float(np.abs(values).max())):
        raise InputError("The k-space holds no signal. Check the file, and the slice.")
    if all(np.ptp(np.abs(coil[coil != 0])) <= 1e-6 * peak for coil in values if coil.any()):
        raise InputError("Every sample of this k-space has the same size, as in a mask. Give the scan itself.")
    unit = 1.0 if _SAFE_UNITS[0] < peak < _SAFE_UNITS[1] else peak
    return (values / unit).astype(np.complex64), unit


def _cropped(scan: Arranged, field_of_view: tuple[int, int]) -> Arranged:
    """Keep the header's field of view. The readout runs down the rows; if it is whole, it is cut before solving."""
    shape = scan.samples.shape
    height, width = (min(kept, side) for kept, side in zip(field_of_view, shape, strict=True))
    if (height, width) == shape:
        return scan
    rows, columns = (
        slice((n - kept) // 2, (n - kept) // 2 + kept) for n, kept in zip(shape, (height, width), strict=True)
    )
    scan = replace(
        scan, window=(rows, columns), remarks=(*scan.remarks, _CROPPED(shape=shape, height=height, width=width))
    )
    lines = all((marks == marks[0]).all() for marks in (scan.samples, scan.mask) if marks is not None)
    if not lines or not SIDES[0] <= height < shape[0]:
        return scan
    return replace(
        scan,
        kspace=to_kspace(to_images(scan.kspace, (1,))[:, rows], (1,)),
        samples=scan.samples[rows],
        mask=None if scan.mask is None else scan.mask[rows],
        coil_maps=None if scan.coil_maps is None else scan.coil_maps[:, :, rows],
        window=(slice(None), columns),
    )


def _along(flags: list[bool]) -> str:
    return "" if all(flags) else f", along the {_LINES[flags.index(True)]} only"


def _echo_shift(magnitude: np.ndarray, samples: np.ndarray) -> tuple[list[int], list[bool], list[Note]]:
    """The roll that centres k-space, whether each axis began at the zero frequency, and notes.

    A roll only turns the image's phase, so the magnitude stays as it is.
    """
    peak = []
    for axis in (0, 1):
        profile = magnitude.sum(1 - axis)
        found, middle = int((2 * profile + np.roll(profile, 1) + np.roll(profile, -1)).argmax()), len(profile) // 2
        # An echo stands far above both the usual level and the middle of the grid. Noise does neither.
        tops = magnitude.max(1 - axis)
        there, here = (np.roll(tops, 1 - at)[:3].max() for at in (found, middle))
        peak.append(found if there > 2 * max(here, np.median(tops[tops > 0])) else middle)
    shifts, cornered, notes = [], [], []
    for axis, side in enumerate(magnitude.shape):
        cornered.append(min(peak[axis], side - peak[axis]) <= side / 8)
        shift = side // 2 * cornered[-1]
        line = np.roll(samples.take(peak[1 - axis], 1 - axis), shift)
        if late := _offset(line, (peak[axis] + shift) % side):
            notes.append(_ECHO_MOVED(count=abs(late), lines=_LINES[axis]))
        shifts.append(shift - late)
    if any(cornered):
        notes.insert(0, _ZERO_MOVED(along=_along(cornered)))
    return shifts, cornered, notes


def _offset(line: np.ndarray, peak: int) -> int:
    """How far off the middle the echo is. A fully sampled centre around it stays centred, for calibration."""
    middle, gaps = len(line) // 2, np.flatnonzero(~line)
    first, stop = gaps[gaps < peak].max(initial=-1) + 1, gaps[gaps > peak].min(initial=len(line))
    block = (first + stop) // 2
    target = block if 4 <= stop - first < middle and abs(block - peak) > _NEAR else peak
    distance = min(abs(peak - middle), abs((block if stop - first < middle else peak) - middle))
    return int(target - middle) if distance > _NEAR else 0


def _object_is_split(kspace: np.ndarray, cornered: list[bool]) -> list[bool]:
    """For each axis, whether the image's border runs through its middle.

    An object that fills an axis says nothing about it. The other axis then decides, or else the zero frequency does.
    """
    coarse, sharp = combined(blurred_images(kspace, 12)), combined(to_images(kspace))
    votes = [_vote(coarse.mean(1 - axis), np.moveaxis(sharp, axis, 0)) for axis in (0, 1)]
    return [(votes[axis] or votes[1 - axis] or cornered[axis]) > 0 for axis in (0, 1)]


def _vote(profile: np.ndarray, image: np.ndarray) -> int:
    """1 if the dark space around the object lies in the middle, −1 if at the border, else 0."""
    side, reach = len(profile), max(1, len(profile) // 32)
    border, middle = (np.roll(profile, reach - start)[: 2 * reach + 1].mean() for start in (0, side // 2))
    dark = 1 if middle < 0.45 * border and border > 0.4 * profile.max() else -1 if border < 0.6 * middle else 0
    is_empty = min(border, middle) < 0.25 * profile.max()
    return dark if dark and is_empty else _seam(image) or dark


def _seam(image: np.ndarray) -> int:
    """`_vote` from the jump where opposite borders meet, which shows in k-space that was computed from a picture."""
    jumps = np.abs(image - np.roll(image, 1, 0)).mean(1)
    border, middle, usual = jumps[0], jumps[len(jumps) // 2], np.quantile(jumps, 0.9)
    return 1 if middle > 1.5 * max(border, usual) else -1 if border > 1.5 * max(middle, usual) else 0


def _move_object(kspace: np.ndarray, split: list[bool]) -> np.ndarray:
    """Undo an `fftshift` of the image along these axes. Unmeasured samples stay exactly zero."""
    rows, columns = (
        np.exp(2j * np.pi * (np.arange(side) - side // 2) * (side // 2 * moved) / side)
        for side, moved in zip(kspace.shape[1:], split, strict=True)
    )
    return kspace * np.outer(rows, columns).astype(np.complex64)
