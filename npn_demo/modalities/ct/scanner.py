"""What a scan's file says about its beam and its detector."""

from ...io.archive import Archive
from ...operators import FanBeam

_TO_AXIS = ("distanceSourceOrigin", "source_distance", "DSO", "SOD")
_TO_DETECTOR = ("distanceSourceDetector", "detector_distance", "DSD", "SDD")
_PAST_AXIS = ("distanceOriginDetector", "ODD")
_PITCH = ("pixelSize", "pitch", "detector_pitch", "detector_spacing")
_AT_AXIS = ("actual_pixel_size_x", "actual_pixel_size", "effectivePixelSizePost")
_ON_DETECTOR = ("x_pixel_size", "pixel_size_x", *_PITCH)
_MILLIMETRES = {"m": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "µm": 1e-3, "μm": 1e-3, "micron": 1e-3, "nm": 1e-6}


def fan_beam(archive: Archive) -> tuple[FanBeam | None, tuple[str, ...]]:
    """The fan beam that the file describes, and a warning if it describes only a part of one."""
    if (name := archive.find("geometry")) and archive.arrays[name].size == 3:
        return FanBeam(*archive.arrays[name][...].ravel().tolist()), ()
    kinds = [text for name, text in archive.texts.items() if name.lower().endswith(("geometrytype", "geometry"))]
    to_axis, to_detector = archive.number(*_TO_AXIS), archive.number(*_TO_DETECTOR)
    if not to_axis or any("parallel" in kind.lower() for kind in kinds):
        return None, ()
    if to_detector is None and (past := archive.number(*_PAST_AXIS)) is not None:
        to_detector = to_axis + past
    # A pitch from before the file was binned does not describe its sinogram.
    pitch = archive.number("pixelSizePost")
    if pitch is None and (raw := archive.number(*_PITCH)):
        pitch = raw * (archive.number("binningPost") or 1)
    if pitch is None and to_detector and (at_axis := archive.number("effectivePixelSizePost", "effectivePixelSize")):
        pitch = at_axis * to_detector / to_axis
    if not to_detector or not pitch:
        lacking = "the detectors' pitch" if to_detector else "the distance to the detector"
        return None, (f"The file gives a source's distance but not {lacking}. For a fan beam, give the geometry.",)
    return FanBeam(to_axis, to_detector, pitch), ()


def pitch_at_axis(archive: Archive, geometry: FanBeam | None) -> float | None:
    """In millimetres, if the file gives the unit too. The Helsinki data sets give it once for all lengths."""
    common = next((text for name, text in archive.texts.items() if name.lower().endswith("distanceunit")), "")
    for name in filter(None, map(archive.find, (*_AT_AXIS, *_ON_DETECTOR))):
        unit = _MILLIMETRES.get(archive.texts.get(f"{name}@units", common).strip().lower().removesuffix("s"))
        if unit and geometry is not None:
            return unit * geometry.pitch * geometry.source_distance / geometry.detector_distance
        if unit and (length := archive.number(name) or 0) > 0:
            return unit * length
    return None
