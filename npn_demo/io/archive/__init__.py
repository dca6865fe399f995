"""The file formats: how each is recognised by its content, and which module reads it.

`open_arrays` gives any file as an `Archive` of arrays, and `decode_picture` gives a picture as a `Scan`. To add a
format, write a module beside this one (`bart.py` is a short example), and give it a line in `FORMATS`.
"""

import itertools
import pkgutil
import re
import struct
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from ...core.errors import InputError
from ...core.files import AnyPath, check_file
from ...core.limits import MEASUREMENT_BYTES, PIXELS, TRAINING_FILES
from ..axes import Picker
from ..scan import Scan
from .base import Archive, Stored, natural_order, reading, version_of  # noqa: F401

GZIP, ZIP = b"\x1f\x8b", (b"PK\x03\x04", b"PK\x05\x06")
FRAME_SUFFIXES = (".tif", ".tiff", ".png")
"""Those of a CT scan's projections, when each is a file in a folder."""
UNKNOWN = (
    "it is not in a known format. An image may be PNG, JPEG, TIFF, WebP, BMP, GIF, AVIF, HEIC, DICOM, NIfTI, NPY, HDF5 "
    "or MATLAB. A measurement may also be BART, Siemens, NPZ, PyTorch or CSV."
)
_BRUKER_DATA, _BRUKER_HEADERS = ("fid", "ser", "2dseq", "rawdata.job0"), ("acqp", "method", "visu_pars")
_NOT_READ = {
    "bruker": "it is a Bruker ParaVision scan, which is not read. Convert it with bruker_to_ismrmrd, or load it with "
    "brukerapi and save its k-space with numpy.save.",
    "ge": "it is a GE raw file (a P-file or a ScanArchive), which is not read. Convert it with ge_to_ismrmrd.",
    "mrc": "it is an MRC file, which is not read. Convert it with tifffile.imwrite('stack.tif', mrcfile.read(FILE)), "
    "and give a tilt series its .tlt file as the angles.",
}


class Format(NamedTuple):
    """One kind of file. Its functions are named as "module:function", so that a library loads only when needed."""

    name: str
    signature: bytes | tuple[bytes, ...] | Callable[[Path, bytes], object]
    """The bytes that such a file starts with, or a test of its path and its first 4,096 bytes."""
    open: str | None = "pictures:open_picture"
    """Enters the arrays of `archive.file` in an `Archive`, with `archive.hold` or `archive.add`."""
    in_parts: bool = False
    """Whether a part can be read alone, so that the file may be of any size."""
    decode: str = "pictures:decode"
    """For a picture: takes the file, a `Picker` and a limit on pixels, and returns a `stored_picture`."""


def is_dicom(start: bytes) -> bool:
    """Whether a file starts as DICOM. Old files have no preamble, and begin with a tag of group 2 or 8."""
    return start[128:132] == b"DICM" or (start[:2] in (b"\x08\x00", b"\x02\x00") and start[3:4] == b"\x00")


def _is_series(file: Path, start: bytes) -> bool:
    """Whether this is a folder that holds more DICOM files than TIFF and PNG frames."""
    return file.is_dir() and len(dicom_files(file)) > sum(f.suffix.lower() in FRAME_SUFFIXES for f in file.iterdir())


def _is_ge(file: Path, start: bytes) -> bool:
    return b"GE_MED_NMR" in start[:256] or bool(re.fullmatch(r"P\d{5}\.7|ScanArchive_.*\.h5", file.name))


def _is_bruker(file: Path, start: bytes) -> bool:
    if file.is_dir():
        return (file / "acqp").is_file()
    is_header = file.name in _BRUKER_HEADERS and file.with_name("acqp").is_file()
    return file.name in _BRUKER_DATA or is_header or start.startswith(b"##TITLE=Parameter List")


