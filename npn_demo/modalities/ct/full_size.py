"""The slices of a whole CT scan, in one geometry, each at G's size and with one pixel for each detector."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...core.device import get_device, to_tensor
from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.scan import Scan
from ...operators import LargeProjections, Spread
from ...tasks import CT, Sensing
from ..measurement import Measurement
from .counts import Reading, line_integrals, noise_level, reading_of
from .geometry import Prepared, RawViews
from .model import Grid, chosen_views, on_grid
from .rings import can_tell, without_rings
from .sinogram import Sinogram

COARSE_SIZE, LARGEST_SIZE = CT.sizes.largest, 1024
_CLEAR = 0.3
"""A slice helps decide the geometry if its signal over noise is this share of the best one's. Chosen by hand."""
_TILTED = NoteKind(
    "The rotation axis lies between detectors {low:.1f} and {high:.1f} in different slices, so it may be tilted. "
    "Restore a few slices at a time, each with their own axis.",
    "warning",
)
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
    detectors: int
    reading: Reading
    notes: list[Note]


def geometry_of(sensing: Sensing, scans: Sequence[Scan], undersample: bool) -> Geometry:
    """The geometry of the slice whose axis is the median of these slices' axes."""
    found, errors = [], []
    for scan in scans:
        try:
            found.append(_geometry(cast(CT, sensing.task), scan, undersample))
        except InputError as error:
            errors.append(error)
    if not found:
        raise errors[0]
    best = max(clarity for clarity, _ in found)
    clear = sorted((each for clarity, each in found if clarity >= _CLEAR * best), key=lambda each: each.axis)
    middle = clear[len(clear) // 2]
    if (
        clear[-1].axis - clear[0].axis > 3 * max(1, middle.detectors / LARGEST_SIZE)
        and not Spread.of(middle.angles).is_arc
    ):
        middle.notes.append(_TILTED(low=clear[0].axis, high=clear[-1].axis))
    return middle


def _geometry(task: CT, scan: Scan, undersample: bool) -> tuple[float, Geometry]:
    """One slice's signal over its noise, and its geometry."""
    raw = RawViews(scan, task.degrees, notes := list[Note]())
    chosen = chosen_views(raw, task, notes) if undersample else slice(None)
    sinogram, axis, _ = raw.prepared(chosen, notes)
    clarity = sinogram.views.mean() / (noise_level(sinogram.views) + 1e-4 * sinogram.views.max())
    reading = reading_of(raw.views[chosen], raw.flat, raw.dark)
    views = (raw.every_angle, raw.kept[chosen], sinogram.angles)
    return clarity, Geometry(*views, sinogram.source, axis, raw.detectors, reading, notes)


class Scanner:
    """Makes each slice's measurements, with operators that all share. If the user states a size, that alone is used."""

    def __init__(self, sensing: Sensing, geometry: Geometry, rings: bool) -> None:
        self.sensing, self.geometry, detectors = sensing, geometry, geometry.detectors
        self.removes_rings = rings and can_tell(geometry.angles)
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
        if self.removes_rings:
            sinogram = without_rings(sinogram, geometry.axis)
            notes.append(_RINGS_REMOVED())
        coarse = on_grid(self.sensing, Prepared(sinogram, geometry.axis, True), self.coarse, notes)
        if self.fine == self.coarse:
            return coarse, None
        scale = 1 / coarse.unit / math.sqrt(self.fine.size)
        y = to_tensor(scale * self.fine.resampled(sinogram, geometry.axis).views[None, None], get_device())
        noise = coarse.noise * self.fine.size / self.coarse.size
        if not self.sensing.noise_given:
            noise = scale * self.fine.noise(sinogram)
        return coarse, replace(coarse, H=self.H, y=y, linear=y.new_zeros(1, 1, *self.H.shape), noise=noise)

    @functools.cached_property
    def traced(self) -> LargeProjections:
        """H for a single pass, for which a matrix would not pay."""
        return self._projections(stored=False)

    @functools.cached_property
    def H(self) -> LargeProjections:
        return self._projections(stored=True) if self.traced.room else self.traced

    def _projections(self, stored: bool) -> LargeProjections:
        angles, source = self.geometry.angles, self.geometry.source
        turned = source is not None and source < 0
        source = source and abs(source) / self.fine.pitch
        return LargeProjections(angles + 180 * turned, self.fine.size, get_device(), source, stored)
