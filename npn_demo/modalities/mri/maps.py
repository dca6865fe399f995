"""The user's coil maps, in any order of axes, laid on the grid of the data and checked against it."""

from itertools import combinations, product

import numpy as np

from ...core.errors import InputError
from ..recording import Array, as_numbers
from .espirit import SMALLEST_CENTRE, centre_width
from .fourier import PLANE, blurred_images

_MOST_SETS = 2
_LEAST_EXPLAINED = 0.8


def fit_maps(
    given: Array, kspace: np.ndarray, field_of_view: tuple[int, int] | None
) -> tuple[np.ndarray, list[str], list[str]]:
    """complex64 (sets, coils, H, W) for centred `kspace`, notes and warnings."""
    values = as_numbers(given, "coil maps")
    if not (peak := np.abs(values).max()):
        raise InputError("The coil maps are all zero. Check the file, or leave them out to have them estimated.")
    forms = _forms(values / peak, len(kspace), kspace.shape[1:])
    if not forms and field_of_view:
        margins = [(max(side - kept, 0)) for side, kept in zip(kspace.shape[1:], field_of_view, strict=True)]
        inner = tuple(side - margin for side, margin in zip(kspace.shape[1:], margins, strict=True))
        widths = [(0, 0), (0, 0), *((margin // 2, margin - margin // 2) for margin in margins)]
        forms = [np.pad(form, widths) for form in _forms(values / peak, len(kspace), inner)]
    if not forms:
        raise InputError(
            f"The coil maps have shape {values.shape}, but k-space has {len(kspace)} coils of "
            f"{kspace.shape[1]}×{kspace.shape[2]}. They must match."
        )
    step = max(1, min(kspace.shape[1:]) // 64)
    images = blurred_images(kspace / np.abs(kspace).max())[:, ::step, ::step]
    best, notes = (-1.0, forms[0]), ["Used the coil maps that were given."]
    for form, roll in product(forms, product(*((0, -(side // 2)) for side in kspace.shape[1:]))):
        maps = np.roll(form, roll, PLANE)
        if (share := _explained(maps[..., ::step, ::step], images)) > best[0] + 0.05:
            best, notes[1:] = (share, maps), ["Shifted the coil maps to match the data."] if any(roll) else []
    warning = (
        f"The coil maps explain only {best[0]:.0%} of the signal at the centre of k-space. Check that they belong to "
        "this slice, with the coils in the same order, or leave them out to have them estimated."
    )
    # Without a full centre the blurred images are folded, and no maps would explain them.
    can_tell = centre_width(np.asarray(kspace.any(0))) >= SMALLEST_CENTRE
    return best[1], notes, [warning] if can_tell and best[0] < _LEAST_EXPLAINED else []


def _forms(values: np.ndarray, coils: int, shape: tuple[int, ...]) -> list[np.ndarray]:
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
