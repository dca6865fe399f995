"""The angles, the fan and the rotation axis of a scan: as given, or as its views show them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...operators import FanBeam, Spread
from ...tasks import CT
from ..recording import as_numbers
from .consistency import Axis, axis_by_mass, axis_by_opposites, coarse, misfit, misfit_at, without_haze
from .counts import is_cut_off, noise_level
from .sinogram import Remarks, Sinogram

_CLEARLY = 1.5
"""One geometry is clearly better than another if its misfit is smaller by this factor."""
_FAR = 1.8
_SLIGHT, _GROSS = 5e-4, 0.012
"""Misfits, as shares of the object's mass: one that beam hardening leaves, and one that no sound scan has."""
_STRETCHES = (1 / 3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1.05, 1.1, 1.2, 1.3, 1.5, 1.75, 2, 3)
_SOURCES = (1, 1.4, 2, 3, 5, 9)
"""In widths of the detector."""
_SPANS = (30, 45, 60, 90, 120, 140, 160, 180, 200, 240, 270, 320, 360)
_NEAREST_SOURCE = 0.75


def in_degrees(given: Any, remarks: Remarks) -> np.ndarray:
    angles = np.atleast_1d(as_numbers(given, "list of angles").real)
    if angles.ndim != 1:
        raise InputError(f"The angles have shape {angles.shape}. Give a plain list, with one angle for each view.")
    if np.ptp(angles) == 0:
        raise InputError("All the angles are the same. Give the angle of each view, in degrees.")
    if np.abs(angles).max() > 1e7:
        raise InputError(f"An angle of {np.abs(angles).max():.3g} is too large to be right. Give them in degrees.")
    if np.ptp(angles) <= 2 * math.pi + 0.01 and np.any(angles != np.rint(angles)):
        remarks.notes.append("Read the angles as radians.")
        return np.rad2deg(angles - 2 * math.pi * np.trunc(angles.min() / (2 * math.pi))).round(4)
    return angles


def source_distance(geometry: FanBeam | None, detectors: int, remarks: Remarks) -> float | None:
    """In the detectors' spacing at the axis."""
    if geometry is None:
        return None
    if not isinstance(geometry, FanBeam):
        raise InputError(f"geometry must be a FanBeam, or None for a parallel beam, not {type(geometry).__name__}.")
    source = geometry.detector_distance / geometry.pitch
    width = detectors * geometry.source_distance / source
    if source < _NEAREST_SOURCE * detectors:
        raise InputError(
            f"The source would be inside the object: it is {geometry.source_distance:g} from the axis, and the image "
            f"is {width:.4g} wide. Give both distances and the pitch in one unit."
        )
    remarks.notes.append(
        f"A fan beam, with the source {geometry.source_distance:g} from the axis and {geometry.detector_distance:g} "
        f"from the detector. The detector is {width:.4g} wide at the axis."
    )
    return source


def assumed_angles(scan: Sinogram, own: np.ndarray, remarks: Remarks) -> np.ndarray:
    """A half turn, unless the views show a full turn, or fit the experiment's `own` angles no worse."""
    count, cut_off, scan = len(scan.views), is_cut_off(scan.views), coarse(scan)

    def even(span: float, endpoint: bool = False) -> np.ndarray:
        return np.linspace(0, span, count, endpoint=endpoint)

    misfits = {span: misfit_at(scan, even(span)) for span in _SPANS}
    choices = {span: even(span) for span in (180, 360)}
    for span in choices:
        if (closed := misfit_at(scan, even(span, endpoint=True))) < 0.8 * misfits[span]:
            choices[span], misfits[span] = even(span, endpoint=True), closed
    shown = [s for s in choices if not any(m <= _CLEARLY * misfits[s] for other, m in misfits.items() if other != s)]
    span = shown[0] if shown else 180
    angles, sure = choices[span], bool(shown) and not math.isnan(misfits[span])
    said = f"Took the {count} views to be evenly spread over {span}°"
    if len(own) == count and not _CLEARLY * misfits[span] < (fit := misfit_at(scan, own.astype(float))):
        if Spread.of(own).is_arc:
            sure = _CLEARLY * fit < misfits[180] and not any(_CLEARLY * other < fit for other in misfits.values())
        angles, said = own.astype(float), f"Took the experiment's {count} angles, from 0° to {own[-1]}°"
    if sure and not cut_off:
        remarks.notes.append(f"{said}, which the data bears out.")
    else:
        remarks.warnings.append(f"{said}, because none were given, and the data does not confirm it. Give the angles.")
    return angles


