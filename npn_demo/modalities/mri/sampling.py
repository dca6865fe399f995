"""Where k-space was sampled: as the data shows it, and as the user's mask says."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np

from ...core.errors import InputError
from ..recording import Array, Window, as_numbers

_TOLERANCE = 0.02
_ROUNDING = 1e-7


def found_samples(magnitude: np.ndarray) -> np.ndarray:
    """What is not zero. Rounding left by an FFT is zero, and a stray zero in a measured line is not."""
    floor = _ROUNDING * magnitude.max()
    below, just_above = (magnitude <= floor).mean(), ((magnitude > floor) & (magnitude < 10 * floor)).mean()
    samples = magnitude > (floor if just_above < 0.02 * below else 0)
    lines = np.outer(samples.any(1), samples.any(0))
    return lines if samples.sum() >= 0.9 * lines.sum() and _holes_are_faint(magnitude, samples, lines) else samples


def _holes_are_faint(magnitude: np.ndarray, samples: np.ndarray, lines: np.ndarray) -> bool:
    """Whole numbers can be zero by chance, but only among small ones."""
    holes = lines & ~samples
    if holes.sum() <= _TOLERANCE * lines.sum():
        return True
    beside = magnitude[(np.roll(holes, 1, 0) | np.roll(holes, 1, 1)) & samples]
    return bool(beside.size and np.median(beside) <= 4 * magnitude[samples].min())


def acquired_part(samples: np.ndarray) -> tuple[Window, list[str]]:
    """The grid without its empty margins. A margin no wider than the gaps between lines is just another gap."""
    parts, notes = [], []
    for axis, name in enumerate(("rows", "columns")):
        lines, side = np.flatnonzero(samples.any(1 - axis)), samples.shape[axis]
        gap = 2 * (np.diff(lines).max(initial=1) - 1)
        start, stop = int(lines[0]) * (lines[0] > gap), int(lines[-1]) + 1 if side - 1 - lines[-1] > gap else side
        parts.append(slice(None) if stop - start == side else slice(int(start), stop))
        if side - (stop - start) > 2:
            why = "zero padding" if abs(start + stop - side) <= side / 16 else "left out by a partial Fourier scan"
            notes.append(f"Only {name} {start + 1} to {stop} of {side} hold data; the rest is {why}.")
    return (parts[0], parts[1]), notes


@dataclass(frozen=True)
class Sampled:
    samples: np.ndarray
    mask: np.ndarray | None = None
    """The user's mask, if it leaves out some of `samples`."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def with_mask(given: Array, magnitude: np.ndarray, samples: np.ndarray, shifts: list[int]) -> Sampled:
    """Of the ways to read a mask, take the one that fits the data. `shifts` is the roll that centred the data."""
    box = np.zeros_like(samples)
    rows, columns = np.nonzero(samples)
    box[rows.min() : rows.max() + 1, columns.min() : columns.max() + 1] = True  # masks often mark the padding too
    weight = magnitude / magnitude.sum()

    def misfit(mask: np.ndarray) -> float:
        return (mask & box & ~samples).sum() / max((mask & box).sum(), 1) if (mask & box).any() else 1

    best: tuple[float, float, np.ndarray, bool] | None = None
    for form in _forms(given, samples):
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
        return Sampled(
            samples,
            warnings=(
                f"The mask contradicts the data: {fit:.0%} of the samples that it marks are empty, so the non-zero "
                "samples were used instead. Check that the mask belongs to this scan.",
            ),
        )
    mask, notes = mask & box, ("Shifted the mask to match the data.",) if shifted else ()
    if not (samples & ~mask).any():
        return Sampled(mask, None, notes)
    if _only_noise_outside(magnitude, mask, samples):
        return Sampled(mask, None, (*notes, "Outside the mask the data holds only noise, which was left out."))
    kept = f"The mask keeps {(mask & samples).sum() / samples.sum():.0%} of the samples that hold data."
    return Sampled(samples | mask, mask, (*notes, kept))


def _only_noise_outside(magnitude: np.ndarray, mask: np.ndarray, samples: np.ndarray) -> bool:
    """In a full scan, neighbours on the two sides of a mask's edge are about equally strong."""
    inside = outside = 0.0
    for axis, step in product((0, 1), (1, -1)):
        edge = mask & np.roll(samples & ~mask, step, axis)
        inside += (magnitude[edge] ** 2).sum()
        outside += (np.roll(magnitude, step, axis)[edge] ** 2).sum()
    return outside < 0.02 * inside


def _forms(given: Array, samples: np.ndarray) -> list[np.ndarray]:
    """Each (H, W) mask that `given` may mean, the most usual first."""
    values, shape = as_numbers(given, "mask"), samples.shape
    values = np.abs(values) if np.iscomplexobj(values) else values
    if not (values > 0).any():
        raise InputError("The mask is empty, so nothing was measured. Mark at least one sample.")
    levels = [values > values.max() / 2] + [values > 0] * (len(np.unique(values)) > 2)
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
    """A 1-D mask lists columns, or else rows. Copies for each coil, or for real and imaginary parts, are merged."""
    if marks.ndim == 1:
        ways = [marks[None, :]] * (len(marks) == shape[1]) + [marks[:, None]] * (len(marks) == shape[0])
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
