"""DICOM. Only pixels leave this module: no note or message quotes a header field."""

import warnings
import zlib
from pathlib import Path

import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.filereader import read_file_meta_info

from ..core.errors import InputError
from ..core.limits import MEGABYTE, PIXELS
from . import dicom_codecs
from .levels import Decoded, check_pixels, pick_slice

_MOST_INFLATED = 2 * PIXELS

dicom_codecs.register()


def read_dicom(file: Path, wanted: int | None, most: int = PIXELS) -> Decoded:
    try:
        with warnings.catch_warnings(action="ignore"):  # pydicom's warnings quote header values
            return _read(file, wanted, most)
    except InputError:
        raise
    except Exception:
        raise InputError(
            "this DICOM file may be damaged or cut short, or compressed in a way that is not read."
        ) from None


def _read(file: Path, wanted: int | None, most: int) -> Decoded:
    _check_inflated_size(file)
    data = pydicom.dcmread(file, force=True)
    if not any(name in data for name in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        raise InputError("this DICOM file holds no image. Choose one of the slices.")
    if "TransferSyntaxUID" not in data.file_meta:
        implicit = data.original_encoding[0]
        data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    check_pixels(int(data.Columns), int(data.Rows), most=most)
    index, notes = pick_slice(int(data.get("NumberOfFrames") or 1), wanted)
    values = pixels.pixel_array(data, index=index)
    if data.PhotometricInterpretation == "PALETTE COLOR":
        return Decoded(pixels.apply_color_lut(values, data), notes)
    if values.ndim == 3:
        return Decoded(values, notes)
    values = _rescale(values, data, index)
    is_ct = data.get("Modality") == "CT" and values.dtype != np.uint8
    return Decoded(values, notes, data.PhotometricInterpretation == "MONOCHROME1", is_hounsfield=is_ct)


def _rescale(values: np.ndarray, data: pydicom.Dataset, index: int) -> np.ndarray:
    """Enhanced multi-frame files keep the slope and intercept with each frame, or in a group for all."""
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
    """pydicom inflates a deflated file whole, before anything in it can be checked."""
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
