"""Find a trajectory: among the arrays beside the samples, or in a file of its own."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ....core.errors import InputError
from ....io.archive import Archive, Stored, format_of, open_arrays
from .shots import MOST_SAMPLES
from .trajectory import looks_like_one

_NAMES = ("trajectory", "traj", "ktraj", "coord", "coords", "kloc", "kspaceloc", "kxy", "om", "omega", "k")
_MOST_UNNAMED = (8, 2**21)
"""An array of any other name is looked at only among so few, and up to this size, so that other files open quickly."""


def find(archive: Archive, samples: str | None = None) -> str | None:
    """The name of the array that is a trajectory, if there is one. `samples` is known not to be."""
    _join_coordinates(archive)
    named = [name for wanted in _NAMES for name in archive.named(wanted)]
    few = archive.shapes() if len(archive.shapes()) <= _MOST_UNNAMED[0] else {}
    others = [name for name in few if _has_the_shape(archive.arrays[name], archive.format)]
    for name in dict.fromkeys([*named, *others]):
        stored = archive.arrays[name]
        most = 16 * MOST_SAMPLES if name in named else _MOST_UNNAMED[1]
        if name != samples and stored.dtype.kind in "fc" and 128 <= stored.size <= most:
            values = stored[...]
            if looks_like_one(values, strictly=name not in named) or ("traj" in name and np.isnan(values).any()):
                return name
    return None


def _has_the_shape(stored: Stored, kind: str) -> bool:
    if kind == "bart":
        return stored.shape[0] == 3
    return sum(side > 1 for side in stored.shape) <= 2 if stored.dtype.kind == "c" else bool({2, 3} & {*stored.shape})


def _join_coordinates(archive: Archive) -> None:
    """Join kx, ky and any kz that were saved as separate arrays."""
    names = [name for name in map(archive.find, ("kx", "ky", "kz")) if name]
    parts = [archive.arrays[name] for name in names]
    if len(parts) > 1 and all(part.shape == parts[0].shape and part.dtype.kind == "f" for part in parts):
        for name in names:
            del archive.arrays[name]
        archive.arrays["trajectory"] = replace(
            parts[0],
            shape=(len(parts), *parts[0].shape),
            fetch=lambda index: np.stack([part[index[1:]] for part in parts])[index[0]],
        )


def read(file: Path) -> np.ndarray:
    """The trajectory in a file of its own."""
    with open_arrays(file) as archive:
        stored = archive.arrays[find(archive) or archive.pick("trajectory", None, _NAMES)]
        if stored.size > 16 * MOST_SAMPLES:
            raise InputError(f"The trajectory has over {16 * MOST_SAMPLES:,} numbers. Save that of one slice.")
        return stored[...]


def is_trajectory(file: Path) -> bool:
    """Whether a file holds a trajectory, and no samples that could go with it. It never raises."""
    try:
        if format_of(file) in ("picture", "nifti", "folder", "siemens"):
            return False
        with open_arrays(file) as archive:
            name = find(archive)
            others = [archive.arrays[other] for other in archive.shapes() if other != name]
            return name is not None and not any(
                each.size >= archive.arrays[name].size // 3 and (each.dtype.kind == "c" or 2 in each.shape)
                for each in others
            )
    except (InputError, OSError):
        return False
