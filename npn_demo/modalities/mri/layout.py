"""From k-space as it was saved to k-space in one convention."""

from dataclasses import dataclass, replace

import numpy as np
from torch import Tensor

from ...core.device import to_numpy
from ...core.errors import InputError
from ..recording import Array, Centring, Recording, Window
from .axes import select
from .centring import along, echo_shift, move_object, object_is_split
from .faults import line_warnings, without_offset, without_spikes
from .fourier import PLANE, are_images, combined, to_images, to_kspace
from .guessing import Hints
from .maps import fit_maps
from .planes import SIDES
from .sampling import Sampled, acquired_part, found_samples, with_mask

_NARROWEST = 4
_SAFE_UNITS = (1e-15, 1e15)
"""Within these, squares fit in single precision."""


@dataclass(frozen=True)
class Arranged:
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
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unit: float = 1.0
    """What a value of 1 in `kspace` is in the file's own units."""
    centring: Centring | None = None


def arrange(recording: Recording) -> Arranged:
    chosen = select(_as_array(recording.y, "k-space"), hints=Hints(one_slice=True), axes=recording.axes)
    # A file's reader has already said which axis holds the coils.
    values, notes = chosen.values, [] if chosen.shape == (1, *chosen.values.shape) else chosen.notes
    if not (peak := float(np.abs(values).max())):
        raise InputError("The k-space holds no signal. Check the file, and the slice.")
    if all(np.ptp(np.abs(coil[coil != 0])) <= 1e-6 * peak for coil in values if coil.any()):
        raise InputError("Every sample of this k-space has the same size, as in a mask. Give the scan itself.")
    unit = 1.0 if _SAFE_UNITS[0] < peak < _SAFE_UNITS[1] else peak
    kspace = (values / unit).astype(np.complex64)
    known = recording.centring
    if from_images := known.from_images if known else are_images(kspace):
        kspace = to_kspace(kspace)
        notes.append("These are complex images, so their Fourier transform was taken as the scan.")
    magnitude = combined(kspace)
    samples = found_samples(magnitude)
    if not from_images:
        for mend in (without_spikes, without_offset):
            kspace, said = mend(kspace, magnitude, samples)
            notes, magnitude = notes + said, combined(kspace) if said else magnitude
    shifts, cornered, moved = echo_shift(magnitude, samples)
    if known and known.shifts != tuple(shifts):
        shifts, moved = list(known.shifts), []
    kspace, magnitude, samples = (np.roll(each, shifts, PLANE) for each in (kspace, magnitude, samples))
    sampled = Sampled(samples)
    if recording.mask is not None:
        sampled = with_mask(chosen.part_of(_as_array(recording.mask, "mask")), magnitude, samples, shifts)
    kspace *= sampled.samples
    # Samples that a mask leaves out must not decide anything.
    seen = kspace if sampled.mask is None else kspace * sampled.mask
    split = list(known.split) if known else [False, False] if from_images else object_is_split(seen, cornered)
    if any(split):
        kspace, seen = move_object(kspace, split), move_object(seen, split)
        moved.append(f"Moved the object from the corners to the centre{along(split)}.")
    acquired, margins = acquired_part(sampled.samples)
    if min(span := sampled.samples[acquired].shape) < _NARROWEST:
        raise InputError(
            "Only {}×{} samples of this k-space hold data, too few for an image. Check the file.".format(*span)
        )
    notes, warnings, maps = [*notes, *moved, *sampled.notes, *margins], [*chosen.warnings, *sampled.warnings], None
    warnings += [] if from_images else line_warnings(seen)
    if recording.coil_maps is not None:
        given = chosen.part_of(_as_array(recording.coil_maps, "coil maps"))
        maps, said, doubts = fit_maps(given, seen, recording.field_of_view)
        notes, warnings = notes + said, warnings + doubts
    scan = Arranged(kspace, sampled.samples, sampled.mask, acquired, maps, notes=tuple(notes), warnings=tuple(warnings))
    scan = replace(scan, unit=unit, centring=Centring(from_images, tuple(shifts), tuple(split)))
    return scan if recording.field_of_view is None else _narrowed(scan, recording.field_of_view)


def _as_array(values: Array, what: str) -> np.ndarray:
    try:
        array = np.asarray(to_numpy(values.resolve_conj()) if isinstance(values, Tensor) else values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or not array.size:
        raise InputError(f"The {what} must be an array of numbers.")
    return array


def _narrowed(scan: Arranged, field_of_view: tuple[int, int]) -> Arranged:
    """Keep the header's field of view. The readout runs down the rows; if it is whole, it is cut before solving."""
    shape = scan.samples.shape
    height, width = (min(kept, side) for kept, side in zip(field_of_view, shape, strict=True))
    if (height, width) == shape:
        return scan
    rows, columns = (
        slice((n - kept) // 2, (n - kept) // 2 + kept) for n, kept in zip(shape, (height, width), strict=True)
    )
    scan = replace(
        scan,
        window=(rows, columns),
        notes=(*scan.notes, f"Cropped the image from {shape[0]}×{shape[1]} to the header's {height}×{width}."),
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
