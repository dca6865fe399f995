"""The slices of one CT scan, in one geometry, each at G's size and with one pixel for each detector."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ...core.device import get_device, to_tensor
from ...core.errors import InputError
from ...operators import LargeProjections, Spread
from ...tasks import CT, Sensing
from ..measurement import Measurement
from ..recording import Recording
from .counts import Reading, line_integrals, noise_level, reading_of
from .model import chosen_views, measured
from .raw import Prepared, Raw
from .resampling import Grid
from .rings import can_tell, without_rings
from .sinogram import Remarks, Sinogram

COARSE_SIZE, LARGEST_SIZE = CT.sizes.largest, 1024
_CLEAR = 0.3
"""A slice has a say in the geometry if its signal over its noise is at least this share of the best one's."""


@dataclass(frozen=True, eq=False)
class Geometry:
    """What a slice of little but air could not tell by itself."""

    every_angle: np.ndarray
    kept: np.ndarray
    """The views that are used."""
    angles: np.ndarray
    source: float | None
    axis: float
    detectors: int
    reading: Reading
    remarks: Remarks


def geometry_of(task: CT, recordings: Sequence[Recording], undersample: bool) -> Geometry:
    """That of the slice whose axis is the median of these slices' axes."""
    found, errors = [], []
    for recording in recordings:
        try:
            found.append(_geometry(task, recording, undersample))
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
        middle.remarks.warnings.append(
            f"The rotation axis lies between detectors {clear[0].axis:.1f} and {clear[-1].axis:.1f} in different "
            "slices, so it may be tilted. Restore a few slices at a time, each with their own axis."
        )
    return middle


def _geometry(task: CT, recording: Recording, undersample: bool) -> tuple[float, Geometry]:
    raw = Raw(recording, task.degrees, remarks := Remarks())
    chosen = chosen_views(raw, task, remarks) if undersample else slice(None)
    scan, axis, _ = raw.prepared(chosen, remarks)
    clarity = scan.views.mean() / (noise_level(scan.views) + 1e-4 * scan.views.max())
    reading = reading_of(raw.views[chosen], raw.flat, raw.dark)
    views = (raw.every_angle, raw.kept[chosen], scan.angles)
    return clarity, Geometry(*views, scan.source, axis, raw.detectors, reading, remarks)


class Scanner:
    """It makes each slice's measurements, which share their operators. A stated size is kept to."""

    def __init__(self, sensing: Sensing, geometry: Geometry, rings: bool) -> None:
        self.sensing, self.geometry, detectors = sensing, geometry, geometry.detectors
        self.removes_rings = rings and can_tell(geometry.angles)
        coarse, fine = (min(detectors, most) for most in (COARSE_SIZE, LARGEST_SIZE))
        self.coarse = Grid.of(sensing, detectors) if sensing.size else Grid(coarse, detectors / coarse)
        self.fine = self.coarse if sensing.size else Grid(fine, detectors / fine)

    def measurements(self, recording: Recording) -> tuple[Measurement, Measurement | None]:
        """At G's size, and at the full size if that is larger. Both have one scale: attenuation per detector."""
        geometry, remarks = self.geometry, Remarks()
        if recording.angles is None:
            recording = replace(recording, angles=geometry.every_angle)
        raw = Raw(recording, cast(CT, self.sensing.task).degrees, Remarks())
        views, _ = line_integrals(raw.every_view[geometry.kept], raw.flat, raw.dark, remarks, geometry.reading)
        scan = Sinogram(views, geometry.angles, geometry.source)
        if self.removes_rings:
            scan = without_rings(scan, geometry.axis)
            remarks.notes.append("Removed the stripes that would show as rings.")
        coarse = measured(self.sensing, Prepared(scan, geometry.axis, True), self.coarse, remarks)
        if self.fine == self.coarse:
            return coarse, None
        scale = 1 / coarse.unit / math.sqrt(self.fine.size)
        y = to_tensor(scale * self.fine.resampled(scan, geometry.axis).views[None, None], get_device())
        noise = coarse.noise * self.fine.size / self.coarse.size
        if not self.sensing.noise_given:
            noise = scale * self.fine.noise(scan)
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
