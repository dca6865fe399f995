"""A scan's views, checked and laid out, with their angles, fan and rotation axis: as given, or as they show."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.scan import Scan
from ...operators import FanBeam, Spread
from ...tasks import CT
from ..base import as_numbers
from .counts import counted, is_cut_off, line_integrals, listed, lost_views, noise_level
from .sinogram import Axis, Sinogram, axis_by_mass, axis_by_opposites, coarse, misfit, misfit_at, without_haze

_CLEARLY, _FAR = 1.5, 1.8
"""One geometry is clearly, or far, better than another if its misfit is smaller by this factor. Chosen by hand."""
_PROOF, _WIDE_ARC = 4, 150
"""A geometry is ruled out if another, over at least this arc, divides a gross misfit by this much. Chosen by hand."""
_SLIGHT, _GROSS = 5e-4, 0.012
"""Misfits, as shares of the object's mass: one that beam hardening leaves, and one that no sound scan has."""
_STRETCHES = (1 / 3, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 1.05, 1.1, 1.2, 1.3, 1.5, 1.75, 2, 3)
"""The factors on the given angles that are tried."""
_SOURCES = (1, 1.4, 2, 3, 5, 9)
"""The distances of a source that are tried, in widths of the detector."""
_SPANS = (30, 45, 60, 90, 120, 140, 160, 180, 200, 240, 270, 320, 360)
"""The arcs that are tried when no angles are given, in degrees."""
_NEAREST_SOURCE = 0.75
"""In widths of the image, whose corners lie 0.71 from the axis."""
MOST = 4096
"""Views, and detectors."""
FEWEST_DETECTORS = 32
"""The smallest working size."""
_MOST_GAPS = 0.05
"""The share of NaN that dead detectors may leave. Chosen by hand."""


def _lost_in_words(views: list[int]) -> str:
    return f"Left out {counted(len(views), 'projection')} with no beam or no object: {listed(views)}."


_LOST = NoteKind(_lost_in_words)
_RADIANS = NoteKind("Read the angles as radians.")
_FAN = NoteKind(
    "A fan beam, with the source {fan.source_distance:g} from the axis and {fan.detector_distance:g} from the "
    "detector. The detector is {width:.4g} wide at the axis."
)
_OTHER_SIDE = NoteKind("Put the source on the other side of the object, where the data shows it to be.")
_ANGLES_SHOWN = NoteKind("Took {angles}, which the data bears out.")
_AXIS_FOUND = NoteKind("Found the rotation axis at detector {axis:.1f}, counting from 0.")
_AXIS_ROUGH = NoteKind(
    "Found the rotation axis at detector {axis:.1f}, give or take {error:.0f}. Give it if you know it."
)
_AXIS_ASSUMED = NoteKind(
    "Took the rotation axis to be at the middle, detector {axis:.1f}: these angles cannot place it more closely. Give "
    "the axis if you know it."
)
_ANGLES_ASSUMED = NoteKind(
    "Took {angles}, because none were given, and the data does not confirm it. Give the angles.", "warning"
)
_CUT_OFF = NoteKind(
    "The object reaches past the detector's ends, so its rim and its grey levels may be wrong. Check that the "
    "sinogram is not cropped.",
    "warning",
)
_BETTER_FIT = NoteKind("The data fits far better with {advice}.", "warning")
_DISPROVED = NoteKind("No object gives this sinogram with {used}. It fits {advice}.", "warning")
_NO_FIT = NoteKind(
    "The data does not fit one still object at these angles. Check the angles, their order and the geometry.", "warning"
)
FILES_AXIS = NoteKind("The file puts the rotation axis at detector {axis:g}.")
_WRONG_AXIS = NoteKind(
    "The axis was given at detector {given:g}, but the data puts it at {found:.1f}, counting from 0. Check it, or "
    "leave it out.",
    "warning",
)
_AXIS_MENDED = NoteKind("The data puts the rotation axis at detector {axis:.1f}, so that was used instead.")


class Prepared(NamedTuple):
    """Some of the views, ready to be resampled."""

    sinogram: Sinogram
    """Line integrals, on the scanner's own detector."""
    axis: float
    from_counts: bool


