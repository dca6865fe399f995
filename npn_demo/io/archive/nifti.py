"""NIfTI 1 and 2, compressed or not. The array is `data`, in the file's own axes, and `data@affine` places it, in mm."""

import gzip
import math
import zlib
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from .base import NUMERIC, Archive

GZIP = b"\x1f\x8b"


def _version(start: bytes) -> int | None:
    try:
        header = zlib.decompressobj(wbits=31).decompress(start, 348) if start.startswith(GZIP) else start
    except zlib.error:
        return None
    return 1 if header[344:348] == b"n+1\x00" else 2 if header[4:8] == b"n+2\x00" else None


def is_nifti(file: Path, start: bytes) -> bool:
    return _version(start) is not None


def open_nifti(archive: Archive) -> None:
    import nibabel

    raw = archive.closing.enter_context(archive.file.open("rb"))
    stream = archive.closing.enter_context(gzip.GzipFile(fileobj=raw)) if archive.start.startswith(GZIP) else raw
    kind = nibabel.Nifti1Image if _version(archive.start) == 1 else nibabel.Nifti2Image
    image = kind.from_stream(stream)
    dtype, proxy = image.get_data_dtype(), image.dataobj
    if dtype.kind not in NUMERIC:
        raise InputError("it holds colours. Save it as one channel of numbers.")
    archive.check_whole(math.prod(image.shape) * dtype.itemsize)
    scaled = (proxy.slope, proxy.inter) != (1, 0)
    archive.add("data", image.shape, np.result_type(dtype, np.float32) if scaled else dtype, proxy.__getitem__)
    header, (length, time) = image.header, image.header.get_xyzt_units()
    unit, tick = {"meter": 1e3, "micron": 1e-3}.get(length, 1), {"sec": 1, "msec": 1e-3, "usec": 1e-6}.get(time, 0)
    archive.hold("data@space", header.get_value_label("sform_code" if header["sform_code"] else "qform_code"))
    archive.hold("data@seconds", tick * float(header["pixdim"][4]))
    archive.hold("data@affine", np.diag([unit, unit, unit, 1]) @ image.affine)
