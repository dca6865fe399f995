"""CT: a sinogram, from a scanner's file or an array to H and y.

`reading` and `angles` take what the file says. `counts` makes line integrals, `geometry` checks or finds the angles and
the axis by the tests in `sinogram`, and `model` makes H and y. `full_size` serves whole volumes.
"""

from collections.abc import Sequence
from dataclasses import replace

from ...core.notes import NoteKind, has_warning
from ...io.scan import Placement, Scan
from ..base import Modality, Shared
from ..measurement import Measurement
from . import model, reading
from .angles import read_angles  # noqa: F401
from .full_size import Scanner, geometry_of

_FAN_IN_MILLIMETRES = NoteKind("Took the fan's lengths as millimetres.")
_COARSE_G = NoteKind("The network predicts the missing angles at {size}×{size} pixels.")
_RINGS_LEFT = NoteKind("Left any rings in, because so few angles cannot tell them from the object.")
_SQUARE_DETECTORS = NoteKind("Took the slices to be as far apart as the detectors are.")


class Sinograms(Modality):
    takes = ("angles", "flat", "dark", "axis", "geometry", "undersample")
    is_scan = True
    read = staticmethod(reading.read)
    from_arrays = staticmethod(reading.from_arrays)
    recognises = staticmethod(reading.recognises)
    is_full = staticmethod(model.is_full)

    scanner: Scanner | None = None
    """Holds the operators that a volume's slices share, from the first call of `measure_slice` on."""

    def model(self, scan: Scan) -> Measurement:
        return model.measurement(self.sensing, scan, self.undersample)

    def share(self, scans: Sequence[Scan]) -> Shared:
        first, geometry = scans[0], geometry_of(self.sensing, scans, self.undersample)
        scanner, pitch, notes = Scanner(self.sensing, geometry, self.rings), first.pitch, [*geometry.notes]
        if first.axes_warning and has_warning(notes):
            notes.append(first.axes_warning)
        if (fan := self.stated_fan) is not None:
            pitch = fan.pitch * fan.source_distance / fan.detector_distance
            notes.append(_FAN_IN_MILLIMETRES())
        size, binning = scanner.fine
        if binning > 1:
            notes.append(model.BINNED(detectors=geometry.detectors, size=size))
        if scanner.fine != scanner.coarse and len(scanner.traced.missing):
            notes.append(_COARSE_G(size=scanner.coarse.size))
        if self.rings and not scanner.removes_rings:
            notes.append(_RINGS_LEFT())
        if not pitch:
            return Shared("attenuation per pixel", binning, geometry=geometry, remarks=notes)
        across, _, down = first.placement.spacing if first.placement else (1, 1, 1)
        if first.slices > 1 and across == down:
            notes.append(_SQUARE_DETECTORS())
        placement = Placement((pitch * binning, pitch * binning, pitch * down / across))
        return Shared("attenuation per mm", 1 / pitch, placement, geometry=geometry, remarks=notes)

    def measure_slice(self, scan: Scan, shared: Shared) -> tuple[Measurement, Measurement | None]:
        self.scanner = self.scanner or Scanner(self.sensing, shared.geometry, self.rings)
        coarse, fine = self.scanner.measurements(scan)
        return replace(coarse, remarks=(*scan.remarks, *coarse.remarks)), fine
