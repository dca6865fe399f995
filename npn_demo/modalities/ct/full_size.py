"""The slices of a whole CT scan, with one set of angles, each at G's size and with one pixel for each detector."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
import torch

from ...core.device import get_device, to_tensor
from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.scan import Scan
from ...operators import LargeProjections, white_noise
from ...tasks import CT, Sensing
from ..measurement import Measurement
from .counts import Reading, can_tell_stripes, is_cut_off, line_integrals, noise_level, reading_of, without_rings
from .geometry import Prepared, RawViews, refuse_if_disproved, shown_axis
from .model import Grid, chosen_views, on_grid
from .sinogram import Sinogram, opposites_agree

COARSE_SIZE, LARGEST_SIZE = CT.sizes.largest, 1024
_CLEAR = 0.3
"""A slice helps decide the geometry if its signal over noise is this share of the best one's. Chosen by hand."""
_LEAST_MOVE = 0.25
"""In detectors, beyond its error, by which a slice's own axis must differ to be used. Chosen by hand."""
_DRIFTS = NoteKind(
    "The rotation axis drifts from detector {first:.1f} in the first slice to {last:.1f} in the last, so each slice "
    "has its own."
)
_OWN_AXIS = NoteKind("Some slices show a rotation axis of their own, which was used for them.")
_RINGS_REMOVED = NoteKind("Removed the stripes that would show as rings.")


@dataclass(frozen=True, eq=False)
class Geometry:
    """The views, angles and axis of a whole scan, which a slice that is nearly all air could not show."""

    every_angle: np.ndarray
    kept: np.ndarray
    """The views that are used."""
    angles: np.ndarray
    source: float | None
    axis: float
    """In the first slice."""
    detectors: int
    reading: Reading
    notes: list[Note]
    drift: float = 0
    """How far the axis moves from one slice to the next, if it is tilted."""
    least_clarity: float = 0
    """The signal over noise that a slice needs to show its own axis."""


class _Probe(NamedTuple):
    geometry: Geometry
    row: int
    clarity: float
    error: float
    """Of the axis."""
    is_whole: bool
    """Whether the object stays on the detector. Otherwise its axis may be further off than `error` says."""


