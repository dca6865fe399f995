"""MRI: Cartesian k-space, from a scanner's file or an array to H = M F C.

`reading` finds the k-space in a file: through `ismrmrd`, `siemens` and `readouts` if it is a list of readouts, and
through `axes` if it is an array. `conventions` centres it and mends `faults`, and `model` makes H and y.
"""

from collections.abc import Sequence

from ...core.notes import NoteKind
from ...io.scan import Scan
from ..base import Modality, Shared
from ..measurement import Measurement
from . import model, reading
from .conventions import arrange
from .model import MOST_COILS
from .planes import AXES

__all__ = ["AXES", "MOST_COILS", "KSpace", "arrange"]

_NO_VOXEL = NoteKind("The file gives no voxel size.")
_NO_DISTANCE = NoteKind("The file gives no distance between slices, so it was taken as 1 mm.")


class KSpace(Modality):
    takes = ("mask", "coil_maps", "undersample")
    is_scan = True
    read = staticmethod(reading.read)
    from_arrays = staticmethod(reading.from_arrays)
    recognises = staticmethod(reading.recognises)
    is_full = staticmethod(model.is_full)

    def model(self, scan: Scan) -> Measurement:
        return model.measurement(self.sensing, scan, self.undersample)

    def share(self, scans: Sequence[Scan]) -> Shared:
        placement = scans[0].placement
        notes = [_NO_VOXEL()] if placement is None else [] if placement.spacing[2] else [_NO_DISTANCE()]
        return Shared(placement=placement, known=model.agreed(scans), remarks=notes)
