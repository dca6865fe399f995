"""Trajectories as users store them, in any layout and unit, and those of spokes that were stored with none."""

from collections.abc import Iterator

import numpy as np

from ....core.errors import InputError
from ....core.notes import Note, NoteKind
from ....io.archive.base import Question
from ....operators.off_grid import are_spokes
from ..planes import SIDES

_GOLDEN = (5**0.5 - 1) / 2
ORDERS = {
    "golden": lambda count: [180 * _GOLDEN, 360 * (1 - _GOLDEN), *(180 / (_GOLDEN + n) for n in range(2, 10))],
    "uniform": lambda count: [180 / count, 360 / count, 180 + 180 / count, 180 - 180 / count],
}
"""By name, the angles in degrees by which each of `count` spokes may be turned from the last, the most usual first.

The golden ones are for lines, for rays, and the tiny ones. Uniform spokes span a half or a whole turn, or alternate.
"""
_CLEARLY = 0.8
"""A later angle must leave less than this share of the roughness that the best so far does. Chosen by hand."""

_UNIT = NoteKind("The trajectory is in {unit}.")
_ANY_UNIT = NoteKind("The trajectory reaches {reach:.4g}, which was taken as the edge of k-space, whatever its unit.")
_MADE = NoteKind("Took each spoke as turned by {angle:.5g}° from the last.")


class NeedsTrajectory(Question):
    """A scan is radial or spiral, and the user must say where its samples lie."""

    def __init__(self, why: str) -> None:
        super().__init__(
            f"This scan is radial or spiral, {why}, but it has no trajectory. Drop or give the file that holds one "
            "(--trajectory FILE), or for spokes choose their order (--trajectory golden or uniform)."
        )


def forms_of(array: np.ndarray) -> Iterator[np.ndarray]:
    """Each way to read `array` as real coordinates (2 or 3, …). BART stores real ones as complex numbers."""
    array = np.squeeze(array)
    if array.dtype.kind == "c" and array.imag.any():
        yield np.stack([array.real, array.imag]).astype(float)
        return
    for axis in sorted(range(array.ndim), key=lambda axis: (axis not in (0, array.ndim - 1), array.shape[axis], -axis)):
        if array.shape[axis] in (2, 3) and array.ndim > 1:
            yield np.moveaxis(array.real, axis, 0).astype(float)


def sample_axis(places: np.ndarray) -> int:
    """The axis along which a readout runs. Only there does the distance from the centre change much."""
    return int(np.argmax([np.abs(places).std(axis).mean() for axis in range(places.ndim)]))


def looks_like_one(array: np.ndarray, strictly: bool) -> bool:
    """Whether `array` is smooth along each readout and off any grid. `strictly`, its shots must also be alike."""
    for parts in forms_of(np.nan_to_num(array, posinf=0, neginf=0)):
        places = parts[0] + 1j * parts[1]
        lines = np.moveaxis(places, sample_axis(places), -1)
        if (length := lines.shape[-1]) < 16 or not parts[0].min() < 0 < parts[0].max():
            continue
        radius = np.abs(lines).reshape(-1, length)
        is_smooth = np.median(np.abs(np.diff(lines, 2))) < 0.2 * np.median(radius)
        is_on_a_grid = lines.ndim > 1 and len(np.unique(parts[:2].astype("f4"))) <= sum(lines.shape)
        are_alike = radius.std(0).mean() < 0.05 * radius.max() > radius.min(1).max()
        if is_smooth and not is_on_a_grid and (are_alike or not strictly):
            return True
    return False


