"""Read one slice's sinogram from a file or an array, with whatever the file says about the scan."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note
from ...io.archive import Archive, Stored, format_of, open_arrays, reading
from ...io.archive.folder import angle_file
from ...io.axes import Picker, named_axes
from ...io.scan import Placement, Scan, open_scan
from ..base import Files, as_array, with_arrays
from . import angles as angle_lists
from .frames import of_frames
from .geometry import FILES_AXIS
from .lengths import fan_beam, pixel_size
from .sinogram import AXES, MOST, NAMES, axes_warning, check_shape, one_slice, slice_axis

_SURELY = ("exchange/data", "sinogram", "sino", "sinograms", "projections")
_SINOGRAM = ("y", *_SURELY, "proj", "counts", "data", "R")
_FLAT = ("data_white", "flat", "flats", "flat_field", "white", "I0")
_DARK = ("data_dark", "dark", "darks", "dark_field")
_AXIS = ("axis", "rotation_axis", "rotation_center", "rot_center", "center_of_rotation")
_PROJECTION_KEY, _FLAT_KEY, _DARK_KEY = 0, 1, 2
_EXCHANGE = {"theta": "view", "y": "slice", "x": "detector"}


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
        axes = named_axes(files.axes, stored.shape, NAMES) if files.axes else _own_axes(archive, name, keys)
        notes = list[Note]()
        if frames := archive.texts.get(f"{name}@files"):
            angles, notes = of_frames(frames.split("\n"), angles, listed)
        if angles is not None and keys is None:
            angles, shortened = angle_lists.matched(angles, [stored.shape[axes["view"]]] if axes else stored.shape)
            notes += shortened
        with reading(archive.file):
            row = _Row(stored.shape, axes, None if angles is None else angles.size, pick)
            geometry, warnings = fan_beam(archive)
            sizes = pixel_size(archive, geometry)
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
            AXES if axes else (),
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
    named = named_axes(axes, values.shape, NAMES) if axes else {}

    def read(pick: Picker) -> Scan:
        row = _Row(values.shape, named, None if given.get("angles") is None else given["angles"].size, pick)
        fields: dict[str, Any] = {name: row.of(given[name]) for name in ("flat", "dark") if given.get(name) is not None}
        return Scan(row.sinogram(values), AXES if named else (), **{**given, **fields}, axes_warning=row.warning)

    return open_scan(read)


class _Row:
    """The chosen row of detectors in a stack of projections or of sinograms, which may be a single sinogram."""

    def __init__(self, shape: tuple[int, ...], axes: dict[str, int], views: int | None, pick: Picker) -> None:
        self.shape, self.axes = shape, axes
        self.along = axes.get("slice") if axes else slice_axis(shape, views)
        self.count = 1 if self.along is None else shape[self.along]
        self.index = pick.numbered("slice", self.count)
        self.warning = None if axes else axes_warning(shape, views)
        check_shape(tuple(length for axis, length in enumerate(shape) if axis != self.along))

    def of(self, array: Stored | np.ndarray) -> np.ndarray:
        """This row of the stack, or of a flat or dark field."""
        if self.along is None or self.count == 1:
            return array[...]
        return one_slice(array, self.shape, self.along, self.index)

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


def _is_table(stored: Stored) -> bool:
    return sum(length > 1 for length in stored.shape) >= 2
