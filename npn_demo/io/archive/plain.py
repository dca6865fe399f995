"""Files that hold one array with no name: TIFF stacks, pictures, and tables of numbers. It is called `data`."""

import math
import re
from pathlib import Path

import numpy as np
from PIL import UnidentifiedImageError

from ...core.errors import InputError
from ...core.files import check_file, read_text
from ...core.limits import FILE_BYTES
from ..pictures import decode_picture
from ..table import NoNumbers, read_matrix
from .base import DAMAGED, Archive, Index

_UNKNOWN = "it is not in a known format. Use HDF5, MATLAB, NPY, NPZ, BART, Siemens, PyTorch, NIfTI, CSV or a picture."
_UTF16 = (b"\xff\xfe", b"\xfe\xff")
TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
"""The signatures of TIFF and BigTIFF, in both byte orders."""


def is_text(file: Path, start: bytes) -> bool:
    """Text has a UTF-16 mark or no control bytes. A Netpbm picture may have none either."""
    is_netpbm = re.match(rb"P[1-7f]\s", start)
    return start[:2] in _UTF16 or not (is_netpbm or re.search(rb"[\x00-\x08\x0e-\x1f]", start))


def open_picture(archive: Archive) -> None:
    """Enter a picture as one plane: its brightness, over a black background."""
    try:
        decoded = decode_picture(check_file(archive.file, FILE_BYTES), None, archive.most_pixels)
    except UnidentifiedImageError:
        raise InputError(_UNKNOWN) from None
    values = decoded.y
    if values.shape[2] in (2, 4):
        plane, alpha = values[..., :-1].mean(axis=2, dtype=np.float32), values[..., -1].astype(np.float32)
        # Strokes on a transparent ground count, even black ones.
        return archive.hold("data", plane * alpha if (plane * alpha).any() or alpha.all() else alpha)
    plane = values[..., 0] if values.shape[2] == 1 else values.mean(axis=2, dtype=np.float32)
    return archive.hold("data", float(values.max()) - plane.astype(np.float32) if decoded.inverted else plane)


def open_tiff(archive: Archive) -> None:
    """(pages, H, W), or (H, W) for one page. A single page in colour is read as a picture."""
    import tifffile

    tiff = archive.closing.enter_context(tifffile.TiffFile(archive.file))
    first = tiff.pages.first
    archive.check_size(first.nbytes)
    pages = [page for page in tiff.pages if page.shape == first.shape]
    if max(np.add(pages[-1].dataoffsets, pages[-1].databytecounts)) > tiff.filehandle.size:
        raise InputError(DAMAGED)
    if len(pages) > 1:

        def fetch(index: Index) -> np.ndarray:
            chosen = pages[index[0]]
            if isinstance(chosen, list):
                return np.stack([page.asarray()[index[1:]].copy() for page in chosen])
            return chosen.asarray()[index[1:]]

        archive.add("data", (len(pages), *first.shape), first.dtype, fetch)
    elif first.photometric == tifffile.PHOTOMETRIC.MINISBLACK and not any(first.extrasamples):
        series = tiff.series[0]  # ImageJ describes a large stack in its first page alone
        if series.dataoffset is None or series.ndim < 3:
            archive.check_size(series.nbytes)
            archive.add("data", series.shape, series.dtype, lambda index: series.asarray()[index])
        else:
            archive.hold("data", tifffile.memmap(archive.file, mode="r"))
    elif first.dtype is not None and first.dtype.kind in "fc":
        archive.add("data", first.shape, first.dtype, lambda index: first.asarray()[index])
    else:
        archive.check_size(math.prod(first.shape))
        open_picture(archive)


def open_text(archive: Archive) -> None:
    try:
        archive.hold("data", read_matrix(read_text(check_file(archive.file, FILE_BYTES))))
    except NoNumbers as error:
        is_a_table = archive.file.suffix.lower() in (".csv", ".tsv")
        raise InputError(f"{error} Give a table of numbers." if is_a_table else _UNKNOWN) from None