def geometry_of(sensing: Sensing, scans: Sequence[Scan], undersample: bool) -> Geometry:
    """The geometry of the slice whose axis is the median of these slices' axes, with any drift of the axis."""
    found, errors = [], []
    for scan in scans:
        try:
            found.append(_geometry(cast(CT, sensing.task), scan, undersample))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    least = _CLEAR * max(probe.clarity for probe in found)
    clear = sorted((probe for probe in found if probe.clarity >= least), key=lambda probe: probe.geometry.axis)
    whole = [probe for probe in clear if probe.is_whole]
    clear = whole if len(whole) > 1 else clear
    middle = replace(clear[len(clear) // 2].geometry, least_clarity=least)
    refuse_if_disproved(middle.notes)
    if (line := _drift(clear)) is None:
        return middle
    drift, first = line
    notes = [note for note in middle.notes if "axis" not in note.figures]
    notes.append(_DRIFTS(first=first, last=first + drift * (scans[0].slices - 1)))
    return replace(middle, axis=first, drift=drift, notes=notes)


def _drift(probes: Sequence[_Probe]) -> tuple[float, float] | None:
    """The slope and the start of a line through the slices' axes, if they clearly move along one."""
    rows, axes = np.array([(probe.row, probe.geometry.axis) for probe in probes]).T
    if not np.ptp(rows) or np.ptp(axes) <= max(probe.error for probe in probes) + _LEAST_MOVE:
        return None
    slope, start = np.polyfit(rows, axes, 1)
    return (float(slope), float(start)) if np.abs(start + slope * rows - axes).max() < np.ptp(axes) / 6 else None


def _geometry(task: CT, scan: Scan, undersample: bool) -> _Probe:
    raw = RawViews(scan, task.degrees, notes := list[Note]())
    chosen = chosen_views(raw, task, notes) if undersample else slice(None)
    sinogram, axis, _ = raw.prepared(chosen, notes)
    reading = reading_of(raw.views[chosen], raw.flat, raw.dark)
    views = (raw.every_angle, raw.kept[chosen], sinogram.angles)
    geometry = Geometry(*views, sinogram.source, axis, raw.detectors, reading, notes)
    is_whole = not is_cut_off(sinogram.views)
    return _Probe(geometry, scan.position["slice"], _clarity(sinogram), shown_axis(sinogram).error, is_whole)


def _clarity(sinogram: Sinogram) -> float:
    """The signal over the noise."""
    return sinogram.views.mean() / max(noise_level(sinogram.views) + 1e-4 * sinogram.views.max(), 1e-300)


class Scanner:
    """Makes each slice's measurements, with operators that all share. If the user states a size, that alone is used."""

    def __init__(self, sensing: Sensing, geometry: Geometry, rings: bool) -> None:
        self.sensing, self.geometry, detectors = sensing, geometry, geometry.detectors
        self.removes_rings = rings and can_tell_stripes(geometry.angles)
        coarse, fine = (min(detectors, most) for most in (COARSE_SIZE, LARGEST_SIZE))
        self.coarse = Grid.of(sensing, detectors) if sensing.size else Grid(coarse, detectors / coarse)
        self.fine = self.coarse if sensing.size else Grid(fine, detectors / fine)

    def measurements(self, scan: Scan) -> tuple[Measurement, Measurement | None]:
        """A slice's measurement at G's size, and at the full size if that is larger. Both have the same scale."""
        geometry, notes = self.geometry, list[Note]()
        if scan.angles is None:
            scan = replace(scan, angles=geometry.every_angle)
        raw = RawViews(scan, cast(CT, self.sensing.task).degrees, [])
        views, _ = line_integrals(raw.every_view[geometry.kept], raw.flat, raw.dark, notes, geometry.reading)
        sinogram = Sinogram(views, geometry.angles, geometry.source)
        axis = self._axis_of(sinogram, raw, scan.position["slice"], notes)
        if self.removes_rings:
            sinogram = without_rings(sinogram, axis)
            notes.append(_RINGS_REMOVED())
        coarse = on_grid(self.sensing, Prepared(sinogram, axis, True), self.coarse, notes)
        if self.fine == self.coarse:
            return coarse, None
        scale = 1 / coarse.unit / math.sqrt(self.fine.size)
        y = to_tensor(scale * self.fine.resampled(sinogram, axis).views[None, None], get_device())
        noise = coarse.noise * self.fine.size / self.coarse.size
        if not self.sensing.noise_given:
            noise = scale * self.fine.noise(sinogram)
        return coarse, replace(coarse, H=self.H, y=y, linear=y.new_zeros(1, 1, *self.H.shape), noise=noise)

    def _axis_of(self, sinogram: Sinogram, raw: RawViews, row: int, notes: list[Note]) -> float:
        """The scan's axis at this row of detectors, unless the slice clearly shows another."""
        expected = self.geometry.axis + row * self.geometry.drift
        is_the_users = raw.axis is not None and not raw.axis_is_the_files
        if is_the_users or is_cut_off(sinogram.views) or not _clarity(sinogram) > 0:
            return expected
        own = shown_axis(sinogram)
        # Uneven air misleads a faint slice, so that one needs its opposite projections to agree.
        is_clear = _clarity(sinogram) >= self.geometry.least_clarity
        if abs(own.position - expected) <= own.error + _LEAST_MOVE or not (is_clear or opposites_agree(sinogram, own)):
            return expected
        notes.append(_OWN_AXIS())
        return own.position

    @functools.cached_property
    def traced(self) -> LargeProjections:
        """H for a single pass, for which a matrix would not pay."""
        return self._projections(stored=False)

    @functools.cached_property
    def H(self) -> LargeProjections:
        return self._projections(stored=True) if self.traced.room else self.traced

    @functools.cached_property
    def noise_gain(self) -> float:
        """The noise of back-projection at the image's centre, for noise of level 1 on y."""
        H, quarter = self.traced, self.fine.size // 4
        shape = (1, 1, len(H.angles), H.projector.detectors)
        noise = white_noise(H, torch.empty(shape, device=H.device), np.random.default_rng(0))
        return H.filtered_back_projection(sharp=True)(noise)[..., quarter:-quarter, quarter:-quarter].std().item()

    def _projections(self, stored: bool) -> LargeProjections:
        angles, source = self.geometry.angles, self.geometry.source
        turned = source is not None and source < 0
        source = source and abs(source) / self.fine.pitch
        return LargeProjections(angles + 180 * turned, self.fine.size, get_device(), source, stored)
