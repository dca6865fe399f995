"""The one reader of arrays. It knows no task, and goes by a file's content, never by its extension."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ...core.files import AnyPath, check_file
from ...core.limits import MEASUREMENT_BYTES
from . import bart, hdf5, matlab, nifti, numpy_files, plain
from .base import Archive, SeveralArrays, Stored, reading

__all__ = ["Archive", "SeveralArrays", "Stored", "format_of", "open_arrays", "reading"]

_FORMATS: dict[str, tuple[Callable[[Path, bytes], bool], Callable[[Archive], None]]] = {
    "npy": (numpy_files.is_npy, numpy_files.open_npy),
    "torch": (numpy_files.is_torch, numpy_files.open_torch),
    "npz": (numpy_files.is_zip, numpy_files.open_npz),
    "matlab": (matlab.is_matlab, matlab.open_matlab),
    "hdf5": (hdf5.is_hdf5, hdf5.open_hdf5),
    "bart": (bart.is_bart, bart.open_bart),
    "nifti": (nifti.is_nifti, nifti.open_nifti),
    "tiff": (plain.is_tiff, plain.open_tiff),
    "text": (plain.is_text, plain.open_text),
    "picture": (lambda file, start: True, plain.open_picture),
}
"""The first test that a file and its first bytes pass decides."""


def format_of(file: Path) -> str:
    with file.open("rb") as opened:
        start = opened.read(4096)
    return next(name for name, (test, _) in _FORMATS.items() if test(file, start))


@contextmanager
def open_arrays(path: AnyPath, limit: int = MEASUREMENT_BYTES) -> Iterator[Archive]:
    """The file's arrays and texts. Neither the file nor its arrays, unpacked, may exceed `limit` bytes."""
    file = check_file(path, limit)
    with ExitStack() as closing:
        with reading(file):
            archive = Archive(file, limit, closing, format_of(file))
            _FORMATS[archive.format][1](archive)
        yield archive
