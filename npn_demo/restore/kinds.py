"""For each kind of measurement: what is settled once for a scan, how a slice is calibrated, and its units."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from ..core.errors import InputError
from ..modalities import calibrate, check_options, kind_of
from ..modalities.ct.full_size import Geometry, Scanner, geometry_of
from ..modalities.measurement import Measurement
from ..modalities.mri.agreement import agreed
from ..modalities.photo.model import LARGEST_RESULT
from ..modalities.recording import Recording
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..solvers import SOLVERS
from ..storage.photos import PhotoFormat, photo_format
from ..storage.volumes import Layout
from ..tasks import CT
from .refining import Refiner


@dataclass(frozen=True)
class Plan:
    """What all the slices of a scan share. One process makes it, and sends it to the others."""

    units: str
    layout: Layout = field(default_factory=Layout)
    """Of the whole scan, from its first slice."""
    stated: dict[str, Any] = field(default_factory=dict)
    """Laid over each slice's recording."""
    geometry: Geometry | None = None
    photo: PhotoFormat | None = None
    factor: float = 1.0
    """From the file's own values to `units`."""
    gamma: float | None = None
    """If it was chosen from the measurement."""
    strength_factor: float = 1.0
    """On the prior's default strength, chosen with `gamma`."""
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


class Kind:
    """An operator of the user's own, and what the other kinds have in common."""

    is_scan = False
    """Whether H can be complete, which leaves G nothing to predict."""
    refiner: Refiner | None = None

    def __init__(self, experiment: Experiment, source: Source, rings: bool) -> None:
        self.experiment, self.source, self.rings = experiment, source, rings

    def plan(self, recordings: Sequence[Recording]) -> Plan:
        """From a few slices."""
        return Plan("the file's own")

    def measure(self, recording: Recording, plan: Plan) -> tuple[Measurement, Measurement | None]:
        """At G's size, and at the full size if that is larger."""
        return calibrate(self.experiment, replace(recording, **plan.stated), self.source.undersample), None

    def values(self, image: np.ndarray, unit: float, recording: Recording, plan: Plan) -> np.ndarray:
        """A picture in the plan's units."""
        return image * (unit * plan.factor) + recording.levels[0] * plan.factor

    def _layout(self, recording: Recording, enlargement: int = 1) -> Layout:
        if (placement := recording.placement) is None:
            return Layout()
        (rows, columns, slices), shift = placement.spacing, (1 / enlargement - 1) / 2
        finer = [[1 / enlargement, 0, 0, shift], [0, 1 / enlargement, 0, shift], [0, 0, 1, 0], [0, 0, 0, 1]]
        affine = None if placement.affine is None else np.array(placement.affine) @ finer
        return Layout((slices or 1.0, rows / enlargement, columns / enlargement), affine)


class KSpace(Kind):
    is_scan = True

    def plan(self, recordings: Sequence[Recording]) -> Plan:
        placement, notes = recordings[0].placement, []
        if placement is None:
            notes.append("The file gives no voxel size.")
        elif not placement.spacing[2]:
            notes.append("The file gives no distance between slices, so it was taken as 1 mm.")
        return Plan("the file's own", self._layout(recordings[0]), agreed(recordings), notes=tuple(notes))


class Sinograms(Kind):
    is_scan = True

    def plan(self, recordings: Sequence[Recording]) -> Plan:
        check_options(self.experiment, first := recordings[0], self.source.undersample)
        geometry = geometry_of(cast(CT, self.experiment.task), recordings, self.source.undersample)
        scanner, pitch, notes = Scanner(self.experiment, geometry, self.rings), first.pitch, [*geometry.remarks.notes]
        if (fan := self.source.geometry) is not None:
            pitch = fan.pitch * fan.source_distance / fan.detector_distance
            notes.append("Took the fan's lengths as millimetres.")
        size, binning = scanner.fine
        if binning > 1:
            notes.append(f"Binned the {geometry.detectors:,} detectors to {size:,}.")
        if scanner.fine != scanner.coarse and len(scanner.traced.missing):
            notes.append(f"G predicts the missing views at {scanner.coarse.size}×{scanner.coarse.size} pixels.")
        if self.rings and not scanner.removes_rings:
            notes.append("Left any rings in, because so few directions cannot tell them from the object.")
        if pitch and first.slices > 1:
            notes.append("Took the slices to be as far apart as the detectors are.")
        warnings = [*geometry.remarks.warnings, *([first.guess] if first.guess and geometry.remarks.warnings else [])]
        return Plan(
            "attenuation per mm" if pitch else "attenuation per pixel",
            Layout((pitch, pitch * binning, pitch * binning)) if pitch else Layout(),
            geometry=geometry,
            factor=1 / pitch if pitch else binning,
            notes=tuple(notes),
            warnings=tuple(warnings),
        )

    def measure(self, recording: Recording, plan: Plan) -> tuple[Measurement, Measurement | None]:
        assert plan.geometry is not None
        self.refiner = self.refiner or Refiner(Scanner(self.experiment, plan.geometry, self.rings))
        coarse, fine = self.refiner.scanner.measurements(recording)
        notes = [*recording.notes, *(note for note in coarse.notes if not note.startswith("Binned"))]
        return replace(coarse, notes=notes, warnings=(*recording.warnings, *coarse.warnings)), fine


class Photo(Kind):
    def plan(self, recordings: Sequence[Recording]) -> Plan:
        source, task, recording = self.source, self.experiment.task, recordings[0]
        assert source.measurement is not None
        photo = photo_format(source.measurement, source.array, source.axes)
        self._check_size(*(np.shape(recording.y)[-2:] if source.crop or photo.shape is None else photo.shape))
        units = "0 to 1, black to white" if photo.white else "the file's own"
        return Plan(units, self._layout(recording, task.enlargement), photo=photo, factor=1 / (photo.white or 1))

    def _check_size(self, height: int, width: int) -> None:
        task, solver = self.experiment.task, SOLVERS[self.experiment.solver]
        most = LARGEST_RESULT if solver.tiles else task.sizes.largest**2
        if height * width > most // task.enlargement**2:
            limit = "4 megapixels" if solver.tiles else f"a quarter of a megapixel for {solver.title}"
            raise InputError(
                f"The result would be {width * task.enlargement}×{height * task.enlargement} pixels, over the limit of "
                f"{limit}. Restore it in parts with --crop, or shrink it."
            )

    def measure(self, recording: Recording, plan: Plan) -> tuple[Measurement, Measurement | None]:
        self._check_size(*np.shape(recording.y)[-2:])
        return super().measure(recording, plan)

    def values(self, image: np.ndarray, unit: float, recording: Recording, plan: Plan) -> np.ndarray:
        """A picture file that stores white as zero comes out as it is seen."""
        black = min(recording.levels) if plan.photo and plan.photo.white else recording.levels[0]
        span = abs(unit) if plan.photo and plan.photo.white else unit
        return (image.clip(0, 1) * span + black) * plan.factor


KINDS: dict[str, type[Kind]] = {"k-space": KSpace, "sinogram": Sinograms, "photo": Photo, "array": Kind}


def kind_for(experiment: Experiment, source: Source, rings: bool) -> Kind:
    return KINDS[kind_of(experiment.task)](experiment, source, rings)
