"""Read one slice's sinogram from a file or an array, with the angles, the fields and the lengths that it states."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note, NoteKind
from ...io.archive import Archive, Stored, format_of, open_arrays, reading
from ...io.archive.base import Index
from ...io.archive.folder import angle_file
from ...io.axes import Picker, Vocabulary, named_axes, spelled
from ...io.scan import Placement, Scan, length_unit, open_scan
from ...operators import FanBeam
from ..base import Files, as_array, with_arrays
from . import angles as angle_lists
from .geometry import FEWEST_DETECTORS, FILES_AXIS, MOST, check_shape

_SURELY = ("exchange/data", "sinogram", "sino", "sinograms", "projections")
_SINOGRAM = ("y", *_SURELY, "proj", "counts", "data", "R")
_FLAT = ("data_white", "flat", "flats", "flat_field", "white", "I0")
_DARK = ("data_dark", "dark", "darks", "dark_field")
_AXIS = ("axis", "rotation_axis", "rotation_center", "rot_center", "center_of_rotation")
_PROJECTION_KEY, _FLAT_KEY, _DARK_KEY = 0, 1, 2
_EXCHANGE = {"theta": "view", "y": "slice", "x": "detector"}

_AXES = ("view", "detector")
"""Those of a CT `Scan`, if the file or the user names them."""
_NAMES = Vocabulary(_AXES, ("slice",))
_FEWEST_VIEWS = 8
"""A shorter axis of a stack is not taken for the views. Chosen by hand."""
_GUESSED = NoteKind(
    "The file does not name its axes, and its {shape} values were read as {taken}. If that is wrong, state the order, "
    "as in {other}.",
    "warning",
)

_TO_AXIS = ("distanceSourceOrigin", "source_distance", "DSO", "SOD")
_TO_DETECTOR = ("distanceSourceDetector", "detector_distance", "DSD", "SDD")
_PAST_AXIS = ("distanceOriginDetector", "ODD")
_PITCH = ("pixelSize", "pitch", "detector_pitch", "detector_spacing")
_ON_CAMERA = ("{}_pixel_size", "pixel_size_{}", *_PITCH)
_AT_SAMPLE = ("objective/resolution", "sample/{}_pixel_size", "actual_pixel_size_{}", "actual_pixel_size")
_BINNING = ("binning_{}", "{}_binning", "binningPost", "detector/binning")
"""In these three, {} stands for x along a row of detectors, and y from row to row."""
_LENS = ("objective/magnification", "optical_magnification", "lens_magnification")
_HALF_A_FAN = NoteKind(
    "The file gives a source's distance but not {lacking}, so the rays were taken as parallel. For a fan beam, give "
    "the geometry.",
    "warning",
)


def recognises(file: Path) -> bool:
    """Whether this is a folder of frames, or a file whose arrays are named as a CT scan's are."""
    try:
        if (kind := format_of(file)) not in ("hdf5", "matlab", "npz", "torch"):
            return kind == "folder"
        with open_arrays(file) as archive:
            named = archive.find(*_SURELY, "image_key") or archive.find(*angle_lists.NAMES)
            return named is not None and not any(stored.dtype.kind == "c" for stored in archive.arrays.values())
    except (InputError, OSError):
        return False


