"""Find the k-space in a file, and whatever the file holds to go with it."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...io.archive import Archive, Stored, format_of, open_arrays, reading
from ..recording import Files, Recording
from . import ismrmrd, siemens
from .axes import Selection, select
from .fourier import are_images
from .guessing import Hints
from .header import Header
from .planes import SIDES, off_the_grid, pair_axis
from .readouts import Readouts, assemble

_KSPACE = ("kspace", "ksp", "kdata", "kspacedata", "k", "y", "rawdata", "raw", "data")
_MASK = ("mask", "samplingmask", "kmask", "pattern", "sampling")
_MAPS = ("coilmaps", "maps", "sens", "smaps", "csm", "sensmaps", "sensitivities", "sensitivitymaps", "mps")
_NOISE = ("noisescan", "noise")
_ECHO_TIMES = ("te", "echotimes")
_TRAJECTORY = ("trajectory", "traj", "ktraj", "coord", "coords", "kloc", "k", "kx")
_BART = {3: "coil", 5: "echo", 10: "frame", 13: "slice"}
_PARTS = (("real", "imag"), ("Real", "Imag"), ("_re", "_im"))


def read(files: Files) -> Recording:
    with open_arrays(files.measurement) as archive:
        with reading(archive.file):
            listed = _readouts(archive, files.array)
            if listed and files.axes:
                raise InputError("a file of this kind names its own axes. Leave axes out.")
            recording = listed and assemble(listed, files.slice_number)
        if recording:
            chosen = Selection(recording.y[0], ())  # type: ignore[arg-type]
        else:
            recording, chosen = _read_array(archive, files)
    if files.companion is not None:
        recording = replace(recording, mask=_beside(files.companion, "mask", _MASK, chosen))
    if files.coil_maps is not None:
        recording = replace(recording, coil_maps=_beside(files.coil_maps, "coil maps", _MAPS, chosen))
    return recording


def _readouts(archive: Archive, name: str | None) -> Readouts | None:
    """If the file is a list of readouts, and the user has not named an array beside them."""
    if archive.format == "siemens":
        return siemens.readouts(archive, name)
    return ismrmrd.readouts(archive, name) if ismrmrd.tables(archive) and not (name and archive.find(name)) else None


def recognises(file: Path) -> bool:
    """ISMRMRD, Siemens, a complex plane, or pairs of numbers of both signs, as real and imaginary parts are."""
    try:
        if (kind := format_of(file)) in ("picture", "nifti", "folder", "bart", "siemens"):
            return kind in ("bart", "siemens")
        with open_arrays(file) as archive:
            _join_parts(archive)
            arrays = [stored for stored in archive.arrays.values() if _could_be_kspace(stored)]
            return bool(ismrmrd.tables(archive)) or any(each.dtype.kind == "c" or _is_signed(each) for each in arrays)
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
    """Real and imaginary parts that were saved as two arrays become one."""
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


def _read_array(archive: Archive, files: Files) -> tuple[Recording, Selection]:
    if files.array is None or not archive.find(files.array):
        _join_parts(archive)
    _refuse_trajectories(archive)
    mask, maps, noise = (archive.find(*names) for names in (_MASK, _MAPS, _NOISE))
    extras = [archive.arrays[name] for name in (mask, maps, noise) if name]
    if len(archive.shapes()) == 1 and files.array is None:
        name = next(iter(archive.shapes()))  # whatever is wrong with it, `select` names the fault
    else:
        name = archive.pick("k-space", files.array, _KSPACE, lambda own: _could_be_kspace(own) and own not in extras)
    header = Header.of(archive)
    chosen = select(archive.arrays[name], files.slice_number, _hints(archive, name, header), files.axes)
    notes = [f"Took the array {name!r} as the k-space."] * (len(archive.shapes()) > 1) + chosen.notes
    found = {}
    # Beside images, a mask outlines the object.
    if mask and mask != name and files.companion is None and not are_images(chosen.values):
        found["mask"] = chosen.part_of(archive.arrays[mask])
        notes.append(f"Took the array {mask!r} as the mask.")
    if maps and maps != name and files.coil_maps is None and archive.arrays[maps].ndim >= 2:
        found["coil_maps"] = chosen.part_of(archive.arrays[maps])
        notes.append(f"Took the array {maps!r} as the coil maps.")
    if noise and (scan := _noise_scan(archive.arrays[noise], len(chosen.values))) is not None:
        found["noise_scan"] = scan
    y = chosen.values[0] if len(chosen.values) == 1 else chosen.values[None]
    encoding, grid = header.encoding() if header else None, chosen.values.shape[1:]
    size = encoding.kept(grid) if encoding else None
    if size is None and (image := archive.find("reconstruction_rss", "reconstruction_esc")):
        *_, rows, columns = 1, 1, *archive.arrays[image].shape
        size = (rows, columns) if min(rows, columns) > 1 else None
    recording = Recording(
        y,
        **found,  # type: ignore[arg-type]
        field_of_view=size,
        slices=chosen.slices,
        notes=tuple(notes),
        warnings=tuple(chosen.warnings),
        axes="row,column" if y.ndim == 2 else "slice,coil,row,column",
        placement=encoding.unplaced(grid) if encoding else None,
    )
    return recording, chosen


def _refuse_trajectories(archive: Archive) -> None:
    """A trajectory runs smoothly along each readout, as k-space never does, and through more places than a grid has."""
    for name in filter(None, map(archive.find, _TRAJECTORY)):
        if not 2 * SIDES[1] < (stored := archive.arrays[name]).size <= 2**24 or len(archive.shapes()) < 2:
            continue
        if stored.dtype.kind in "fc" and len(np.unique((places := stored[...]).real.astype("f4"))) > 2 * SIDES[1]:
            bends = (np.abs(np.diff(places, 2, axis)).mean() for axis, side in enumerate(places.shape) if side > 8)
            if min(bends, default=np.inf) < 0.02 * np.abs(places).mean():
                raise off_the_grid(f"radial or spiral, with the trajectory {name[:40]!r}")


def _hints(archive: Archive, name: str, header: Header | None) -> Hints:
    shape = archive.arrays[name].shape
    if archive.format == "hdf5" and name == "kspace" and archive.arrays[name].dtype.kind == "c":
        # fastMRI: (slices, coils, H, W), or (slices, H, W) for one coil.
        stamped = header or "@acquisition" in archive.texts or archive.find("reconstruction_rss", "reconstruction_esc")
        if stamped and len(shape) in (3, 4):
            return Hints({0: "slice"} | ({1: "coil"} if len(shape) == 4 else {}), True, two_dimensional=True)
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
    with open_arrays(file, most_pixels=SIDES[1] ** 2) as archive:
        _join_parts(archive)
        return chosen.part_of(archive.arrays[archive.pick(what, None, names)])