class RawViews:
    """A scan's values as the detector read them, checked and laid out with one view a row.

    `own` are the experiment's angles, in case the scan has none. `views` and `angles` leave out the lost views.
    """

    def __init__(self, scan: Scan, own: np.ndarray, notes: list[Note]) -> None:
        angles = None if scan.angles is None else _in_degrees(scan.angles, notes)
        count = None if angles is None else len(angles)
        self.views = _view_a_row(_real_numbers(scan.y, "sinogram"), count, False if scan.axes else None)
        self.detectors = self.views.shape[1]
        self.flat = None if scan.flat is None else _field_row(scan.flat, self.detectors, "flat field")
        self.dark = None if scan.dark is None else _field_row(scan.dark, self.detectors, "dark field")
        self.source = _source_distance(scan.geometry, self.detectors, notes)
        self.axis = None if scan.axis is None else _checked_axis(scan.axis, self.detectors)
        self.axis_is_the_files = self.axis is not None and str(FILES_AXIS(axis=self.axis)) in scan.notes
        kept = np.flatnonzero(~(lost := lost_views(self.views)))
        if angles is None:
            whole = self.views[kept[np.searchsorted(kept, np.arange(len(lost))).clip(max=len(kept) - 1)]]
            views = line_integrals(whole, self.flat, self.dark, [])[0]
            angles = _assumed_angles(Sinogram(views, np.zeros(len(views)), self.source), own, notes)
        if lost.any():
            notes.append(_LOST(views=np.flatnonzero(lost).tolist()))
        self.every_view, self.every_angle, self.kept = self.views, angles, kept
        self.views, self.angles = self.views[kept], angles[kept]

    def prepared(self, chosen: np.ndarray | slice, notes: list[Note]) -> Prepared:
        """The line integrals and the axis of the chosen views. No other view affects their level, mending or axis."""
        views, from_counts = line_integrals(self.views[chosen], self.flat, self.dark, notes)
        if not views.sum() > 0:
            raise InputError("The sinogram holds no signal. Check the file, and its flat and dark fields.")
        if is_cut_off(views):
            notes.append(_CUT_OFF())
        sinogram = _checked_angles(Sinogram(views, self.angles[chosen], self.source), notes)
        return Prepared(sinogram, self._axis_of(sinogram, notes), from_counts)

    def _axis_of(self, sinogram: Sinogram, notes: list[Note]) -> float:
        """The rotation axis. A stated one stands, unless it is only the file's and the data clearly shows another."""
        if self.axis is None:
            return _found_axis(sinogram, notes)
        found, pixel = shown_axis(sinogram), _pixel(sinogram)
        if abs(found.position - self.axis) <= found.error + pixel:
            return self.axis
        if self.axis_is_the_files and found.error <= pixel and not is_cut_off(sinogram.views):
            notes.append(_AXIS_MENDED(axis=found.position))
            return found.position
        notes.append(_WRONG_AXIS(given=self.axis, found=found.position))
        return self.axis


def refuse_if_disproved(notes: list[Note]) -> None:
    """Stop if the data rules out the angles or the beam. That is a note until a scan's clearest slices have spoken."""
    if disproved := [note for note in notes if note.kind == _DISPROVED]:
        raise InputError(str(disproved[0]))


def _in_degrees(given: Any, notes: list[Note]) -> np.ndarray:
    angles = np.atleast_1d(as_numbers(given, "list of angles").real)
    if angles.ndim != 1:
        raise InputError(
            f"The angles have shape {angles.shape}. Give a plain list, with one angle for each projection."
        )
    if np.ptp(angles) == 0:
        raise InputError("All the angles are the same. Give the angle of each projection, in degrees.")
    if np.abs(angles).max() > 1e7:
        raise InputError(f"An angle of {np.abs(angles).max():.3g} is too large to be right. Give them in degrees.")
    if np.ptp(angles) <= 2 * math.pi + 0.01 and np.any(angles != np.rint(angles)):
        notes.append(_RADIANS())
        return np.rad2deg(angles - 2 * math.pi * np.trunc(angles.min() / (2 * math.pi))).round(4)
    return angles


def _source_distance(geometry: FanBeam | None, detectors: int, notes: list[Note]) -> float | None:
    """A fan's distance from the axis, in the detectors' spacing there. None for a parallel beam."""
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
    notes.append(_FAN(fan=geometry, width=width))
    return source


