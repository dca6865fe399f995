"""A dataset of full scans, from files, folders and zips."""

import contextlib
import itertools
import math
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path, PureWindowsPath

from ...core.errors import InputError
from ...core.files import AnyPath
from ...core.limits import MEASUREMENT_BYTES, MEGABYTE, TRAINING_BYTES, TRAINING_FILES
from ...io.archive import open_arrays
from ...io.folders import members_of
from ...io.scan import Scan, open_scan
from ...modalities import MODALITIES, Files, kind_of
from ...problems.experiment import Experiment
from ..datasets import Dataset
from .slices import SLICES, RawSlice

_ARRAYS = (".h5", ".hdf5", ".hdf", ".mrd", ".nxs", ".mat", ".npz", ".npy", ".pt", ".cfl", ".hdr", ".dat")
_LOOKED_AT = 8
"""How many files are opened to tell scans from images."""
_IMAGES_WANTED, _FEWEST_OF_A_FILE = 128, 4
"""About how many images to take in all, since each must be calibrated, and the fewest from a file. Chosen by hand."""


def _unzipped(file: Path, folder: Path, only_arrays: bool) -> Path:
    """Unpack a zip into `folder`. Members keep their names, because a BART pair is found by them."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = members_of(archive)
            if len(members) > TRAINING_FILES or sum(member.file_size for member in members) > TRAINING_BYTES:
                raise InputError(
                    f"{file.name!r} unpacks to more than the limit of {TRAINING_BYTES // MEGABYTE} MB or "
                    f"{TRAINING_FILES:,} files. Unpack it yourself, and give the folder."
                )
            for member in members:
                if not only_arrays or PureWindowsPath(member.filename).suffix.lower() in _ARRAYS:
                    archive.extract(member, folder)
    except (zipfile.BadZipFile, RuntimeError, zlib.error, EOFError, OSError, UnicodeError):
        raise InputError(f"The zip {file.name!r} is damaged, encrypted or cut short. Make it again.") from None
    return folder


@contextlib.contextmanager
def _listed(sources: Sequence[AnyPath], only_arrays: bool) -> Iterator[list[tuple[str, Path]]]:
    """Each file with its name. A BART pair is listed once, and is put together if it was uploaded apart."""
    with tempfile.TemporaryDirectory() as scratch:
        paths, found = [Path(source) for source in sources], []
        headers = {path.stem: path for path in paths if path.suffix == ".hdr"}
        for path in paths:
            if not path.exists():
                raise InputError(f"There is no file or folder {path.name!r}. Check the path.")
            place = Path(tempfile.mkdtemp(dir=scratch))
            if path.is_file() and path.suffix.lower() == ".zip":
                path = _unzipped(path, place, only_arrays)
            elif path.suffix == ".cfl" and path.stem in headers and not path.with_suffix(".hdr").exists():
                path, _ = (Path(shutil.copy(part, place)) for part in (path, headers[path.stem]))
            inside = sorted(itertools.islice(path.rglob("*"), 2 * TRAINING_FILES)) if path.is_dir() else [path]
            found += [(file.name if file == path else file.relative_to(path).as_posix(), file) for file in inside]
        yield [
            (name, file)
            for name, file in found
            if file.is_file()
            and not any(part.startswith((".", "__MACOSX")) for part in name.split("/"))
            and file.suffix != ".hdr"
            and (not only_arrays or file.suffix.lower() in _ARRAYS)
        ]


def from_raw_files(
    sources: Sequence[AnyPath],
    experiment: Experiment,
    declared: bool = False,
    credit: str = "",
    limit: int = MEASUREMENT_BYTES,
) -> Dataset | None:
    """Read slices of full scans, or return None if the files are not `declared` as scans and do not look like any.

    `limit` bounds the bytes of each file once unpacked, and of all the slices that are kept.
    """
    kind = experiment.task.real_data.kind
    with _listed(sources, only_arrays=not declared) as files:
        spread = files[:: max(1, len(files) // _LOOKED_AT)]
        seen = [name for name in SLICES if name and any(MODALITIES[name].recognises(file) for _, file in spread)]
        if not (seen or declared):
            return None
        if kind not in (SLICES if declared else seen):
            raise InputError(
                f"These files are {seen[0] if seen else 'raw'} measurements, which {experiment.task.title} cannot "
                "train on. Choose the task MRI for k-space, or CT for sinograms."
            )
        slices, skipped, room = list[RawSlice](), list[str](), limit
        most, left_out = max(_FEWEST_OF_A_FILE, _IMAGES_WANTED // max(1, len(files))), 0
        for index, (name, file) in enumerate(files):
            if room <= 0:
                skipped.append(
                    f"{len(files) - index} more files, past the limit of {limit // MEGABYTE:,} MB of slices."
                )
                break
            try:
                with open_arrays(file, limit):
                    pass
                first, before = _full_scan(file, experiment), len(slices)
                for scan in _images_of(first, most):
                    slices.append(SLICES[kind].of(scan, experiment, f"{name}[{len(slices) - before + 1}]"))
                    if (room := room - slices[-1].nbytes) <= 0:
                        break
                left_out += math.prod(first.series.values()) - len(slices) + before
            except InputError as error:
                text = str(error).replace(repr(file.name), repr(name))
                skipped.append(text if repr(name) in text else f"{name!r}: {text}")
    if not slices:
        raise InputError(" ".join(["Found no full scan to train on.", *skipped[:3]]))
    if left_out:
        skipped.append(f"{left_out:,} of the scans' images, which are empty, lie between those taken, or did not fit.")
    return Dataset(slices, credit or f"{len(slices)} raw slices supplied by the user.", tuple(skipped))


def _full_scan(file: Path, experiment: Experiment) -> Scan:
    modality = MODALITIES[kind_of(experiment.task)]
    if not modality.is_full(scan := open_scan(partial(modality.read, Files(file)))):
        raise InputError("it is not a full scan, so there is no image to learn from.")
    return scan


def _images_of(first: Scan, most: int) -> Iterator[Scan]:
    """A file's slices, echoes and frames. Of over `most`, the slices at the ends go first, as they are often empty."""
    (axis, count), total = next(iter(first.series.items())), math.prod(first.series.values())
    edge = count // 10 if total > most and axis == "slice" else 0
    for position in replace(first, series={**first.series, axis: count - 2 * edge}).spread(most):
        if (scan := first.at(**position | {axis: position[axis] + edge})).y.any():
            yield scan