def shot_count(places: np.ndarray) -> int:
    """How many shots of one length a flat list of places holds: their distances from the centre repeat."""
    radius = np.abs(places)
    counts = (count for count in range(len(places) // 16, 1, -1) if len(places) % count == 0)
    return next((count for count in counts if radius.reshape(count, -1).std(0).mean() < 0.02 * radius.max()), 1)


def heights_of(parts: np.ndarray, axis: int) -> np.ndarray | None:
    """kz for each place, or None for one plane. `axis` is the readout's. A third part may also be density weights."""
    if len(parts) == 2 or np.ptp(parts[2]) <= 1e-6 * np.abs(parts[:2]).max():
        return None
    lines = np.moveaxis(parts[2], axis, -1).reshape(-1, parts.shape[axis + 1])
    if np.ptp(lines, axis=1).max() <= 1e-4 * np.ptp(lines):
        return parts[2]
    if lines.min() >= 0 and lines.std(0).mean() < 0.2 * lines.mean():
        return None
    raise InputError(
        "This is a true 3-D trajectory, such as a koosh ball or cones, and only 2-D ones are modelled. A stack of "
        "stars or of spirals is read as slices."
    )


def check_finite(array: np.ndarray) -> None:
    if not np.isfinite(array).all():
        raise InputError("The trajectory holds NaN or infinite values. Replace them with numbers.")


def spoke_step(places: np.ndarray) -> float | None:
    """The distance between a spoke's samples, or None if the shots are not evenly sampled spokes."""
    steps = np.abs(np.diff(places))
    return float(steps.mean()) if are_spokes(places) and steps.std() < 0.05 * steps.mean() else None


def in_cycles_a_pixel(places: np.ndarray) -> tuple[np.ndarray, int | None, Note]:
    """Places (shots, samples) of any unit in cycles a pixel, the matrix size if the unit gives one, and a note.

    Every unit is a factor, and a pixel is as small as the outermost samples resolve. So the unit cannot change the
    image, and need not be known. Only cycles a field of view say more: how wide an image the user wants.
    """
    radius, across = np.abs(places).max(), max(np.abs(places.real).max(), np.abs(places.imag).max())
    if not radius > 0 or np.abs(places).min() > 0.045 * radius:
        raise InputError("The trajectory does not reach the centre of k-space, which must be at 0. Check its origin.")
    reach = float(across if radius > 1.15 * across else radius)  # some trajectories fill the corners too
    if step := spoke_step(places):
        # The last sample may lie a step short of the edge. Whole steps keep the pixels where the scanner has them.
        count = places.shape[1] // 2
        reach = step * (count if abs(reach / step - count) < 4 else round(reach / step))
    if step and step < 1.01 and SIDES[0] <= round(2 * reach) <= SIDES[1]:
        return places / (2 * reach), round(2 * reach), _UNIT(unit="cycles a field of view")
    known = [unit for unit, edge in (("cycles a pixel", 0.5), ("radians", np.pi)) if abs(reach / edge - 1) < 0.02]
    return places / (2 * reach), None, _UNIT(unit=known[0]) if known else _ANY_UNIT(reach=reach)


def spokes_in_order(order: str, values: np.ndarray) -> tuple[np.ndarray, Note]:
    """The places of the spokes (shots, samples), for the angle in `ORDERS` that puts alike projections side by side."""
    if order not in ORDERS:
        raise InputError(f"The trajectory must be an array, a file, golden or uniform, not {order[:40]!r}.")
    count, length = values.shape
    values = values / (np.abs(values).max() or 1)
    projections = np.abs(np.fft.fft(values))
    both_ways = np.concatenate([projections, np.roll(projections[:, ::-1], 1, axis=1)])

    def roughness(angle: float) -> float:
        turns = angle * np.arange(count)
        around = both_ways[np.argsort(np.concatenate([turns, turns + 180]) % 360)]
        return float(np.square(around - np.roll(around, 1, axis=0)).sum())

    best, *others = ORDERS[order](count)
    for angle in others:
        best = angle if roughness(angle) < _CLEARLY * roughness(best) else best
    echo = int(np.abs(values).sum(0).argmax())
    centre = length // 2 if abs(echo - length // 2) <= 3 else echo  # nearer than that, it is a delay
    along = (np.arange(length) - centre) / (2 * max(centre, length - centre))
    return np.exp(1j * np.radians(best) * np.arange(count))[:, None] * along, _MADE(angle=best)
