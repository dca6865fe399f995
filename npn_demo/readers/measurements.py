"""The reader of each kind of measurement."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from .archive import format_of, open_arrays
from .kspace import reading as kspace
from .read import load_array, read_image
from .recording import Files, Recording
from .sinogram import reading as sinogram


@dataclass(frozen=True)
class Reader:
    read: Callable[[Files], Recording]
    recognises: Callable[[Path], bool] = lambda file: False
    """Whether a file is clearly of this kind. It never raises."""


def _read_photo(files: Files) -> Recording:
    loaded = read_image(files.measurement, files.slice_number, array=files.array, axes=files.axes)
    mask = None if files.companion is None else load_array(files.companion)
    return Recording(loaded.pixels, mask, notes=loaded.notes)


def _read_array(files: Files) -> Recording:
    """The y of a user's own H. An array keeps its values, and a picture is read as any other."""
    if format_of(files.measurement) == "picture":
        return _read_photo(files)
    with open_arrays(files.measurement) as archive:
        return Recording(archive.arrays[archive.pick("measurement", files.array, ("y", "measurement", "data"))][...])


READERS: dict[str, Reader] = {
    "k-space": Reader(kspace.read, kspace.recognises),
    "sinogram": Reader(sinogram.read, sinogram.recognises),
    "photo": Reader(_read_photo),
    "array": Reader(_read_array),
}
