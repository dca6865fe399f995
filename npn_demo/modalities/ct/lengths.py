"""The lengths that a scan's file states: its fan beam, and how large a detector's pixel is at the sample."""

import math
import re

from ...core.notes import Note, NoteKind
from ...io.archive import Archive
from ...operators import FanBeam

_TO_AXIS = ("distanceSourceOrigin", "source_distance", "DSO", "SOD")
_TO_DETECTOR = ("distanceSourceDetector", "detector_distance", "DSD", "SDD")
_PAST_AXIS = ("distanceOriginDetector", "ODD")
_PITCH = ("pixelSize", "pitch", "detector_pitch", "detector_spacing")
_ON_CAMERA = ("{}_pixel_size", "pixel_size_{}", *_PITCH)
_AT_SAMPLE = ("objective/resolution", "sample/{}_pixel_size", "actual_pixel_size_{}", "actual_pixel_size")
_BINNING = ("binning_{}", "{}_binning", "binningPost", "detector/binning")
"""In these three, {} stands for x along a row of detectors, and y from row to row."""
_LENS = ("objective/magnification", "optical_magnification", "lens_magnification")
_MILLIMETRES = {"m": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6}
_MILLIMETRES |= {
    f"{prefix}{metre}": length
    for prefix, length in (("", 1e3), ("centi", 10), ("milli", 1), ("micro", 1e-3), ("nano", 1e-6))
    for metre in ("metre", "meter")
}
_HALF_A_FAN = NoteKind(
    "The file gives a source's distance but not {lacking}, so the rays were taken as parallel. For a fan beam, give "
    "the geometry.",
    "warning",
)


def fan_beam(archive: Archive) -> tuple[FanBeam | None, tuple[Note, ...]]:
    """The fan beam that the file describes, and a warning if it describes only a part of one."""
    if (name := archive.find("geometry")) and archive.arrays[name].size == 3:
        return FanBeam(*archive.arrays[name][...].ravel().tolist()), ()

    def length(*names: str) -> float | None:
        value = archive.number(*names)
        return value and value * (_unit(archive, *names) or _fan_unit(archive) or 1)

    kinds = [text for name, text in archive.texts.items() if name.lower().endswith(("geometrytype", "geometry"))]
    to_axis, to_detector = length(*_TO_AXIS), length(*_TO_DETECTOR)
    if not to_axis or any("parallel" in kind.lower() for kind in kinds):
        return None, ()
    if to_detector is None and (past := length(*_PAST_AXIS)) is not None:
        to_detector = to_axis + past
    # A pitch from before the file was binned does not describe its sinogram.
    pitch = length("pixelSizePost")
    if pitch is None and (raw := length(*_PITCH)):
        pitch = raw * _binning(archive, "x") / (_lens(archive, _LENS) or 1)
    if pitch is None and to_detector and (at_axis := length("effectivePixelSizePost", "effectivePixelSize")):
        pitch = at_axis * to_detector / to_axis
    if not to_detector or not pitch:
        lacking = "the detectors' pitch" if to_detector else "the distance to the detector"
        return None, (_HALF_A_FAN(lacking=lacking),)
    return FanBeam(to_axis, to_detector, pitch), ()


def pixel_size(archive: Archive, fan: FanBeam | None) -> tuple[float, float] | None:
    """Millimetres at the sample from one detector to the next, and from one row to the next. None without a unit."""
    if fan is not None:
        pitch = fan.pitch * fan.source_distance / fan.detector_distance
        return (pitch, pitch * _binning(archive, "y") / _binning(archive, "x")) if _fan_unit(archive) else None
    across, down = (_at_sample(archive, axis) for axis in "xy")
    return (across, down or across) if across else None


def _at_sample(archive: Archive, axis: str) -> float | None:
    """The size that the file gives for the sample, or else the camera's pixel through its binning and its lens."""
    stated, camera = (
        _millimetres(archive, *(name.format(own) for own in (axis, "x") for name in names))
        for names in ((*_AT_SAMPLE, "effectivePixelSizePost"), ("pixelSizePost", *_ON_CAMERA))
    )
    lens, binning = _lens(archive, (*_LENS, "magnification")), _binning(archive, axis)
    unbinned = camera / lens if camera and lens else None
    # Some beamlines write the size for one pixel of the camera, however it is binned.
    if stated and not (unbinned and math.isclose(stated, unbinned, rel_tol=0.1)):
        return stated * binning / _binning(archive, "x") if not archive.find(f"actual_pixel_size_{axis}") else stated
    size = stated or unbinned
    return size and size * (1 if archive.find("pixelSizePost") else binning)


def _binning(archive: Archive, axis: str) -> float:
    count = archive.number(*(name.format(own) for own in (axis, "x") for name in _BINNING))
    return count if count and 1 <= count < math.inf else 1


def _lens(archive: Archive, names: tuple[str, ...]) -> float | None:
    """The magnification, which may be text such as "5x". It is 1 if the file has none, and None if unreadable."""
    texts = [text for name, text in archive.texts.items() if name.lower().endswith(names)]
    if (value := archive.number(*names)) is None and texts:
        value = float(found[0]) if (found := re.search(r"\d{1,6}(\.\d{1,6})?", texts[0])) else 0
    return 1 if value is None else value if 0 < value < math.inf else None


def _millimetres(archive: Archive, *names: str) -> float | None:
    lengths = ((archive.number(name) or 0) * (_unit(archive, name) or 0) for name in names)
    return next((length for length in lengths if 0 < length < math.inf), None)


def _unit(archive: Archive, *names: str) -> float | None:
    """Millimetres in the unit of the first of these arrays, if the file gives a unit for it or for all lengths."""
    if (name := archive.find(*names)) is None:
        return None
    common = next((text for known, text in archive.texts.items() if known.lower().endswith("distanceunit")), "")
    unit = archive.texts.get(f"{name}@units") or archive.texts.get(f"{name}@unit") or common
    return _MILLIMETRES.get(unit.strip().lower().removesuffix("s"))


def _fan_unit(archive: Archive) -> float | None:
    """The unit of those of a fan's lengths that state none."""
    return _unit(archive, *_TO_AXIS) or _unit(archive, "pixelSizePost", *_PITCH, "effectivePixelSizePost")
