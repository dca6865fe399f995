"""DICOM. Only pixels and geometry are shown: no note or message quotes a header field, which may name the patient.

The module is also a pydicom plugin for the JPEG variants that Pillow lacks: lossless, 12-bit and JPEG-LS.
"""

import contextlib
import hashlib
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.filereader import read_file_meta_info
from pydicom.pixels import get_decoder

from ..core.errors import InputError
from ..core.files import check_file
from ..core.limits import FILE_BYTES, MEGABYTE, PIXELS, TRAINING_FILES
from .axes import Picker
from .frames import Series, frames_of, holder
from .levels import check_pixels, stored_picture
from .placement import Placement
from .scan import Scan

_MOST_INFLATED = 2 * PIXELS
"""In bytes: the largest image that is allowed, at 16 bits."""
_JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
DECODER_DEPENDENCIES = dict.fromkeys((*_JPEG, *_JPEG_LS), ("imagecodecs",))


def read_dicom(file: Path, pick: Picker, most: int) -> Scan:
    """One frame of a DICOM file."""
    with without_header_text():
        data = pick.once("dataset", lambda: dataset_of(file, most))
        frame, placement = pick.once("series", lambda: Series.of([*frames_of(file, data)], data)).take(pick)
        return picture_of(data, frame.index, placement)


@contextlib.contextmanager
def without_header_text() -> Iterator[None]:
    """pydicom's warnings and errors quote header values."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(
            "this DICOM file may be damaged or cut short, or compressed in a way that is not read."
        ) from None


def header_of(file: Path, with_pixels: bool = False) -> pydicom.Dataset:
    _check_inflated_size(file)
    data = pydicom.dcmread(file, force=True, stop_before_pixels=not with_pixels)
    if int(data.get("NumberOfFrames") or 1) > TRAINING_FILES:
        raise InputError(f"it holds more than the limit of {TRAINING_FILES:,} frames.")
    return data


def dataset_of(file: Path, most: int) -> pydicom.Dataset:
    data = header_of(file, with_pixels=True)
    if not any(name in data for name in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        raise InputError("this DICOM file holds no image. Choose one of the slices.")
    if "TransferSyntaxUID" not in data.file_meta:
        implicit = data.original_encoding[0]
        data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    check_pixels(int(data.Columns), int(data.Rows), most=most)
    return data


def picture_of(data: pydicom.Dataset, index: int, placement: Placement | None) -> Scan:
    values, names = pixels.pixel_array(data, index=index), (data.get("PatientID"), data.get("SeriesInstanceUID"))
    identity = tuple(hashlib.sha256(str(name).encode()).hexdigest() if name else "" for name in names)
    known: dict[str, Any] = {"placement": placement, "identity": identity}
    if data.PhotometricInterpretation == "PALETTE COLOR":
        return stored_picture(pixels.apply_color_lut(values, data), **known)
    if values.ndim == 3:
        return stored_picture(values, **known)
    values = _rescaled(values, holder(data, index, "PixelValueTransformationSequence"))
    if values.dtype != np.uint8:  # these are measurements, and no picture's levels
        known |= {"white": None, "units": "HU" if data.get("Modality") == "CT" else None}
    return stored_picture(values, inverted=data.PhotometricInterpretation == "MONOCHROME1", **known)


def _rescaled(values: np.ndarray, fields: pydicom.Dataset) -> np.ndarray:
    if fields.get("ModalityLUTSequence"):
        return pixels.apply_modality_lut(values, fields)
    slope, intercept = float(fields.get("RescaleSlope") or 1), float(fields.get("RescaleIntercept") or 0)
    return values if (slope, intercept) == (1, 0) else values.astype(np.float32) * slope + intercept


def _check_inflated_size(file: Path) -> None:
    """Refuse a deflated file that is too large. pydicom would inflate it whole before any check."""
    with file.open("rb") as opened:
        if opened.read(132)[128:] != b"DICM":
            return
    meta = read_file_meta_info(file)
    if meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian:
        inflater, rest, total = (
            zlib.decompressobj(-zlib.MAX_WBITS),
            check_file(file, FILE_BYTES).read_bytes()[144 + meta.FileMetaInformationGroupLength :],
            0,
        )
        while rest and not inflater.eof:
            total += len(inflater.decompress(rest, MEGABYTE))
            rest = inflater.unconsumed_tail
            if total > _MOST_INFLATED:
                raise InputError(f"it unpacks to more than the limit of {PIXELS // 10**6} megapixels.")


def is_available(syntax: str) -> bool:
    """Part of pydicom's interface for plugins, as are `decode_frame` and `DECODER_DEPENDENCIES`."""
    return syntax in DECODER_DEPENDENCIES


def decode_frame(source: bytes, runner: Any) -> bytes:
    import imagecodecs

    # With a buffer of the declared size, a stream that claims to be larger fails before it allocates.
    shape = (runner.rows, runner.columns) + ((runner.samples_per_pixel,) if runner.samples_per_pixel > 1 else ())
    buffer = np.empty(shape, np.uint8 if runner.bits_stored <= 8 else np.uint16)
    if runner.transfer_syntax in _JPEG_LS:
        values = imagecodecs.jpegls_decode(source, out=buffer)
    else:
        stored = "YCbCr" if "YBR" in runner.photometric_interpretation else "RGB" if len(shape) == 3 else None
        values = imagecodecs.jpeg8_decode(source, colorspace=stored, outcolorspace=stored, out=buffer)
    runner.set_option("planar_configuration", 0)
    return values.astype(f"<u{runner.bits_allocated // 8}").tobytes()


for _syntax in DECODER_DEPENDENCIES:
    get_decoder(_syntax).add_plugin("npn_demo", (__name__, "decode_frame"))
