"""One slice's sinogram, and whatever its file says about the scan."""

from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...operators import FanBeam
from ..archive import Archive, Stored, format_of, open_arrays, reading
from ..recording import MOST_VALUES, Files, Recording
from . import angles as angle_lists
from .layout import check_shape, one_slice, slice_axis

_SURELY = ("exchange/data", "sinogram", "sino", "sinograms", "projections")
_SINOGRAM = ("y", *_SURELY, "proj", "counts", "data", "R")
_FLAT = ("data_white", "flat", "flats", "flat_field", "white", "I0")
_DARK = ("data_dark", "dark", "darks", "dark_field")
_AXIS = ("axis", "rotation_axis", "rotation_center", "rot_center", "center_of_rotation")
_TO_AXIS = ("distanceSourceOrigin", "source_distance", "DSO", "SOD")
_TO_DETECTOR = ("distanceSourceDetector", "detector_distance", "DSD", "SDD")
_PAST_AXIS = ("distanceOriginDetector", "ODD")
_PITCH = ("pixelSize", "pitch", "detector_pitch", "detector_spacing")
_PROJECTION_KEY, _FLAT_KEY, _DARK_KEY = 0, 1, 2


def recognises(file: Path) -> bool:
    """A file is a CT scan if its arrays' names say so."""
    try:
        if format_of(file) not in ("hdf5", "matlab", "npz", "torch"):
            return False
        with open_arrays(file) as archive:
            named = archive.find(*_SURELY, "image_key") or archive.find(*angle_lists.NAMES)
            return named is not None and not any(stored.dtype.kind == "c" for stored in archive.arrays.values())
    except (InputError, OSError):
        return False


def read(files: Files) -> Recording:
    with open_arrays(files.measurement) as archive:
        beside = [archive.arrays.get(archive.find(*names) or "") for names in (angle_lists.NAMES, _FLAT, _DARK)]
        name = archive.pick("sinogram", files.array, _SINOGRAM, lambda one: _is_table(one) and one not in beside[1:])
        stored, listed = archive.arrays[name], beside[0]
        angles = None if listed is None or _is_table(listed) else np.asarray(listed[...].ravel())
        if files.companion is not None:
            angles = angle_lists.read_angles(files.companion)
        along = slice_axis(stored.shape, None if angles is None else angles.size)
        slices = 1 if along is None else stored.shape[along]
        number = files.slice_number or slices // 2 + 1
        with reading(archive.file):
            if number > slices:
                raise InputError(f"it has no slice {number}. Choose one from 1 to {slices}.")
            check_shape(tuple(length for axis, length in enumerate(stored.shape) if axis != along))
            geometry, warnings = _geometry(archive)

        def row(array: Stored | None) -> np.ndarray | None:
            if array is None:
                return None
            if array.size > MOST_VALUES * slices:
                raise InputError(f"Cannot read {array.file.name!r}: {array.shape} is too large for this sinogram.")
            return array[...] if along is None else one_slice(array, stored.shape, along, number - 1)

        def field(file: Path | None, own: Stored | None, names: tuple[str, ...]) -> np.ndarray | None:
            if file is None:
                return row(own)
            with open_arrays(file) as other:
                return row(other.arrays[other.pick(f"{names[1]} field", None, (*names, "data"), lambda _: True)])

        y, flat, dark = row(stored), field(files.flat, beside[1], _FLAT), field(files.dark, beside[2], _DARK)
        assert y is not None
        if (keys := archive.find("image_key")) and archive.arrays[keys].size == len(y):
            # NeXus keeps projections, flats and darks in one stack.
            key = archive.arrays[keys][...].ravel()
            flat = y[key == _FLAT_KEY] if flat is None and _FLAT_KEY in key else flat
            dark = y[key == _DARK_KEY] if dark is None and _DARK_KEY in key else dark
            angles = angles[key == _PROJECTION_KEY] if angles is not None and angles.shape == key.shape else angles
            y = y[key == _PROJECTION_KEY]
        notes = (f"Took slice {number} of {slices}.",) * (slices > 1)
        axis = _number(archive, _AXIS)
    return Recording(y, None, angles, None, flat, dark, axis, geometry, slices=slices, notes=notes, warnings=warnings)


def _is_table(stored: Stored) -> bool:
    return sum(length > 1 for length in stored.shape) >= 2


def _number(archive: Archive, names: tuple[str, ...]) -> float | None:
    name = archive.find(*names)
    return float(archive.arrays[name][...].real.item()) if name and archive.arrays[name].size == 1 else None


def _geometry(archive: Archive) -> tuple[FanBeam | None, tuple[str, ...]]:
    """The fan beam that the file describes, and a warning if it describes only a part of one."""
    if (name := archive.find("geometry")) and archive.arrays[name].size == 3:
        return FanBeam(*archive.arrays[name][...].ravel().tolist()), ()
    kinds = [text for name, text in archive.texts.items() if name.lower().endswith(("geometrytype", "geometry"))]
    to_axis, to_detector = _number(archive, _TO_AXIS), _number(archive, _TO_DETECTOR)
    if not to_axis or any("parallel" in kind.lower() for kind in kinds):
        return None, ()
    if to_detector is None and (past := _number(archive, _PAST_AXIS)) is not None:
        to_detector = to_axis + past
    # A pitch from before the file was binned does not describe its sinogram.
    pitch = _number(archive, ("pixelSizePost",))
    if pitch is None and (raw := _number(archive, _PITCH)):
        pitch = raw * (_number(archive, ("binningPost",)) or 1)
    if (
        pitch is None
        and to_detector
        and (at_axis := _number(archive, ("effectivePixelSizePost", "effectivePixelSize")))
    ):
        pitch = at_axis * to_detector / to_axis
    if not to_detector or not pitch:
        lacking = "the detectors' pitch" if to_detector else "the distance to the detector"
        return None, (f"The file gives a source's distance but not {lacking}. For a fan beam, give the geometry.",)
    return FanBeam(to_axis, to_detector, pitch), ()
