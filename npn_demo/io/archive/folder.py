"""A folder of frames, as a beamline leaves it. Its arrays are `data`, `flat` and `dark`, each (frames, H, W).

The text `data@files` names the projections' files, one a line.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from . import FRAME_SUFFIXES, decode_picture, files_in
from .base import Archive, Index, reading

_ROLES = {
    "dark": re.compile(r"dark|(?<![a-z])(df|di|offset)(?![a-z])"),
    "flat": re.compile(r"flat|white|bright|open.?beam|(?<![a-z])(ff|io|ob|i0|air|refs?)(?![a-z])"),
}
NUMBER = re.compile(r"(?:(?<![^\s_=(/])[-+])?(?<!\b[iI])\d{1,20}(?:\.\d{1,20})?")
"""A number in a file's name. A dash after a letter is no sign, and the 0 of "i0", a flat field, is no number."""
_ANGLES = re.compile(r"(angle|theta).*\.(txt|csv|tsv|npy|dat)$|\.(raw)?tlt$")


def angle_file(folder: Path) -> Path | None:
    """The file in a folder whose name says that it lists the angles, if there is one."""
    found = [file for file in files_in(folder) if _ANGLES.search(file.name.lower())]
    if len(found) > 1:
        raise InputError(f"Both {found[0].name!r} and {found[1].name!r} may hold the angles. Give one (--angles-file).")
    return found[0] if found else None


def open_folder(archive: Archive) -> None:
    """Enter each series of frames whose names differ only in their numbers. The longest is the projections."""
    series: dict[str, list[Path]] = defaultdict(list)
    for file in files_in(archive.file):
        if file.suffix.lower() in FRAME_SUFFIXES:
            stem = file.relative_to(archive.file).with_suffix("").as_posix()
            series[NUMBER.sub("#", stem)].append(file)
    if not series:
        raise InputError("it is a folder with no TIFF or PNG projections in it. Give one file.")
    longest = max(series, key=lambda name: len(series[name]))
    stacks = {"data": _in_order(series.pop(longest))}
    archive.texts["data@files"] = "\n".join(file.name for file in stacks["data"])
    for name, files in series.items():
        # A word that the projections' own name holds, as in "white_oak", tells nothing.
        said = (
            role
            for role, words in _ROLES.items()
            if len(words.findall(name.lower())) > len(words.findall(longest.lower()))
        )
        stacks.setdefault(next(said, name), []).extend(files)
    for name, files in stacks.items():
        if len({file.parent for file in files}) > 1 and name == "data":
            raise InputError("it holds several scans, each in a folder of its own. Give one of those.")
        if name in ("data", *_ROLES) or len(files) > 1:
            first = _frame(files[0], (slice(None), slice(None)))
            archive.add_planes(name, files, first.shape, np.float32, partial(_frame, shape=first.shape))


def numbers_in(names: Sequence[str]) -> np.ndarray:
    """The numbers in the names of one series of files, with a row for each file."""
    return np.array([NUMBER.findall(Path(name).stem) for name in names], float)


def is_a_counter(values: np.ndarray) -> bool:
    return bool((np.diff(np.sort(values)) == 1).all() and values[0] % 1 == 0)


def _in_order(files: list[Path]) -> list[Path]:
    """A series in the order of the number that counts its files, or else by the values of all its numbers."""
    numbers = numbers_in([file.name for file in files]).T
    keys = [values for values in numbers if is_a_counter(values)][-1:] or numbers[::-1]
    return [files[place] for place in np.lexsort(keys)] if len(keys) else files


def _frame(file: Path, index: Index, shape: tuple[int, ...] | None = None) -> np.ndarray:
    """Read part of one frame. From a TIFF that is not compressed, only the wanted rows are read."""
    import tifffile

    with reading(file):
        try:
            values: np.ndarray = tifffile.memmap(file, mode="r")
            if values.ndim == 3 and values.shape[2] > 4:  # a flat or dark field saved as a stack
                values = values[len(values) // 2]
        except ValueError:
            values = np.squeeze(decode_picture(file).y)
        if values.ndim != 2 or values.shape != (shape or values.shape):
            raise InputError(f"it is {'×'.join(map(str, values.shape))}. Every frame must be grey, and of one size.")
        return np.array(values[index], np.float32)