def read(files: Files, pick: Picker) -> Scan:
    with open_arrays(files.measurement, most_pixels=MOST**2) as archive:
        flat_name, dark_name = (archive.find(*names) for names in (_FLAT, _DARK))
        name = _frames(archive, files.array, [archive.arrays[field] for field in (flat_name, dark_name) if field])
        stored, keys = archive.arrays[name], _keys(archive, name)
        listed = files.companion or (angle_file(archive.file) if archive.format == "folder" else None)
        angles = angle_lists.own_angles(archive, name) if listed is None else angle_lists.read_angles(listed)
        axes = named_axes(files.axes, stored.shape, _NAMES) if files.axes else _own_axes(archive, name, keys)
        notes = list[Note]()
        if frames := archive.texts.get(f"{name}@files"):
            angles, notes = angle_lists.of_frames(frames.split("\n"), angles, listed)
        if angles is not None and keys is None:
            angles, shortened = angle_lists.matched(angles, [stored.shape[axes["view"]]] if axes else stored.shape)
            notes += shortened
        with reading(archive.file):
            row = _Row(stored.shape, axes, None if angles is None else angles.size, pick)
            geometry, warnings = _fan_beam(archive)
            sizes = _pixel_size(archive, geometry)
        if (axis := archive.number(*_AXIS)) is not None:
            notes.append(FILES_AXIS(axis=axis))

        def field(file: Path | None, own: str | None, names: tuple[str, ...]) -> np.ndarray | None:
            if file is None:
                return None if own is None else row.of_field(archive, own)
            with open_arrays(file, most_pixels=MOST**2) as other:
                return row.of_field(other, other.pick(f"{names[1]} field", None, (*names, "data"), lambda _: True))

        y, flat, dark = row.sinogram(stored), field(files.flat, flat_name, _FLAT), field(files.dark, dark_name, _DARK)
        if keys is not None and len(keys) == len(y):
            flat = y[keys == _FLAT_KEY] if flat is None and _FLAT_KEY in keys else flat
            dark = y[keys == _DARK_KEY] if dark is None and _DARK_KEY in keys else dark
            angles = angles[keys == _PROJECTION_KEY] if angles is not None and angles.shape == keys.shape else angles
            y = y[keys == _PROJECTION_KEY]
        return Scan(
            y,
            _AXES if axes else (),
            angles=angles,
            flat=flat,
            dark=dark,
            axis=axis,
            geometry=geometry,
            pitch=sizes and sizes[0],
            placement=sizes and Placement((sizes[0], *sizes)),
            remarks=(*notes, *warnings),
            axes_warning=row.warning,
        )


def from_arrays(y: Any, axes: str | None = None, **known: Any) -> Scan:
    values, given = as_array(y, "sinogram"), with_arrays(known)
    named = named_axes(axes, values.shape, _NAMES) if axes else {}

    def read(pick: Picker) -> Scan:
        row = _Row(values.shape, named, None if given.get("angles") is None else given["angles"].size, pick)
        fields: dict[str, Any] = {name: row.of(given[name]) for name in ("flat", "dark") if given.get(name) is not None}
        return Scan(row.sinogram(values), _AXES if named else (), **{**given, **fields}, axes_warning=row.warning)

    return open_scan(read)


class _Row:
    """The chosen row of detectors in a stack of projections or of sinograms, which may be a single sinogram."""

    def __init__(self, shape: tuple[int, ...], axes: dict[str, int], views: int | None, pick: Picker) -> None:
        self.shape, self.axes = shape, axes
        self.along = axes.get("slice") if axes else _slice_axis(shape, views)
        self.count = 1 if self.along is None else shape[self.along]
        self.index = pick.numbered("slice", self.count)
        self.warning = None if axes else _axes_warning(shape, views)
        check_shape(tuple(length for axis, length in enumerate(shape) if axis != self.along))

    def of(self, array: Stored | np.ndarray) -> np.ndarray:
        """This row of the stack, or of a flat or dark field. Of an array in a file, only that is read."""
        axes = [axis for axis, length in enumerate(array.shape) if length == self.count]
        if self.along is None or self.count == 1 or not axes or not _is_table(array):
            return array[...]
        axis = self.along if self.along in axes and array.ndim == len(self.shape) else axes[0]
        index: Index = (*[slice(None)] * axis, self.index)
        return array[index]

    def sinogram(self, stack: Stored | np.ndarray) -> np.ndarray:
        """The row's values, as (views, detectors) if the axes are named."""
        y = np.squeeze(self.of(stack))
        return y.T if self.axes and self.axes["view"] > self.axes["detector"] else y

    def of_field(self, archive: Archive, name: str) -> np.ndarray:
        """`of`, for a field in a file, which may name its own axes."""
        if (array := archive.arrays[name]).size > MOST**2 * (self.count if self.count in array.shape else 1):
            raise InputError(f"Cannot read {array.file.name!r}: {array.shape} is too large for this sinogram.")
        stated = _own_axes(archive, name, None).get("slice")
        if stated is not None and 1 < self.count == array.shape[stated]:
            return array[(*[slice(None)] * stated, self.index)]
        return self.of(array)