def _assumed_angles(sinogram: Sinogram, own: np.ndarray, notes: list[Note]) -> np.ndarray:
    """Angles for a scan that has none: a half turn, unless the views show a full turn or fit `own` as well."""
    count, cut_off, sinogram = len(sinogram.views), is_cut_off(sinogram.views), coarse(sinogram)

    def even(span: float, endpoint: bool = False) -> np.ndarray:
        return np.linspace(0, span, count, endpoint=endpoint)

    misfits = {span: misfit_at(sinogram, even(span)) for span in _SPANS}
    choices = {span: even(span) for span in (180, 360)}
    for span in choices:
        if (closed := misfit_at(sinogram, even(span, endpoint=True))) < 0.8 * misfits[span]:
            choices[span], misfits[span] = even(span, endpoint=True), closed
    shown = [s for s in choices if not any(m <= _CLEARLY * misfits[s] for other, m in misfits.items() if other != s)]
    span = shown[0] if shown else 180
    angles, sure = choices[span], bool(shown) and not math.isnan(misfits[span])
    said = f"the {count} angles to be evenly spread over {span}°"
    if len(own) == count and not _CLEARLY * misfits[span] < (fit := misfit_at(sinogram, own.astype(float))):
        if Spread.of(own).is_arc:
            sure = _CLEARLY * fit < misfits[180] and not any(_CLEARLY * other < fit for other in misfits.values())
        angles, said = own.astype(float), f"the experiment's {count} angles, from 0° to {own[-1]}°"
    notes.append((_ANGLES_SHOWN if sure and not cut_off else _ANGLES_ASSUMED)(angles=said))
    return angles


def _checked_angles(sinogram: Sinogram, notes: list[Note]) -> Sinogram:
    """Read the angles as radians, or move the source to the other side, if the views clearly need that."""
    if is_cut_off(sinogram.views):
        return sinogram
    small = coarse(sinogram)
    fit = misfit_at(small, small.angles)
    has_fractions = np.any(sinogram.angles != np.rint(sinogram.angles))
    if has_fractions and 2 * _FAR * misfit_at(small, np.rad2deg(sinogram.angles)) < fit:
        small = replace(small, angles=np.rad2deg(sinogram.angles).round(4))
        sinogram = replace(sinogram, angles=small.angles)
        notes.append(_RADIANS())
    if sinogram.source is not None and _CLEARLY * misfit(small.from_behind()) < misfit(small):
        sinogram, small = sinogram.from_behind(), small.from_behind()
        notes.append(_OTHER_SIDE())
    notes += _misfit_warnings(small)
    return sinogram


def _misfit_warnings(sinogram: Sinogram) -> list[Note]:
    """A warning if another span or another beam explains the views far better, or if nothing does."""
    fit = misfit(sinogram)
    by_chance = noise_level(sinogram.views) * sinogram.detectors**0.5 / max(sinogram.views.sum(1).mean(), 1e-30)
    if not fit > _SLIGHT + by_chance:
        return []
    spread_out = np.ptp(sinogram.angles)
    rivals = []
    for factor in _STRETCHES:
        advice = f"angles about {factor:.2g} times as far apart. Give the true angles"
        rivals.append((misfit_at(sinogram, factor * sinogram.angles), advice, factor * spread_out))
    beams = [None, *(side * widths * sinogram.detectors for widths in _SOURCES for side in (1, -1))]
    for source in beams:
        beam = "a parallel beam" if source is None else "a fan beam" if sinogram.source is None else "another fan"
        rivals.append((misfit(replace(sinogram, source=source)), f"{beam}. Give the true geometry", spread_out))
    best, advice, arc = min((rival for rival in rivals if not math.isnan(rival[0])), default=(fit, "", 0))
    # A short arc fits nearly any data, and a part that leaves the detector, or is negative, spoils the true fit too.
    views = sinogram.views
    can_prove = arc >= _WIDE_ARC and max(views[:, [0, -1]].max(), -views.min()) < 0.05 * views.max()
    if can_prove and fit > _GROSS + 3 * by_chance and _PROOF * best < fit and best < _GROSS:
        first, last = sinogram.angles.min(), sinogram.angles.max()
        beam = "parallel rays" if sinogram.source is None else "this fan beam"
        return [_DISPROVED(used=f"{beam} at angles from {first:.4g}° to {last:.4g}°", advice=advice)]
    if _FAR * best < fit and best < _GROSS + 3 * by_chance:
        return [_BETTER_FIT(advice=advice)]
    return [_NO_FIT()] if fit > _GROSS + 3 * by_chance else []


