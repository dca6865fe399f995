"""MRI: k-space, from a scanner's file or an array to H = M F C.

`reading` finds the k-space in a file: through `ismrmrd`, `siemens` and `readouts` if it is a list of readouts, and
through `axes` if it is an array. `conventions` centres it and mends `faults`, and `model` makes H and y.
`off_grid` does the same for radial and spiral scans.
"""

# ruff: noqa: F401
from collections.abc import Sequence
from typing import cast

from ...core.notes import NoteKind
from ...io.scan import Scan
from ...tasks import MRI
from ..base import Modality, Shared
from ..measurement import Measurement
from . import model, reading
from .conventions import arrange
from .model import MOST_COILS
from .off_grid import model as off_grid
from .off_grid.files import is_trajectory
from .off_grid.trajectory import NeedsTrajectory
from .planes import AXES

_NO_VOXEL = NoteKind("The file gives no voxel size.")
_NO_DISTANCE = NoteKind("The file gives no distance between slices, so it was taken as 1 mm.")


class KSpace(Modality):
    takes = ("mask", "coil_maps", "trajectory", "undersample")
    is_scan = True
    read = staticmethod(reading.read)
    from_arrays = staticmethod(reading.from_arrays)
    recognises = staticmethod(reading.recognises)

    @staticmethod
    def is_full(scan: Scan) -> bool:
        return (model if scan.trajectory is None else off_grid).is_full(scan)

    def model(self, scan: Scan) -> Measurement:
        return (model if scan.trajectory is None else off_grid).measurement(self.sensing, scan, self.undersample)

    def share(self, scans: Sequence[Scan]) -> Shared:
        placement = scans[0].placement
        notes = [_NO_VOXEL()] if placement is None else [] if placement.spacing[2] else [_NO_DISTANCE()]
        if scans[0].trajectory is None:
            return Shared(placement=placement, known=model.agreed(scans), remarks=notes)
        acceleration = cast(MRI, self.sensing.task).acceleration if self.undersample else None
        return Shared(placement=placement, known=off_grid.agreed(scans, acceleration), remarks=notes)
