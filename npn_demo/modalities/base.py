"""`Modality`, the base class of MRI, CT and photos, with the values that pass through it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from torch import Tensor

from ..core.device import to_numpy
from ..core.errors import InputError
from ..core.notes import Note, Noted, NoteKind, has_warning
from ..io.axes import Picker
from ..io.scan import Placement, Scan
from ..operators import FanBeam
from ..tasks import MOST_NOISE, Sensing
from .measurement import Measurement

COMPANIONS = {
    "mask": "mask",
    "angles": "list of angles",
    "coil_maps": "coil maps",
    "flat": "flat field",
    "dark": "dark field",
    "trajectory": "trajectory",
}
"""The arrays that may come with a measurement: their fields in `Scan`, and their names in a message."""
_MOST_VALUES = 1024 * 1024 * 64
"""The largest k-space that is accepted: 64 coils of 1,024²."""
_NOISE_FLOOR = 0.003
"""Below this the level of noise hardly changes the image. Chosen by hand."""
_WRONG_NOISE = NoteKind(
    "The stated noise is far {side} what the data shows, so the image may be {harm}. Check the noise level, or leave "
    "it out to have it estimated.",
    "warning",
)


@dataclass(frozen=True)
class Files:
    """The user's files, and which array to take from them."""

    measurement: Path
    companion: Path | None = None
    """The mask or the angles."""
    array: str | None = None
    """Which array is the measurement, in a file that holds several."""
    coil_maps: Path | None = None
    flat: Path | None = None
    dark: Path | None = None
    axes: str | None = None
    """The names of the measurement's axes, as the user typed them."""
    trajectory: Path | str | None = None
    """A file with the trajectory of a radial or spiral scan, or the order of its spokes: golden or uniform."""


@dataclass(frozen=True, eq=False)
class Shared(Noted):
    """What all the images of one file share. It is settled from a few of them, since a faint slice cannot show it."""

    units: str = "the file's own"
    """Those of the restored image."""
    factor: float = 1.0
    """From the file's own values to `units`."""
    placement: Placement | None = None
    """That of the restored image."""
    known: dict[str, Any] = field(default_factory=dict)
    """Values for fields that each image's `Scan` leaves open."""
    geometry: Any = None
    """For CT, its `Geometry`."""
    remarks: Sequence[Note] = ()


@dataclass
class Modality:
    """One kind of real measurement, from its files to a `Measurement`.

    The static methods read. An instance calibrates, for one experiment.
    """

    sensing: Sensing
    undersample: bool = False
    """Whether the scan is a full one, of which only what `sensing` would measure is kept."""
    most_pixels: int | None = None
    """The largest result that the solver can take, if it cannot work in tiles."""
    rings: bool = True
    """Whether `measure_slice` removes the rings of a CT scan."""
    stated_fan: FanBeam | None = None
    """A fan that the user gave. Unlike a file's, its lengths are taken as millimetres."""

    takes: ClassVar[tuple[str, ...]] = ()
    """Which of `from_measurement`'s options apply."""
    is_scan: ClassVar[bool] = False
    """Whether H can be complete, which leaves G nothing to predict."""

    @staticmethod
    def read(files: Files, pick: Picker) -> Scan:
        """Read the image that `pick` chooses. Callers go through `open_scan`."""
        raise NotImplementedError

    @staticmethod
    def from_arrays(y: Any, axes: str | None = None, **known: Any) -> Scan:
        """Read arrays in memory. `known` are further fields of the `Scan`."""
        return Scan(as_array(y, "measurement"), **with_arrays(known))

    @staticmethod
    def recognises(file: Path) -> bool:
        """Whether a file is clearly of this kind. It never raises."""
        return False

    @staticmethod
    def is_full(scan: Scan) -> bool:
        """Whether this is a full scan, which can be undersampled."""
        return False

    def model(self, scan: Scan) -> Measurement:
        """H, y and the noise of one image. Callers use `calibrate`."""
        raise NotImplementedError

    def calibrate(self, scan: Scan) -> Measurement:
        """`model`, with the scan's own notes and units, and a warning if the stated noise is far off."""
        made = self.model(scan)
        remarks = [*scan.remarks, *made.remarks]
        if scan.axes_warning and has_warning(made.remarks):
            remarks.append(scan.axes_warning)
        if made.noise_found is not None:
            stated, found = made.noise + _NOISE_FLOOR, min(made.noise_found, MOST_NOISE) + _NOISE_FLOOR
            if not found / 3 < stated < 3 * found:  # the margin is wide, as fine detail passes for noise
                side, harm = ("above", "smoothed too much") if stated > found else ("below", "noisy")
                remarks.append(_WRONG_NOISE(side=side, harm=harm))
        return replace(made, remarks=tuple(remarks), unit=made.unit * (scan.levels[1] - scan.levels[0]))

    def share(self, scans: Sequence[Scan]) -> Shared:
        """Settle what all of a file's images share, from a few of them."""
        return Shared()

    def measure_slice(self, scan: Scan, shared: Shared) -> tuple[Measurement, Measurement | None]:
        """Calibrate one of many images: at G's size, and at the full size if that is larger."""
        return self.calibrate(replace(scan, **shared.known)), None

    def in_units(self, image: np.ndarray, unit: float, scan: Scan, shared: Shared) -> np.ndarray:
        """A restored picture in `shared.units`. `unit` is its measurement's."""
        return image * (unit * shared.factor) + scan.levels[0] * shared.factor


def as_array(values: Any, what: str) -> np.ndarray:
    """A tensor, an array or a list of numbers, as an array of the same shape and type."""
    try:
        array = np.asarray(to_numpy(values.resolve_conj()) if isinstance(values, Tensor) else values)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "biufc" or not array.size:
        raise InputError(f"The {what} must be an array of numbers.")
    return array


def as_numbers(values: Any, what: str) -> np.ndarray:
    """A finite array in double precision, with no axes of length one."""
    if (array := as_array(values, what)).size > _MOST_VALUES:
        raise InputError(f"The {what} must be an array of 1 to {_MOST_VALUES:,} numbers.")
    if not np.isfinite(array).all():
        raise InputError(f"The {what} holds NaN or infinite values. Replace them with numbers.")
    return np.squeeze(array).astype(complex if array.dtype.kind == "c" else float)


def with_arrays(known: dict[str, Any]) -> dict[str, Any]:
    """Fields for a `Scan`, with each companion as an array."""
    given = {name: what for name, what in COMPANIONS.items() if known.get(name) is not None}
    return known | {name: as_array(known[name], what) for name, what in given.items()}
