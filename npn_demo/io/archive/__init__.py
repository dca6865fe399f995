"""The one reader of arrays. It knows no task, and goes by a file's content, never by its extension."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ...core.files import AnyPath, check_file
from ...core.limits import MEASUREMENT_BYTES, PIXELS
from . import bart, folder, hdf5, matlab, nifti, numpy_files, plain, scanners
from .base import Archive, SeveralArrays, Stored, reading

__all__ = ["Archive", "SeveralArrays", "Stored", "existing", "format_of", "open_arrays", "reading"]

_FORMATS: dict[str, tuple[Callable[[Path, bytes], bool], Callable[[Archive], None]]] = {
    "foreign": (scanners.is_foreign, scanners.refuse),
    "folder": (folder.is_folder, folder.open_folder),
    "npy": (numpy_files.is_npy, numpy_files.open_npy),
    "torch": (numpy_files.is_torch, numpy_files.open_torch),
    "npz": (numpy_files.is_zip, numpy_files.open_npz),
    "matlab": (matlab.is_matlab, matlab.open_matlab),
    "hdf5": (hdf5.is_hdf5, hdf5.open_hdf5),
    "bart": (bart.is_bart, bart.open_bart),
    "nifti": (nifti.is_nifti, nifti.open_nifti),
    "siemens": (scanners.is_siemens, scanners.open_siemens),
    "tiff": (plain.is_tiff, plain.open_tiff),
    "text": (plain.is_text, plain.open_text),
    "picture": (lambda file, start: True, plain.open_picture),
}
"""The first test that a file and its first bytes pass decides."""
_READ_IN_PARTS = ("npy", "npz", "hdf5", "matlab", "bart", "siemens", "nifti", "tiff", "folder", "foreign")
_ANY_SIZE = 2**62


def existing(path: AnyPath) -> Path:
    """`path`, if it is a folder or a readable file of any size."""
    return Path(path) if Path(path).is_dir() else check_file(path, _ANY_SIZE)


def _start(file: Path) -> bytes:
    if file.is_dir():
        return b""
    with file.open("rb") as opened:
        return opened.read(4096)


def format_of(file: Path) -> str:
    start = _start(file)
    if start[128:132] == b"DICM":  # the 128 bytes before it may be anything, and are often a TIFF's
        return "picture"
    return next(name for name, (test, _) in _FORMATS.items() if test(file, start))


@contextmanager
def open_arrays(path: AnyPath, limit: int = MEASUREMENT_BYTES, most_pixels: int = PIXELS) -> Iterator[Archive]:
    """The file's arrays and texts. No more than `limit` bytes are read at once, and no picture over `most_pixels`.

    A `limit` below the usual one, as for a stranger's upload, seals the file: it then holds for the file and for all
    its arrays, unpacked, and no link to another file is followed.
    """
    file = existing(path)
    with ExitStack() as closing:
        with reading(file):
            archive = Archive(file, limit, closing, format_of(file), _start(file), most_pixels)
        if archive.is_sealed or archive.format not in _READ_IN_PARTS:
            check_file(file, limit)
        with reading(file):
            _FORMATS[archive.format][1](archive)
        yield archive
