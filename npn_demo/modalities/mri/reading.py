"""Find the k-space in a file or an array, with the mask, the maps and the noise scan that go with it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ...core.errors import InputError
from ...core.notes import NoteKind
from ...io.archive import Archive, Stored, format_of, open_arrays, reading
from ...io.axes import Picker
from ...io.scan import CENTRED, Centring, Scan, open_scan
from ..base import Files, as_array, with_arrays
from . import ismrmrd, siemens
from .assembly import assemble
from .axes import Hints, Selection, select
from .off_grid import arrays
from .off_grid import files as trajectories
from .planes import AXES, SIDES, are_images, pair_axis
from .readouts import Readouts

_KSPACE = ("kspace", "ksp", "kdata", "kspacedata", "k", "y", "rawdata", "raw", "data")
_MASK = ("mask", "samplingmask", "kmask", "pattern", "sampling")
_MAPS = ("coilmaps", "maps", "sens", "smaps", "csm", "sensmaps", "sensitivities", "sensitivitymaps", "mps")
_NOISE = ("noisescan", "noise")
_ECHO_TIMES = ("te", "echotimes")
_BART = {3: "coil", 5: "echo", 10: "frame", 13: "slice"}
_PARTS = (("real", "imag"), ("Real", "Imag"), ("_re", "_im"))
_TOOK_ARRAY = NoteKind("Took the array {name!r} as the {what}.")


def read(files: Files, pick: Picker) -> Scan:
    given = trajectories.read(files.trajectory) if isinstance(files.trajectory, Path) else files.trajectory
    with open_arrays(files.measurement) as archive:
        with reading(archive.file):
            listed = _readouts(archive, files.array)
            if listed and files.axes:
                raise InputError("a file of this kind names its own axes. Leave axes out.")
            assembled = listed and assemble(listed, pick, given)
        scan, chosen = (
            (assembled, Selection(assembled.y, ())) if assembled else _read_array(archive, files, pick, given)
        )
    if files.companion is not None:
        scan = replace(scan, mask=_beside(files.companion, "mask", _MASK, chosen))
    if files.coil_maps is not None:
        scan = replace(scan, coil_maps=_beside(files.coil_maps, "coil maps", _MAPS, chosen))
    return scan


def from_arrays(y: Any, axes: str | None = None, **known: Any) -> Scan:
    values, trajectory = as_array(y, "k-space"), known.pop("trajectory", None)
    given = with_arrays(known)
    if trajectory is not None:
        places = trajectory if isinstance(trajectory, str) else as_array(trajectory, "trajectory")
        return open_scan(lambda pick: arrays.read(values, places, pick, Hints(one_slice=True), axes, **given))

    def read(pick: Picker) -> Scan:
        chosen = select(values, pick, Hints(one_slice=True), axes)
        parts: dict[str, Any] = {
            name: chosen.part_of(given[name]) for name in ("mask", "coil_maps") if given.get(name) is not None
        }
        return Scan(chosen.values, AXES, **{**given, **parts}, remarks=chosen.notes)

    return open_scan(read)


def _readouts(archive: Archive, name: str | None) -> Readouts | None:
    """The file's list of readouts, if it is one and the user has not named an array beside it."""
    if archive.format == "siemens":
        return siemens.readouts(archive, name)
    return ismrmrd.readouts(archive, name) if ismrmrd.tables(archive) and not (name and archive.find(name)) else None


def recognises(file: Path) -> bool:
    """Whether a file is ISMRMRD, Siemens or BART, or holds a complex plane, or pairs of signed numbers."""
    try:
        if (kind := format_of(file)) in ("picture", "nifti", "folder", "bart", "siemens"):
            return kind in ("bart", "siemens")
        with open_arrays(file) as archive:
            _join_parts(archive)
            planes = [stored for stored in archive.arrays.values() if _could_be_kspace(stored)]
            if ismrmrd.tables(archive) or any(each.dtype.kind == "c" or _is_signed(each) for each in planes):
                return True
            return any(each.dtype.kind == "c" for each in archive.arrays.values()) and bool(trajectories.find(archive))
    except (InputError, OSError):
        return False


def _could_be_kspace(stored: Stored) -> bool:
    return sum(side > 4 for side in stored.shape) >= 2 and (stored.dtype.kind == "c" or pair_axis(stored) is not None)


