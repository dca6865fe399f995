"""Scanners' own formats: Siemens', which is read as a list of readouts, and those that are only recognised."""

import re
import struct
from pathlib import Path

from ...core.errors import InputError
from .base import Archive

_BRUKER_NAMES = ("fid", "ser", "2dseq", "rawdata.job0", "acqp", "method", "visu_pars")
_FOREIGN = {
    "Bruker": "it is a Bruker ParaVision scan, which is not read. Convert it with bruker_to_ismrmrd, or load it with "
    "brukerapi and save its k-space with numpy.save.",
    "GE": "it is a GE raw file (a P-file or a ScanArchive), which is not read. Convert it with ge_to_ismrmrd.",
    "MRC": "it is an MRC file, which is not read. Convert it with tifffile.imwrite('stack.tif', mrcfile.read(FILE)), "
    "and give a tilt series its .tlt file as the angles.",
}


def has_a_directory(start: bytes) -> bool:
    """Whether a Siemens file begins with a list of up to 64 measurements, as it does from software version VD on."""
    if len(start) < 32:
        return False
    mark, count, first = struct.unpack("<2I8xQ", start[:24])
    return mark < 10_000 and 1 <= count <= 64 and first == 10_240


def is_siemens(file: Path, start: bytes) -> bool:
    return has_a_directory(start) or start[8:15] == b"Config\x00"


def _maker(file: Path, start: bytes) -> str | None:
    """The key in `_FOREIGN` for this file, if any. Bruker's files and old P-files are known only by their names."""
    if start[208:212] in (b"MAP ", b"MAP\x00") and b"\x00" in start[:16]:
        return "MRC"
    if b"GE_MED_NMR" in start[:256] or re.fullmatch(r"P\d{5}\.7|ScanArchive_.*\.h5", file.name):
        return "GE"
    folder = file if file.is_dir() else file.parent
    is_bare = not file.is_dir() and file.name in _BRUKER_NAMES[:4]
    in_a_scan = (file.is_dir() or file.name in _BRUKER_NAMES) and (folder / "acqp").is_file()
    return "Bruker" if is_bare or in_a_scan or start.startswith(b"##TITLE=Parameter List") else None


def is_foreign(file: Path, start: bytes) -> bool:
    return _maker(file, start) is not None


def refuse(archive: Archive) -> None:
    """Name the format, and say how to convert it."""
    raise InputError(_FOREIGN[_maker(archive.file, archive.start) or ""])