def _frames(archive: Archive, wanted: str | None, fields: list[Stored]) -> str:
    """The name of the array of projections. NeXus calls many arrays `data`, so its image keys decide among them."""
    keys = archive.named("image_key") if wanted is None else []
    tables = [name for name in archive.named("data") if _is_table(archive.arrays[name])]
    beside = [f"{name.rpartition('/')[0]}/data".lstrip("/") for name in keys]
    keyed = [name for name in beside if name in tables]
    if not keyed and (lost := [name for name in beside if name in archive.left_out]):
        causes = " ".join(f"Left out {name[:60]!r}: {archive.left_out[name]}" for name in lost[:3])
        raise InputError(f"Cannot read {archive.file.name!r}: its frames are not in it. {causes}")
    counts = {archive.arrays[name].size for name in keys}
    if keyed := keyed or [name for name in tables if archive.arrays[name].shape[0] in counts]:
        return max(keyed, key=lambda name: archive.arrays[name].size)
    return archive.pick("sinogram", wanted, _SINOGRAM, lambda one: _is_table(one) and one not in fields)


def _keys(archive: Archive, data: str) -> np.ndarray | None:
    """NeXus's image keys, which tell the projections, flats and darks of one stack apart."""
    homes = {name.rpartition("/")[0] for name in archive.aliases(data)}
    fitting = [
        name for name in archive.named("image_key") if archive.arrays[name].size == archive.arrays[data].shape[0]
    ]
    name = max(fitting, key=lambda name: name.rpartition("/")[0] in homes, default=None)
    return None if name is None else archive.arrays[name][...].ravel()


def _own_axes(archive: Archive, name: str, keys: np.ndarray | None) -> dict[str, int]:
    """The axes as the file names them: Data Exchange does so in an attribute, and a stack of frames by its order."""
    words = [
        _EXCHANGE.get(word.partition("_")[0]) for word in re.findall(r"\w+", archive.texts.get(f"{name}@axes", ""))
    ]
    ndim = archive.arrays[name].ndim
    if len(set(words)) == len(words) == ndim and None not in words and {"view", "detector"} <= set(words):
        return {word: axis for axis, word in enumerate(words) if word}
    is_stack = ndim == 3 and archive.arrays[name].shape[2] > 1 and (keys is not None or archive.format == "folder")
    return {"view": 0, "slice": 1, "detector": 2} if is_stack else {}


def _is_table(stored: Stored | np.ndarray) -> bool:
    return sum(length > 1 for length in stored.shape) >= 2


def _slice_axis(shape: tuple[int, ...], views: int | None) -> int | None:
    """In a stack of projections or of sinograms, the axis along the rotation axis. None if it is one sinogram."""
    axes = [axis for axis, length in enumerate(shape) if length > 1]
    if len(axes) != 3:
        return None
    along = next((axis for axis in axes if shape[axis] == views), None)
    if along is None:
        along = next((axis for axis in axes if shape[axis] >= _FEWEST_VIEWS), axes[0])
    rows, columns = (axis for axis in axes if axis != along)
    return columns if shape[columns] < min(FEWEST_DETECTORS, shape[rows]) else rows


def _axes_warning(shape: tuple[int, ...], views: int | None) -> Note | None:
    """A warning that spells out another order of axes, if the shape of a stack allows one."""
    if (along := _slice_axis(shape, views)) is None or shape[along] < _FEWEST_VIEWS:
        return None
    first, second = (axis for axis, length in enumerate(shape) if length > 1 and axis != along)
    first, second = (second, first) if shape[second] == views != shape[first] else (first, second)
    taken = {"view": first, "slice": along, "detector": second}
    other = {"view": first, "slice": second, "detector": along}
    if views is None or shape[along] == views:
        other = {"view": along, "slice": first, "detector": second}
    elif shape[along] < FEWEST_DETECTORS:
        return None
    return _GUESSED(shape="×".join(map(str, shape)), taken=spelled(taken), other=spelled(other))


def _fan_beam(archive: Archive) -> tuple[FanBeam | None, tuple[Note, ...]]:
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


def _pixel_size(archive: Archive, fan: FanBeam | None) -> tuple[float, float] | None:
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
    return known[1] if (known := length_unit(unit)) else None


def _fan_unit(archive: Archive) -> float | None:
    """The unit of those of a fan's lengths that state none."""
    return _unit(archive, *_TO_AXIS) or _unit(archive, "pixelSizePost", *_PITCH, "effectivePixelSizePost")