def _is_signed(stored: Stored) -> bool:
    long = sorted(np.argsort(stored.shape)[-2:])
    if stored.dtype.kind not in "if" or long[0] < (pair_axis(stored) or 0) < long[1]:
        return False
    values = stored[tuple(slice(1024) if axis in long else side // 2 for axis, side in enumerate(stored.shape))]
    return bool((values < 0).sum() > 0.25 * np.count_nonzero(values))


def _join_parts(archive: Archive) -> None:
    """Join real and imaginary parts that were saved as two arrays."""
    for name, real in list(archive.arrays.items()):
        for first, second in _PARTS:
            other = name.removesuffix(first) + second
            if name.endswith(first) and other in archive.arrays and archive.arrays[other].shape == real.shape:
                imaginary = archive.arrays.pop(other)
                del archive.arrays[name]
                archive.arrays[name.removesuffix(first).rstrip("_/") or "data"] = replace(
                    real,
                    dtype=np.result_type(real.dtype, np.complex64),
                    fetch=lambda index, a=real, b=imaginary: a[index] + 1j * b[index],  # type: ignore[misc]
                )


def _read_array(
    archive: Archive, files: Files, pick: Picker, trajectory: np.ndarray | str | None
) -> tuple[Scan, Selection]:
    if files.array is None or not archive.find(files.array):
        _join_parts(archive)
    inside = trajectories.find(archive, files.array and archive.find(files.array))
    if inside and len(archive.shapes()) == 1:
        raise InputError(
            f"{archive.file.name!r} holds only a trajectory. Give the file with the samples, and this one beside it "
            "(--trajectory)."
        )
    if trajectory is not None or inside:
        stored = archive.arrays[inside][...] if inside and trajectory is None else trajectory
        return _read_off_grid(archive, files, pick, inside, cast(np.ndarray | str, stored))
    mask, maps, noise = (archive.find(*names) for names in (_MASK, _MAPS, _NOISE))
    extras = [archive.arrays[name] for name in (mask, maps, noise) if name]
    if len(archive.shapes()) == 1 and files.array is None:
        name = next(iter(archive.shapes()))  # whatever is wrong with it, `select` names the fault
    else:
        name = archive.pick("k-space", files.array, _KSPACE, lambda own: _could_be_kspace(own) and own not in extras)
    header = ismrmrd.Header.of(archive)
    hints = _hints(archive, name, header)
    chosen = select(archive.arrays[name], pick, hints, files.axes)
    notes = [_TOOK_ARRAY(name=name, what="k-space")] if len(archive.shapes()) > 1 else []
    found: dict[str, Any] = {}
    # Beside images, a mask outlines the object.
    if mask and mask != name and files.companion is None and not are_images(chosen.values):
        found["mask"] = chosen.part_of(archive.arrays[mask])
        notes.append(_TOOK_ARRAY(name=mask, what="mask"))
    if maps and maps != name and files.coil_maps is None and archive.arrays[maps].ndim >= 2:
        found["coil_maps"] = chosen.part_of(archive.arrays[maps])
        notes.append(_TOOK_ARRAY(name=maps, what="coil maps"))
    if noise:
        found["noise_scan"] = _noise_scan(archive.arrays[noise], len(chosen.values))
    encoding, grid = header.encoding() if header else None, chosen.values.shape[1:]
    size = encoding.kept(grid) if encoding else None
    if size is None and (image := archive.find("reconstruction_rss", "reconstruction_esc")):
        *_, rows, columns = 1, 1, *archive.arrays[image].shape
        size = (rows, columns) if min(rows, columns) > 1 else None
    scan = Scan(
        chosen.values,
        AXES,
        **found,
        field_of_view=size,
        centring=CENTRED if hints.is_fastmri or header else Centring(),
        remarks=(*notes, *chosen.notes),
        placement=encoding.unplaced(grid) if encoding else None,
    )
    return scan, chosen


def _read_off_grid(
    archive: Archive, files: Files, pick: Picker, inside: str | None, trajectory: np.ndarray | str
) -> tuple[Scan, Selection]:
    """A radial or spiral scan's array. `inside` is the name of a trajectory in the same file."""
    extras = [archive.arrays[name] for name in (inside, *(archive.find(*each) for each in (_MAPS, _NOISE))) if name]

    def fits(stored: Stored) -> bool:
        return stored not in extras and stored.size > 64 and (stored.dtype.kind == "c" or 2 in stored.shape)

    name = archive.pick("k-space", files.array, _KSPACE, fits)
    notes = [_TOOK_ARRAY(name=name, what="k-space")] if len(archive.shapes()) > 1 else []
    if inside and files.trajectory is None:
        notes.append(_TOOK_ARRAY(name=inside, what="trajectory"))
    scan = arrays.read(archive.arrays[name], trajectory, pick, _hints(archive, name, None), files.axes, remarks=notes)
    if noise := archive.find(*_NOISE):
        scan = replace(scan, noise_scan=_noise_scan(archive.arrays[noise], len(scan.y)))
    if (maps := archive.find(*_MAPS)) and files.coil_maps is None and scan.slices == 1:
        scan = replace(scan, coil_maps=archive.arrays[maps][...]).with_notes(_TOOK_ARRAY(name=maps, what="coil maps"))
    return scan, Selection(scan.y, ())


def _hints(archive: Archive, name: str, header: ismrmrd.Header | None) -> Hints:
    """What the file's format says about the axes of the array `name`."""
    shape = archive.arrays[name].shape
    if archive.format == "hdf5" and name == "kspace" and archive.arrays[name].dtype.kind == "c":
        # fastMRI: (slices, coils, H, W), or (slices, H, W) for one coil.
        stamped = header or "@acquisition" in archive.texts or archive.find("reconstruction_rss", "reconstruction_esc")
        if stamped and len(shape) in (3, 4):
            return Hints({0: "slice"} | ({1: "coil"} if len(shape) == 4 else {}), True, is_fastmri=True)
    if archive.format == "bart" and len(shape) > 3:
        return Hints({axis: _BART.get(axis, "frame") for axis in range(3, len(shape))}, True, column_major=True)
    times = archive.find(*_ECHO_TIMES)
    echoes = {len(shape) - 1: "echo"} if times and 1 < archive.arrays[times].size == shape[-1] else {}
    if archive.format in ("matlab", "bart"):
        return Hints(echoes, not_coils=tuple(range(4, len(shape))), column_major=True)
    return Hints(echoes)


def _noise_scan(stored: Stored, coils: int) -> np.ndarray | None:
    if stored.dtype.kind != "c" or coils not in stored.shape or not 4 * coils**2 <= stored.size <= 2**24:
        return None
    return np.moveaxis(stored[...], stored.shape.index(coils), 0).reshape(coils, -1)


def _beside(file: Path, what: str, names: tuple[str, ...], chosen: Selection) -> np.ndarray:
    """The chosen image's part of a mask or of coil maps that are in a file of their own."""
    with open_arrays(file, most_pixels=SIDES[1] ** 2) as archive:
        _join_parts(archive)
        return chosen.part_of(archive.arrays[archive.pick(what, None, names)])