def _is_torch(file: Path, start: bytes) -> bool:
    is_old = start.startswith(b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46")
    return is_old or (start.startswith(b"PK") and b"/data.pkl" in start[:400])


def _is_matlab(file: Path, start: bytes) -> bool:
    return start.startswith(b"MATLAB") or start[124:128] in (b"\x00\x01IM", b"\x01\x00MI") or is_matlab_4(start)


def is_matlab_4(start: bytes) -> bool:
    """Whether a file starts with a plausible header and a variable's name. Version 4 has no signature."""
    for order, machine in (("<", 0), (">", 1000)) if len(start) > 22 else ():
        kind, rows, columns, imaginary, length = struct.unpack(f"{order}5I", start[:20])
        if 0 <= kind - machine < 53 and rows and columns and imaginary < 2 and 1 < length <= 64:
            name = start[20 : 20 + length]
            return name.endswith(b"\x00") and name[:-1].decode("latin-1").isidentifier()
    return False


def is_hdf5(file: Path, start: bytes) -> bool:
    return any(start.startswith(b"\x89HDF\r\n\x1a\n", offset) for offset in (0, 512, 1024, 2048))


def nifti_version(file: Path, start: bytes) -> int | None:
    try:
        header = zlib.decompressobj(wbits=31).decompress(start, 348) if start.startswith(GZIP) else start
    except zlib.error:
        return None
    return 1 if header[344:348] == b"n+1\x00" else 2 if header[4:8] == b"n+2\x00" else None


def has_siemens_directory(start: bytes) -> bool:
    """Whether a Siemens file begins with a list of up to 64 measurements, as it does from software version VD on."""
    if len(start) < 32:
        return False
    mark, count, first = struct.unpack("<2I8xQ", start[:24])
    return mark < 10_000 and 1 <= count <= 64 and first == 10_240


def _is_text(file: Path, start: bytes) -> bool:
    """Whether a file has a UTF-16 mark or no control bytes. A Netpbm picture may have none either."""
    is_netpbm = re.match(rb"P[1-7f]\s", start)
    return start[:2] in (b"\xff\xfe", b"\xfe\xff") or not (is_netpbm or re.search(rb"[\x00-\x08\x0e-\x1f]", start))


FORMATS = [
    Format("picture", lambda _, start: start[128:132] == b"DICM", decode="dicom:decode"),  # it may start like a TIFF
    Format("picture", _is_series),
    Format("mrc", lambda _, start: start[208:212] in (b"MAP ", b"MAP\x00") and b"\x00" in start[:16]),
    Format("ge", _is_ge),
    Format("bruker", _is_bruker),
    Format("folder", lambda file, _: file.is_dir(), "folder:open_folder", in_parts=True),
    Format("npy", b"\x93NUMPY", "numpy_files:open_npy", in_parts=True),
    Format("torch", _is_torch, "numpy_files:open_torch"),
    Format("npz", ZIP, "numpy_files:open_npz", in_parts=True),
    Format("matlab", _is_matlab, "matlab:open_matlab", in_parts=True),
    Format("hdf5", is_hdf5, "hdf5:open_hdf5", in_parts=True),
    Format("bart", b"# Dimensions", "bart:open_bart", in_parts=True),
    Format("bart", lambda file, _: file.suffix.lower() == ".cfl", "bart:open_bart", in_parts=True),
    Format("nifti", nifti_version, "nifti:open_nifti", in_parts=True, decode="nifti:decode"),
    # It holds readouts and no arrays: `modalities/mri/siemens.py` reads them.
    Format("siemens", lambda _, start: has_siemens_directory(start) or start[8:15] == b"Config\0", None, in_parts=True),
    Format("tiff", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "tiff:open_tiff", in_parts=True, decode="tiff:decode"),
]
"""The first format that a file matches decides. A file that matches none is read as a table or as a picture."""
_OTHERWISE = [
    Format("text", _is_text, "text:open_text"),
    Format("picture", lambda _, start: is_dicom(start), decode="dicom:decode"),
    Format("picture", b""),
]


def _start_of(file: Path) -> bytes:
    if file.is_dir():
        return b""
    with file.open("rb") as opened:
        return opened.read(4096)


def _recognise(file: Path) -> Format:
    start = _start_of(file)
    return next(
        each
        for each in (*FORMATS, *_OTHERWISE)
        if (each.signature(file, start) if callable(each.signature) else start.startswith(each.signature))
    )


def format_of(file: Path) -> str:
    """The name of a file's format."""
    return _recognise(file).name


def decode_picture(file: Path, pick: Picker | None = None, most: int = PIXELS) -> Scan:
    """A picture's stored values, (H, W, C). Raises Pillow's `UnidentifiedImageError` for an unknown format."""
    return pkgutil.resolve_name(f"{__name__}.{_recognise(file).decode}")(file, pick or Picker(), most)


@contextmanager
def open_arrays(path: AnyPath, limit: int = MEASUREMENT_BYTES, most_pixels: int = PIXELS) -> Iterator[Archive]:
    """Open a file's arrays and texts. At most `limit` bytes are read at once, and no picture over `most_pixels`.

    A `limit` below the default is for a file that is not trusted, such as a visitor's upload. It then applies to the
    whole file and to the sum of its unpacked arrays, and links to other files are not followed.
    """
    with reading(file := existing(path)):
        if (kind := _recognise(file)).name in _NOT_READ:
            raise InputError(_NOT_READ[kind.name])
    with ExitStack() as closing:
        archive = Archive(file, limit, closing, kind.name, _start_of(file), most_pixels)
        if archive.is_untrusted or not kind.in_parts:
            check_file(file, limit)
        if kind.open:
            enter = pkgutil.resolve_name(f"{__name__}.{kind.open}")
            with reading(file):
                enter(archive)
        yield archive


def existing(path: AnyPath) -> Path:
    """Return `path` if it is a folder or a readable file of any size."""
    return Path(path) if Path(path).is_dir() else check_file(path, 2**62)


def bart_pair(file: Path) -> tuple[Path, Path]:
    """The paths of the .cfl and the .hdr, given either."""
    other = ".hdr" if file.suffix.lower() == ".cfl" else ".cfl"
    partner = file.with_suffix(other.upper() if file.suffix.isupper() else other)
    return (file, partner) if other == ".hdr" else (partner, file)


def files_of(path: Path) -> list[Path]:
    """The files that make up an input: those in a folder, both of a BART pair, or the one file."""
    parts = files_in(path) if path.is_dir() else bart_pair(path) if path.suffix.lower() in (".cfl", ".hdr") else [path]
    return [file for file in parts if file.is_file()]


def files_in(folder: Path) -> list[Path]:
    """The files in a folder and one level down, in the order of the numbers in their names."""
    found = list(itertools.islice(itertools.chain(folder.glob("*"), folder.glob("*/*")), TRAINING_FILES + 1))
    if len(found) > TRAINING_FILES:
        raise InputError(f"{folder.name!r} holds more than the limit of {TRAINING_FILES:,} files.")
    shown = (file for file in found if not any(p.startswith((".", "__")) for p in file.relative_to(folder).parts))
    return sorted((file for file in shown if file.is_file()), key=lambda file: natural_order(file.as_posix()))


def dicom_files(folder: Path) -> list[Path]:
    """The DICOM files directly in a folder, which often have no ending."""
    entries = sorted(itertools.islice(folder.iterdir(), 2 * TRAINING_FILES), key=lambda file: natural_order(file.name))
    others = (file for file in entries if file.suffix.lower() not in FRAME_SUFFIXES and not file.name.startswith("."))
    return [file for file in others if file.is_file() and is_dicom(_start_of(file))]
