"""Where k-space was sampled, and the user's mask and coil maps: laid on the data's grid and checked against it."""

from itertools import combinations, product

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ..base import as_numbers
from ..measurement import Window
from .espirit import SMALLEST_CENTRE, centre_width
from .planes import PLANE, blurred_images

_TOLERANCE = 0.02
"""The share of a mask's samples that may be zero by chance. Chosen by hand."""
_ROUNDING = 1e-7
"""The precision of float32, relative to the strongest sample."""
_MOST_SETS = 2
"""Of coil maps. ESPIRiT needs a second set where the object overlaps itself."""
_LEAST_EXPLAINED = 0.8
"""Chosen by hand, so that maps with their coils in another order fall below it."""

_MARGINS = NoteKind("Only {lines} {first} to {last} of {side} hold data; the rest is {why}.")
_MASK_SHIFTED = NoteKind("Shifted the mask to match the data.")
_ONLY_NOISE = NoteKind("Outside the mask the data holds only noise, which was left out.")
_MASK_KEEPS = NoteKind("The mask keeps {share:.0%} of the samples that hold data.")
_WRONG_MASK = NoteKind(
    "The mask contradicts the data: {share:.0%} of the samples that it marks are empty, so the non-zero samples were "
    "used instead. Check that the mask belongs to this scan.",
    "warning",
)
_MAPS_USED = NoteKind("Used the coil maps that were given.")
_MAPS_SHIFTED = NoteKind("Shifted the coil maps to match the data.")
_WRONG_MAPS = NoteKind(
    "The coil maps explain only {share:.0%} of the signal at the centre of k-space, so maps were estimated "
    "from the scan instead. Check that yours belong to this slice, with the coils in the same order.",
    "warning",
)


def found_samples(magnitude: np.ndarray) -> np.ndarray:
    """The samples that are not zero. An FFT's rounding counts as zero, and a stray zero in a measured line does not."""
    floor = _ROUNDING * magnitude.max()
    below, just_above = (magnitude <= floor).mean(), ((magnitude > floor) & (magnitude < 10 * floor)).mean()
    samples = magnitude > (floor if just_above < 0.02 * below else 0)
    lines = np.outer(samples.any(1), samples.any(0))
    return lines if samples.sum() >= 0.9 * lines.sum() and _holes_are_faint(magnitude, samples, lines) else samples


def _holes_are_faint(magnitude: np.ndarray, samples: np.ndarray, lines: np.ndarray) -> bool:
    """Whether the zeros inside measured lines lie among weak samples, where integers are zero by chance."""
    holes = lines & ~samples
    if holes.sum() <= _TOLERANCE * lines.sum():
        return True
    beside = magnitude[(np.roll(holes, 1, 0) | np.roll(holes, 1, 1)) & samples]
    return bool(beside.size and np.median(beside) <= 4 * magnitude[samples].min())


def acquired_part(samples: np.ndarray) -> tuple[Window, list[Note]]:
    """The grid without its empty margins. A margin no wider than the gaps between lines is just another gap."""
    parts, notes = [], []
    for axis, name in enumerate(("rows", "columns")):
        lines, side = np.flatnonzero(samples.any(1 - axis)), samples.shape[axis]
        gap = 2 * (np.diff(lines).max(initial=1) - 1)
        start, stop = int(lines[0]) * (lines[0] > gap), int(lines[-1]) + 1 if side - 1 - lines[-1] > gap else side
        parts.append(slice(None) if stop - start == side else slice(int(start), stop))
        if side - (stop - start) > 2:
            why = "zero padding" if abs(start + stop - side) <= side / 16 else "left out by a partial Fourier scan"
            notes.append(_MARGINS(lines=name, first=start + 1, last=stop, side=side, why=why))
    return (parts[0], parts[1]), notes