def checked_angles(scan: Sinogram, remarks: Remarks) -> Sinogram:
    """With the angles as radians, or the fan from the other side, if the views clearly need that."""
    if is_cut_off(scan.views):
        return scan
    small = coarse(scan)
    fit = misfit_at(small, small.angles)
    if np.any(scan.angles != np.rint(scan.angles)) and 2 * _FAR * misfit_at(small, np.rad2deg(scan.angles)) < fit:
        small = replace(small, angles=np.rad2deg(scan.angles).round(4))
        scan = replace(scan, angles=small.angles)
        remarks.notes.append("Read the angles as radians.")
    if scan.source is not None and _CLEARLY * misfit(small.from_behind()) < misfit(small):
        scan, small = scan.from_behind(), small.from_behind()
        remarks.notes.append("Put the source on the other side of the object, where the views show it to be.")
    remarks.warnings += _doubts(small)
    return scan


def _doubts(scan: Sinogram) -> list[str]:
    """A warning if another span or another beam explains the views far better, or if nothing does."""
    fit = misfit(scan)
    by_chance = noise_level(scan.views) * scan.detectors**0.5 / max(scan.views.sum(1).mean(), 1e-30)
    if not fit > _SLIGHT + by_chance:
        return []
    rivals = [
        (misfit_at(scan, factor * scan.angles), f"angles about {factor:.2g} times as far apart. Check the angles")
        for factor in _STRETCHES
    ]
    beams = [None, *(side * widths * scan.detectors for widths in _SOURCES for side in (1, -1))]
    for source in beams:
        beam = "a parallel beam" if source is None else "a fan beam" if scan.source is None else "another fan"
        rivals.append((misfit(replace(scan, source=source)), f"{beam}. Check the geometry"))
    best, advice = min((rival for rival in rivals if not math.isnan(rival[0])), default=(fit, ""))
    if _FAR * best < fit and best < _GROSS + 3 * by_chance:
        return [f"The views fit far better with {advice}."]
    if fit > _GROSS + 3 * by_chance:
        return [
            "The views do not fit one still object at these angles. Check the angles, their order and the geometry."
        ]
    return []


def check_axis(axis: Any, detectors: int) -> float:
    position = as_numbers(axis, "axis").real
    if position.ndim or not 0 <= position <= detectors - 1:
        raise InputError(f"The axis must be one number between 0 and {detectors - 1}: the detector that it falls on.")
    return float(position)


def _shown_axis(scan: Sinogram) -> Axis:
    return axis_by_opposites(scan) if is_cut_off(scan.views) else axis_by_mass(without_haze(scan))


def _pixel(scan: Sinogram) -> float:
    """In detectors, at the largest working size."""
    return max(1, scan.detectors / CT.sizes.largest)


def confirmed_axis(scan: Sinogram, axis: float, remarks: Remarks) -> float:
    found = _shown_axis(scan)
    if abs(found.position - axis) > found.error + _pixel(scan):
        remarks.warnings.append(
            f"The axis was given at detector {axis:g}, but the views put it at {found.position:.1f}, counting from 0. "
            "Check it, or leave it out."
        )
    return axis


def find_axis(scan: Sinogram, remarks: Remarks) -> float:
    """The detector's middle stands unless the views speak against it."""
    found = _shown_axis(scan)
    # The middle is between two detectors or, as in scikit-image's parallel beam, on one.
    middles = [(scan.detectors - 1) / 2]
    if scan.source is None:
        middles.append(scan.detectors // 2)
    middle = min(middles, key=lambda at: abs(at - found.position))
    if found.error <= _pixel(scan):
        axis = middle if abs(found.position - middle) < 0.1 else found.position
        remarks.notes.append(f"Found the rotation axis at detector {axis:.1f}, counting from 0.")
    elif abs(found.position - middle) <= found.error:
        axis = middle
        remarks.notes.append(
            f"Took the rotation axis to be at the middle, detector {axis:.1f}: these views cannot place it more "
            "closely. Give the axis if you know it."
        )
    else:
        axis = found.position
        remarks.notes.append(
            f"Found the rotation axis at detector {axis:.1f}, give or take {found.error:.0f}. Give it if you know it."
        )
    return axis
