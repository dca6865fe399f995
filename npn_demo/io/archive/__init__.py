"""Files of arrays, in any format: `open_arrays` gives an `Archive`, whose arrays are read in parts when indexed.

A file is known by its content, not by its extension. To add a format, write a module with a function that fills an
`Archive` (`bart.py` is a short example), and give it a line in `FORMATS`.
"""

# ruff: noqa: F401
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from ...core.files import AnyPath, check_file
from ...core.limits import MEASUREMENT_BYTES, PIXELS
from . import bart, folder, hdf5, matlab, nifti, numpy_files, plain, scanners
from .bart import pair
from .base import DAMAGED, PICKLED, Archive, SeveralArrays, Stored, natural_order, reading, version_of
from .folder import angle_file, dicom_files, files_in
from .scanners import has_a_directory


class Format(NamedTuple):
    """How to recognise and open one kind of file."""

    name: str
    signature: bytes | tuple[bytes, ...] | Callable[[Path, bytes], bool]
    """The bytes that such a file starts with, or a test of its path and its first 4,096 bytes."""
    open: Callable[[Archive], None]
    """Enters the arrays of `archive.file`, with `archive.hold` or `archive.add`."""
    in_parts: bool = False
    """Whether a part can be read alone, so that the file may be of any size."""


FORMATS = [
    Format("picture", lambda _, start: start[128:132] == b"DICM", plain.open_picture),  # it may start like a TIFF
    Format("picture", folder.is_series, plain.open_picture),
    Format("foreign", scanners.is_foreign, scanners.refuse, in_parts=True),
    Format("folder", lambda file, _: file.is_dir(), folder.open_folder, in_parts=True),
    Format("npy", b"\x93NUMPY", numpy_files.open_npy, in_parts=True),
    Format("torch", numpy_files.is_torch, numpy_files.open_torch),
    Format("npz", (b"PK\x03\x04", b"PK\x05\x06"), numpy_files.open_npz, in_parts=True),
    Format("matlab", matlab.is_matlab, matlab.open_matlab, in_parts=True),
    Format("hdf5", hdf5.is_hdf5, hdf5.open_hdf5, in_parts=True),
    Format("bart", bart.is_bart, bart.open_bart, in_parts=True),
    Format("nifti", nifti.is_nifti, nifti.open_nifti, in_parts=True),
    Format("siemens", scanners.is_siemens, lambda _: None, in_parts=True),  # it holds readouts, and no arrays
    Format("tiff", plain.TIFF, plain.open_tiff, in_parts=True),
]
"""The first format that a file matches decides. A file that matches none is read as a table or as a picture."""
_OTHERWISE = [Format("text", plain.is_text, plain.open_text), Format("picture", b"", plain.open_picture)]
_ANY_SIZE = 2**62


def existing(path: AnyPath) -> Path:
    """Return `path` if it is a folder or a readable file of any size."""
    return Path(path) if Path(path).is_dir() else check_file(path, _ANY_SIZE)


def files_of(path: Path) -> list[Path]:
    """The files that make up an input: those in a folder, both of a BART pair, or the one file."""
    parts = files_in(path) if path.is_dir() else pair(path) if path.suffix.lower() in (".cfl", ".hdr") else [path]
    return [file for file in parts if file.is_file()]


def format_of(file: Path) -> str:
    """The name of a file's format."""
    return _recognise(file)[0].name


def _recognise(file: Path) -> tuple[Format, bytes]:
    start = b""
    if not file.is_dir():
        with file.open("rb") as opened:
            start = opened.read(4096)
    return next(
        (each, start)
        for each in (*FORMATS, *_OTHERWISE)
        if (each.signature(file, start) if callable(each.signature) else start.startswith(each.signature))
    )


@contextmanager
def open_arrays(path: AnyPath, limit: int = MEASUREMENT_BYTES, most_pixels: int = PIXELS) -> Iterator[Archive]:
    """Open a file's arrays and texts. At most `limit` bytes are read at once, and no picture over `most_pixels`.

    A `limit` below the default is for a file that is not trusted, such as a visitor's upload. It then applies to the
    whole file and to the sum of its unpacked arrays, and links to other files are not followed.
    """
    file = existing(path)
    with ExitStack() as closing:
        with reading(file):
            kind, start = _recognise(file)
        archive = Archive(file, limit, closing, kind.name, start, most_pixels)
        if archive.is_untrusted or not kind.in_parts:
            check_file(file, limit)
        with reading(file):
            kind.open(archive)
        yield archive