def with_mask(
    given: np.ndarray, magnitude: np.ndarray, samples: np.ndarray, shifts: list[int], notes: list[Note]
) -> tuple[np.ndarray, np.ndarray | None]:
    """`Arranged.samples` and `.mask`, by the reading of a mask that fits best. `shifts` is the data's own roll."""
    box = np.zeros_like(samples)
    rows, columns = np.nonzero(samples)
    box[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] = True  # masks often mark the padding too
    weight = magnitude / magnitude.sum()

    def misfit(mask: np.ndarray) -> float:
        return (mask & box & ~samples).sum() / max((mask & box).sum(), 1) if (mask & box).any() else 1

    best: tuple[float, float, np.ndarray, bool] | None = None
    for form in _mask_forms(given, samples):
        sides = zip(shifts, samples.shape, strict=True)
        rolls = list(product(*(dict.fromkeys((shift, 0, side // 2)) for shift, side in sides)))
        for number, roll in enumerate(rolls):
            mask = np.roll(form, roll, (0, 1))
            fit, signal = misfit(mask), weight[mask].sum()
            # Where the data is full, every reading fits, and only a shift that finds the centre is a reason to change.
            if best is None or fit < best[0] - 1e-3 or (number and fit <= best[0] and signal > 1.3 * best[1]):
                best = (fit, signal, mask, number > 0)
    assert best is not None
    fit, _, mask, shifted = best
    if fit > _TOLERANCE:
        notes.append(_WRONG_MASK(share=fit))
        return samples, None
    if shifted:
        notes.append(_MASK_SHIFTED())
    if not (samples & ~(mask := mask & box)).any():
        return mask, None
    if _only_noise_outside(magnitude, mask, samples):
        notes.append(_ONLY_NOISE())
        return mask, None
    notes.append(_MASK_KEEPS(share=(mask & samples).sum() / samples.sum()))
    return samples | mask, mask


def _only_noise_outside(magnitude: np.ndarray, mask: np.ndarray, samples: np.ndarray) -> bool:
    """Whether samples just outside a mask are far weaker than those just inside. In a full scan they are alike."""
    inside = outside = 0.0
    for axis, step in product((0, 1), (1, -1)):
        edge = mask & np.roll(samples & ~mask, step, axis)
        inside += (magnitude[edge] ** 2).sum()
        outside += (np.roll(magnitude, step, axis)[edge] ** 2).sum()
    return outside < 0.02 * inside


def _mask_forms(given: np.ndarray, samples: np.ndarray) -> list[np.ndarray]:
    """Each (H, W) mask that `given` may mean, the most usual first."""
    values, shape = as_numbers(given, "mask"), samples.shape
    values = np.abs(values) if np.iscomplexobj(values) else values
    if not (values > 0).any():
        raise InputError("The mask is empty, so nothing was measured. Mark at least one sample.")
    levels = [values > values.max() / 2]
    if len(np.unique(values)) > 2:
        levels.append(values > 0)
    forms = [form for marks in levels for form in _laid_out(marks, shape, np.shape(given) == (shape[0], 1))]
    if values.ndim == 1 and (values % 1 == 0).all() and len(np.unique(values)) == len(values) > 2:
        # Numbers of lines, counted from 0 or from 1.
        lists = [(side, values - first) for first in (0, 1) for side in shape[::-1]]
        lines = [np.isin(np.arange(side), own) for side, own in lists if own.min() >= 0 and own.max() < side]
        forms = [form for marks in lines for form in _laid_out(marks, shape)]
    if not forms and samples[box := acquired_part(samples)[0]].shape != shape:
        for inner in _laid_out(levels[0], samples[box].shape):
            forms.append(np.zeros(shape, bool))
            forms[-1][box] = inner
    if not forms:
        raise InputError(f"The mask has shape {values.shape} but k-space has {shape}. They must match.")
    return forms


def _laid_out(marks: np.ndarray, shape: tuple[int, ...], rows_first: bool = False) -> list[np.ndarray]:
    """Each way to lay `marks` on the grid. A 1-D mask lists columns, or else rows. Copies for each coil are merged."""
    if marks.ndim == 1:
        ways = [way for way, side in ((marks[None, :], shape[1]), (marks[:, None], shape[0])) if len(marks) == side]
        return [np.broadcast_to(way, shape) for way in ways[:: -1 if rows_first else 1]]
    forms = []
    for two in sorted(combinations(range(marks.ndim), 2), key=lambda two: two[1] - two[0]):
        plane = np.asarray(marks.any(tuple(other for other in range(marks.ndim) if other not in two)))
        sides = plane.shape
        forms += [form for form, size in ((plane, sides), (plane.T, sides[::-1])) if size == shape]
    if not forms and marks.ndim > 1 and sorted(marks.shape)[-2] < min(32, *shape):
        longest = int(np.argmax(marks.shape))
        return _laid_out(np.asarray(marks.any(tuple(axis for axis in range(marks.ndim) if axis != longest))), shape)
    return forms


def fit_maps(
    given: np.ndarray, kspace: np.ndarray, field_of_view: tuple[int, int] | None
) -> tuple[np.ndarray | None, list[Note]]:
    """The given maps as complex64 (sets, coils, H, W), ordered and shifted to best explain the centred `kspace`.

    None if the data contradicts them.
    """
    values = as_numbers(given, "coil maps")
    if not (peak := np.abs(values).max()):
        raise InputError("The coil maps are all zero. Check the file, or leave them out to have them estimated.")
    forms = _map_forms(values / peak, len(kspace), kspace.shape[1:])
    if not forms and field_of_view:
        margins = [(max(side - kept, 0)) for side, kept in zip(kspace.shape[1:], field_of_view, strict=True)]
        inner = tuple(side - margin for side, margin in zip(kspace.shape[1:], margins, strict=True))
        widths = [(0, 0), (0, 0), *((margin // 2, margin - margin // 2) for margin in margins)]
        forms = [np.pad(form, widths) for form in _map_forms(values / peak, len(kspace), inner)]
    if not forms:
        raise InputError(
            f"The coil maps have shape {values.shape}, but k-space has {len(kspace)} coils of "
            f"{kspace.shape[1]}×{kspace.shape[2]}. They must match."
        )
    step = max(1, min(kspace.shape[1:]) // 64)
    images = blurred_images(kspace / np.abs(kspace).max())[:, ::step, ::step]
    best, notes = (-1.0, forms[0]), [_MAPS_USED()]
    for form, roll in product(forms, product(*((0, -(side // 2)) for side in kspace.shape[1:]))):
        maps = np.roll(form, roll, PLANE)
        if (share := _explained(maps[..., ::step, ::step], images)) > best[0] + 0.05:
            best, notes[1:] = (share, maps), [_MAPS_SHIFTED()] if any(roll) else []
    # Without a full centre the blurred images are folded, and no maps would explain them.
    can_tell = centre_width(np.asarray(kspace.any(0))) >= SMALLEST_CENTRE
    if can_tell and best[0] < _LEAST_EXPLAINED:
        return None, [_WRONG_MAPS(share=best[0])]
    return best[1], notes


def _map_forms(values: np.ndarray, coils: int, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Each (sets, coils, H, W) that `values` may mean, the most usual first."""
    forms = []
    pairs_of_axes = sorted(combinations(range(values.ndim), 2), key=lambda two: two[1] - two[0])
    for turned, two in product((False, True), pairs_of_axes):
        if (values.shape[two[0]], values.shape[two[1]]) != (shape[::-1] if turned else shape):
            continue
        planes = np.moveaxis(values, two, PLANE[::-1] if turned else PLANE)
        readings = [planes]
        if not np.iscomplexobj(planes):
            pairs = [np.moveaxis(planes, own, 0) for own, side in enumerate(planes.shape[:-2]) if side == 2]
            readings = [pair[0] + 1j * pair[1] for pair in pairs[::-1]] + readings
        for reading in readings:
            reading = reading[None] if coils == 1 else reading
            for own in [own for own, side in enumerate(reading.shape[:-2]) if side == coils][::-1]:
                if len(sets := np.moveaxis(reading, own, -3).reshape(-1, coils, *shape)) <= 2 * _MOST_SETS:
                    forms.append(sets[:_MOST_SETS].astype(np.complex64))
    return forms


def _explained(maps: np.ndarray, images: np.ndarray) -> float:
    """The share of the coil images' energy that lies along the maps."""
    lengths = (np.abs(maps) ** 2).sum(1)
    along = np.abs((maps.conj() * images).sum(1)) ** 2 / np.maximum(lengths, 1e-12)
    energy = (np.abs(images) ** 2).sum(0)
    return float(np.minimum(along.sum(0), energy).sum() / max(energy.sum(), 1e-30))