def _checked_axis(axis: Any, detectors: int) -> float:
    position = as_numbers(axis, "axis").real
    if position.ndim or not 0 <= position <= detectors - 1:
        raise InputError(f"The axis must be one number between 0 and {detectors - 1}: the detector that it falls on.")
    return float(position)


def shown_axis(sinogram: Sinogram) -> Axis:
    """The axis that the line integrals show."""
    return axis_by_opposites(sinogram) if is_cut_off(sinogram.views) else axis_by_mass(without_haze(sinogram))


def _pixel(sinogram: Sinogram) -> float:
    """A pixel's width in detectors, at the largest working size."""
    return max(1, sinogram.detectors / CT.sizes.largest)


def _found_axis(sinogram: Sinogram, notes: list[Note]) -> float:
    """The axis that the views show, or the detector's middle if they cannot tell it from that."""
    found = shown_axis(sinogram)
    # The middle is between two detectors or, as in scikit-image's parallel beam, on one.
    middles = [(sinogram.detectors - 1) / 2]
    if sinogram.source is None:
        middles.append(sinogram.detectors // 2)
    middle = min(middles, key=lambda at: abs(at - found.position))
    if found.error <= _pixel(sinogram):
        axis = middle if abs(found.position - middle) < 0.1 else found.position
        notes.append(_AXIS_FOUND(axis=axis))
    elif abs(found.position - middle) <= found.error:
        axis = middle
        notes.append(_AXIS_ASSUMED(axis=axis))
    else:
        axis = found.position
        notes.append(_AXIS_ROUGH(axis=axis, error=found.error))
    return axis


def check_shape(shape: tuple[int, ...]) -> None:
    sides = [length for length in shape if length != 1]
    if len(sides) != 2:
        raise InputError(
            f"The sinogram has shape {tuple(shape)}. Give angles × detectors, or a stack of angles × rows × detectors."
        )
    if max(sides) > MOST:
        raise InputError(
            f"The sinogram has shape {tuple(sides)}, over the limit of {MOST:,} angles of {MOST:,} detectors. "
            "Bin or crop it."
        )


def _real_numbers(values: Any, what: str) -> np.ndarray:
    """A real array with no axes of length one. A few values may be NaN, as a dead detector leaves after a logarithm."""
    if isinstance(values, np.ndarray) and values.dtype.kind == "f" and values.size:
        gaps = ~np.isfinite(values)
        if 0 < gaps.mean() <= _MOST_GAPS:
            return np.where(gaps.squeeze(), np.nan, as_numbers(np.where(gaps, 0, values), what))
    if np.iscomplexobj(array := as_numbers(values, what)):
        raise InputError(f"The {what} holds complex numbers. If it is k-space, choose MRI.")
    return array


def _view_a_row(sinogram: np.ndarray, views: int | None, by_column: bool | None) -> np.ndarray:
    """A sinogram as (views, detectors). `by_column` says whether a view is a column, if that is known."""
    check_shape(sinogram.shape)
    if views is not None and views not in (sinogram.shape if by_column is None else [sinogram.shape[by_column]]):
        raise InputError(
            f"The sinogram has shape {sinogram.shape}, for {views} angles. Give one angle for each projection."
        )
    if np.nanmin(sinogram) == np.nanmax(sinogram):
        raise InputError("The sinogram holds no signal. Check the file.")
    if by_column is None and (views is None or sinogram.shape[0] == sinogram.shape[1]):
        # Every view of one object has about the same mean.
        known = np.nan_to_num(sinogram, nan=np.nanmean(sinogram))
        columns, rows = (np.abs(means - np.median(means)).mean() for means in (known.mean(0), known.mean(1)))
        by_column = bool(columns < rows)
    elif by_column is None:
        by_column = len(sinogram) != views
    sinogram = sinogram.T if by_column else sinogram
    if sinogram.shape[1] < FEWEST_DETECTORS:
        raise InputError(f"The sinogram has {sinogram.shape[1]} detectors; it needs at least {FEWEST_DETECTORS}.")
    return sinogram


def _field_row(values: Any, detectors: int, what: str) -> np.ndarray:
    """A flat or dark field as one value a detector: the median of its frames."""
    field = _real_numbers(values, what)
    if field.ndim == 0:
        return np.full(detectors, field)
    if detectors not in field.shape or field.ndim > 2:
        raise InputError(
            f"The {what} has shape {field.shape}, for {detectors} detectors. Give one value for each detector."
        )
    return np.median((field if field.shape[-1] == detectors else field.T).reshape(-1, detectors), axis=0)
