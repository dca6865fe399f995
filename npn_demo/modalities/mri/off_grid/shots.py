"""From a list of shots to the `Scan` of one slice. Repeats are averaged, and a stack of stars becomes slices."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from ....core.errors import InputError
from ....io.scan import CENTRED, Scan
from ..axes import THREE_D
from ..planes import MOST_RECEIVERS, SIDES, check_finite, slice_weights
from .trajectory import in_cycles_a_pixel

AXES = ("coil", "shot", "sample")
"""Those of a radial or spiral `Scan`."""
MOST_SAMPLES = 4 * SIDES[1] ** 2
"""Of one coil and one slice: enough for the largest image, in full and twice oversampled."""


def check_counts(coils: int, samples: int) -> None:
    if coils > MOST_RECEIVERS:
        raise InputError(f"This k-space has {coils} coils, over the limit of {MOST_RECEIVERS}. Compress them first.")
    if not 128 <= samples <= MOST_SAMPLES:
        raise InputError(f"One slice has {samples:,} samples; it must have between 128 and {MOST_SAMPLES:,}.")


def partitions_at(heights: np.ndarray) -> tuple[np.ndarray, int]:
    """The partition of each of these kz, which may be in any unit, and the number of slices that they encode."""
    levels = np.unique((heights / np.ptp(heights)).round(4)) * np.ptp(heights)
    numbers = np.floor(heights / np.median(np.diff(levels)) + 0.25).astype(int)
    if numbers.min() >= 0:  # counted from the first, and not from the centre
        return numbers - numbers.min(), len(levels)
    count = max(-2 * numbers.min(), 2 * numbers.max() + 1)
    return numbers + count // 2, int(count)


def slice_of(partitions: np.ndarray, count: int, choose: Callable[[str, int], int], kept: int) -> np.ndarray:
    """For each shot of a stack of `count` slices, its weight in the one that is chosen among the middle `kept`."""
    if count > SIDES[1] or (np.diff(np.unique(partitions)) > 1).any():
        raise InputError("This stack skips partitions, so it is a true 3-D scan, and cannot be read as slices.")
    return slice_weights(count, (count - kept) // 2 + choose("slice", kept))[partitions]


@np.errstate(all="ignore")  # NaN is refused by name
def scan_of(
    shots: Iterable[np.ndarray],
    places: np.ndarray,
    coils: int,
    stack: tuple[np.ndarray, np.ndarray] | None,
    **known: Any,
) -> Scan:
    """Sum `shots`, each (coils, samples), that lie on the same `places`, (shots, samples) in any unit.

    `stack` has each shot's partition and its weight from `slice_of`. `known` are further fields of the `Scan`.
    """
    marks = places[:, :: max(1, places.shape[1] // 4)] / (np.abs(places).max() or 1)
    _, firsts, slots = np.unique(marks.round(5) + 0, axis=0, return_index=True, return_inverse=True)
    firsts, slots = np.sort(firsts), np.argsort(np.argsort(firsts))[slots.ravel()]  # in the order of acquisition
    partitions, weights = stack or (np.zeros(len(places), int), np.ones(len(places)))
    repeats = np.zeros((len(firsts), partitions.max() + 1))
    np.add.at(repeats, (slots, partitions), 1)
    if not repeats[:, np.unique(partitions)].all():
        raise InputError(
            "The partitions of this stack have different shots, so it is a true 3-D scan, and cannot be read as slices."
        )
    check_counts(coils, len(firsts) * places.shape[1])
    values = np.zeros((coils, len(firsts), places.shape[1]), complex)
    for slot, weight, shot in zip(slots, weights / repeats[slots, partitions], shots, strict=True):
        values[:, slot] += weight * shot
    check_finite(values)
    trajectory, side, unit = in_cycles_a_pixel(places[firsts])
    remarks = (*known.pop("remarks", ()), *([THREE_D()] if stack else []), *([unit] if known.pop("unit", True) else []))
    known["field_of_view"] = known.get("field_of_view") or (side and (side, side))
    return Scan(values, AXES, trajectory=trajectory, centring=CENTRED, remarks=remarks, **known)
