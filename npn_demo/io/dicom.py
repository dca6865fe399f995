"""DICOM. Only pixels leave this module: no note or message quotes a header field, which may name the patient.

The module is also a pydicom plugin for the JPEG variants that Pillow lacks: lossless, 12-bit and JPEG-LS.
"""

import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.filereader import read_file_meta_info
from pydicom.pixels import get_decoder

from ..core.errors import InputError
from ..core.limits import MEGABYTE, PIXELS
from .axes import Picker
from .levels import check_pixels, stored_picture
from .scan import Scan

_MOST_INFLATED = 2 * PIXELS
"""In bytes: the largest image that is allowed, at 16 bits."""
_JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
DECODER_DEPENDENCIES = dict.fromkeys((*_JPEG, *_JPEG_LS), ("imagecodecs",))


def read_dicom(file: Path, pick: Picker, most: int) -> Scan:
    try:
        with warnings.catch_warnings(action="ignore"):  # pydicom's warnings quote header values
            return _read(file, pick, most)
    except InputError:
        raise
    except Exception:
        raise InputError(
            "this DICOM file may be damaged or cut short, or compressed in a way that is not read."
        ) from None


def _read(file: Path, pick: Picker, most: int) -> Scan:
    _check_inflated_size(file)
    data = pydicom.dcmread(file, force=True)
    if not any(name in data for name in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        raise InputError("this DICOM file holds no image. Choose one of the slices.")
    if "TransferSyntaxUID" not in data.file_meta:
        implicit = data.original_encoding[0]
        data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    check_pixels(int(data.Columns), int(data.Rows), most=most)
    index = pick.numbered("slice", int(data.get("NumberOfFrames") or 1))
    values = pixels.pixel_array(data, index=index)
    if data.PhotometricInterpretation == "PALETTE COLOR":
        return stored_picture(pixels.apply_color_lut(values, data))
    if values.ndim == 3:
        return stored_picture(values)
    values = _rescale(values, data, index)
    is_ct = data.get("Modality") == "CT" and values.dtype != np.uint8
    return stored_picture(
        values, inverted=data.PhotometricInterpretation == "MONOCHROME1", units="HU" if is_ct else None
    )


def _rescale(values: np.ndarray, data: pydicom.Dataset, index: int) -> np.ndarray:
    """Apply the slope and intercept. Enhanced multi-frame files keep them with each frame, or in a shared group."""
    groups = [*data.get("PerFrameFunctionalGroupsSequence", [])[index : index + 1]]
    groups += data.get("SharedFunctionalGroupsSequence", [])
    source = next(
        (g.PixelValueTransformationSequence[0] for g in groups if g.get("PixelValueTransformationSequence")), data
    )
    if source.get("ModalityLUTSequence"):
        return pixels.apply_modality_lut(values, source)
    slope, intercept = float(source.get("RescaleSlope") or 1), float(source.get("RescaleIntercept") or 0)
    return values if (slope, intercept) == (1, 0) else values.astype(np.float32) * slope + intercept


def _check_inflated_size(file: Path) -> None:
    """Refuse a deflated file that is too large. pydicom would inflate it whole before any check."""
    content = file.read_bytes()
    if content[128:132] != b"DICM":
        return
    meta = read_file_meta_info(file)
    if meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian:
        inflater, rest, total = (
            zlib.decompressobj(-zlib.MAX_WBITS),
            content[144 + meta.FileMetaInformationGroupLength :],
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
