"""One slice's sinogram, and whatever its file says about the scan."""

import re
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...io.archive import Archive, Stored, format_of, open_arrays, reading
from ...io.archive.folder import angle_file
from ...io.axis_names import SINOGRAM, named_axes
from ..recording import Files, Recording
from . import angles as angle_lists
from .layout import MOST, check_shape, doubt_about, one_slice, slice_axis
from .scanner import fan_beam, pitch_at_axis

_SURELY = ("exchange/data", "sinogram", "sino", "sinograms", "projections")
_SINOGRAM = ("y", *_SURELY, "proj", "counts", "data", "R")
_FLAT = ("data_white", "flat", "flats", "flat_field", "white", "I0")
_DARK = ("data_dark", "dark", "darks", "dark_field")
_AXIS = ("axis", "rotation_axis", "rotation_center", "rot_center", "center_of_rotation")
_PROJECTION_KEY, _FLAT_KEY, _DARK_KEY = 0, 1, 2
_EXCHANGE = {"theta": "view", "y": "slice", "x": "detector"}


def recognises(file: Path) -> bool:
    """A folder of frames is a CT scan, and so is a file whose arrays' names say so."""
    try:
        if (kind := format_of(file)) not in ("hdf5", "matlab", "npz", "torch"):
            return kind == "folder"
        with open_arrays(file) as archive:
            named = archive.find(*_SURELY, "image_key") or archive.find(*angle_lists.NAMES)
            return named is not None and not any(stored.dtype.kind == "c" for stored in archive.arrays.values())
    except (InputError, OSError):
        return False


def read(files: Files) -> Recording:
    with open_arrays(files.measurement, most_pixels=MOST**2) as archive:
        fields = [archive.find(*names) for names in (_FLAT, _DARK)]
        name = _frames(archive, files.array, [archive.arrays[field] for field in fields if field])
        stored, keys = archive.arrays[name], _keys(archive, name)
        listed = files.companion or (angle_file(archive.file) if archive.format == "folder" else None)
        angles = angle_lists.own_angles(archive, name) if listed is None else angle_lists.read_angles(listed)
        axes = named_axes(files.axes, stored.shape, SINOGRAM) if files.axes else _own_axes(archive, name, keys)
        notes: tuple[str, ...] = ()
        if angles is not None and keys is None:
            angles, notes = angle_lists.matched(angles, [stored.shape[axes["view"]]] if axes else stored.shape)
        count = None if angles is None else angles.size
        along = axes.get("slice") if axes else slice_axis(stored.shape, count)
        slices = 1 if along is None else stored.shape[along]
        number = files.slice_number or slices // 2 + 1
        with reading(archive.file):
            if number > slices:
                raise InputError(f"it has no slice {number}. Choose one from 1 to {slices}.")
            check_shape(tuple(length for axis, length in enumerate(stored.shape) if axis != along))
            geometry, warnings = fan_beam(archive)

        def row(source: Archive, own: str | None) -> np.ndarray | None:
            if own is None:
                return None
            if (array := source.arrays[own]).size > MOST**2 * (slices if slices in array.shape else 1):
                raise InputError(f"Cannot read {array.file.name!r}: {array.shape} is too large for this sinogram.")
            if along is None or slices == 1:
                return array[...]
            stated = None if own == name else _own_axes(source, own, None).get("slice")
            if stated is not None and array.shape[stated] == slices:
                return array[(*[slice(None)] * stated, number - 1)]
            return one_slice(array, stored.shape, along, number - 1)

        def field(file: Path | None, own: str | None, names: tuple[str, ...]) -> np.ndarray | None:
            if file is None:
                return row(archive, own)
            with open_arrays(file, most_pixels=MOST**2) as other:
                return row(other, other.pick(f"{names[1]} field", None, (*names, "data"), lambda _: True))

        y, flat, dark = row(archive, name), field(files.flat, fields[0], _FLAT), field(files.dark, fields[1], _DARK)
        assert y is not None
        if axes:
            y = np.squeeze(y).T if axes["view"] > axes["detector"] else np.squeeze(y)
        if keys is not None and len(keys) == len(y):
            flat = y[keys == _FLAT_KEY] if flat is None and _FLAT_KEY in keys else flat
            dark = y[keys == _DARK_KEY] if dark is None and _DARK_KEY in keys else dark
            angles = angles[keys == _PROJECTION_KEY] if angles is not None and angles.shape == keys.shape else angles
            y = y[keys == _PROJECTION_KEY]
        return Recording(
            y,
            angles=angles,
            flat=flat,
            dark=dark,
            axis=archive.number(*_AXIS),
            geometry=geometry,
            slices=slices,
            notes=(f"Took slice {number} of {slices}.", *notes) if slices > 1 else notes,
            warnings=warnings,
            axes="view,detector" if axes else None,
            guess=None if axes else doubt_about(stored.shape, count),
            pitch=pitch_at_axis(archive, geometry),
        )


def _frames(archive: Archive, wanted: str | None, fields: list[Stored]) -> str:
    """NeXus calls many arrays `data`. The frames are the largest that has keys beside it, or else as many as those."""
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
    """NeXus keeps projections, flats and darks in one stack, and each detector has keys that tell them apart."""
    homes = {name.rpartition("/")[0] for name in archive.aliases(data)}
    fitting = [
        name for name in archive.named("image_key") if archive.arrays[name].size == archive.arrays[data].shape[0]
    ]
    name = max(fitting, key=lambda name: name.rpartition("/")[0] in homes, default=None)
    return None if name is None else archive.arrays[name][...].ravel()


def _own_axes(archive: Archive, name: str, keys: np.ndarray | None) -> dict[str, int]:
    """As the file names them: Data Exchange in an attribute, and a stack of frames by being one."""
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
