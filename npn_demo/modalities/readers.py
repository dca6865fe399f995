"""The reader of each kind of measurement."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import InputError
from ..io.archive import existing, format_of, open_arrays
from ..io.read import read_image
from .ct import reading as sinogram
from .mri import reading as kspace
from .photo import reading as photo
from .recording import Files, Recording


@dataclass(frozen=True)
class Reader:
    read: Callable[[Files], Recording]
    recognises: Callable[[Path], bool] = lambda file: False
    """Whether a file is clearly of this kind. It never raises."""


def _read_array(files: Files) -> Recording:
    """The y of a user's own H. An array keeps its values, and a picture is read as any other."""
    if files.axes or files.companion:
        raise InputError("Your own task takes y as it is saved, with no axes and no mask. Leave them out.")
    if format_of(existing(files.measurement)) == "picture":
        loaded = read_image(files.measurement, files.slice_number)
        return Recording(loaded.pixels, notes=loaded.notes, levels=loaded.levels)
    with open_arrays(files.measurement) as archive:
        return Recording(archive.arrays[archive.pick("measurement", files.array, ("y", "measurement", "data"))][...])


READERS: dict[str, Reader] = {
    "k-space": Reader(kspace.read, kspace.recognises),
    "sinogram": Reader(sinogram.read, sinogram.recognises),
    "photo": Reader(photo.read),
    "array": Reader(_read_array),
}
