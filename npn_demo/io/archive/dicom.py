"""DICOM files and folders, with their frames sorted into slices, echoes and repeats, and placed in space.

Only pixels and geometry are shown: no note or message quotes a header field, which may name the patient.
The module is also a pydicom plugin for the JPEG variants that Pillow lacks: lossless, 12-bit and JPEG-LS.
"""

import contextlib
import hashlib
import warnings
import zlib
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import imagecodecs
import numpy as np
import pydicom
from pydicom import pixels, uid
from pydicom.filereader import read_file_meta_info

from ...core.errors import InputError
from ...core.files import check_file
from ...core.limits import FILE_BYTES, MEGABYTE, PIXELS, TRAINING_FILES
from ..axes import Picker
from ..levels import check_pixels, stored_picture
from ..scan import TO_NIFTI, Placement, Scan
from . import dicom_files, reading

_MOST_INFLATED = 2 * PIXELS
"""In bytes: the largest image that is allowed, at 16 bits."""
_JPEG = (uid.JPEGLossless, uid.JPEGLosslessSV1, uid.JPEGExtended12Bit)
_JPEG_LS = (uid.JPEGLSLossless, uid.JPEGLSNearLossless)
DECODER_DEPENDENCIES = dict.fromkeys((*_JPEG, *_JPEG_LS), ("imagecodecs",))

_SERIES_FIELDS = ("PatientID", "StudyInstanceUID", "SeriesInstanceUID", "Rows", "Columns")
_SAME_PLACE = 0.01
"""In millimetres. Headers round their positions, usually to this or finer."""
_ORDER = (
    ("TemporalPositionIndex", "FrameContentSequence"),
    ("TemporalPositionIdentifier", ""),
    ("NominalCardiacTriggerDelayTime", "CardiacSynchronizationSequence"),
    ("TriggerTime", ""),
    ("AcquisitionNumber", ""),
    ("InstanceNumber", ""),
)
"""The fields that put repeats of one slice in order of time, the most telling first."""


def decode(file: Path, pick: Picker, most: int) -> Scan:
    """One frame of a DICOM file."""
    with _without_header_text():
        data = pick.once("dataset", lambda: _dataset_of(file, most))
        frame, placement = pick.once("series", lambda: Series.of([*_frames_of(file, data)], data)).take(pick)
        return _picture_of(data, frame.index, placement)


@contextlib.contextmanager
def _without_header_text() -> Iterator[None]:
    """Hide pydicom's warnings and errors, which quote header values."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception:
        raise InputError(
            "this DICOM file may be damaged or cut short, or compressed in a way that is not read."
        ) from None


def _header_of(file: Path, with_pixels: bool = False) -> pydicom.Dataset:
    _check_inflated_size(file)
    data = pydicom.dcmread(file, force=True, stop_before_pixels=not with_pixels)
    if int(data.get("NumberOfFrames") or 1) > TRAINING_FILES:
        raise InputError(f"it holds more than the limit of {TRAINING_FILES:,} frames.")
    return data


def _dataset_of(file: Path, most: int) -> pydicom.Dataset:
    data = _header_of(file, with_pixels=True)
    if not any(name in data for name in ("PixelData", "FloatPixelData", "DoubleFloatPixelData")):
        raise InputError("this DICOM file holds no image. Choose one of the slices.")
    if "TransferSyntaxUID" not in data.file_meta:
        implicit = data.original_encoding[0]
        data.file_meta.TransferSyntaxUID = uid.ImplicitVRLittleEndian if implicit else uid.ExplicitVRLittleEndian
    check_pixels(int(data.Columns), int(data.Rows), most=most)
    return data


def _picture_of(data: pydicom.Dataset, index: int, placement: Placement | None) -> Scan:
    values, names = pixels.pixel_array(data, index=index), (data.get("PatientID"), data.get("SeriesInstanceUID"))
    identity = tuple(hashlib.sha256(str(name).encode()).hexdigest() if name else "" for name in names)
    known: dict[str, Any] = {"placement": placement, "identity": identity}
    if data.PhotometricInterpretation == "PALETTE COLOR":
        return stored_picture(pixels.apply_color_lut(values, data), **known)
    if values.ndim == 3:
        return stored_picture(values, **known)
    fields = _holder(data, index, "PixelValueTransformationSequence")
    if fields.get("ModalityLUTSequence"):
        values = pixels.apply_modality_lut(values, fields)
    else:
        slope, intercept = float(fields.get("RescaleSlope") or 1), float(fields.get("RescaleIntercept") or 0)
        values = values if (slope, intercept) == (1, 0) else values.astype(np.float32) * slope + intercept
    if values.dtype != np.uint8:  # these are measurements, and no picture's levels
        known |= {"white": None, "units": "HU" if data.get("Modality") == "CT" else None}
    return stored_picture(values, inverted=data.PhotometricInterpretation == "MONOCHROME1", **known)


def _check_inflated_size(file: Path) -> None:
    """Refuse a deflated file that is too large. pydicom would inflate it whole before any check."""
    with file.open("rb") as opened:
        if opened.read(132)[128:] != b"DICM":
            return
    meta = read_file_meta_info(file)
    if meta.get("TransferSyntaxUID") == uid.DeflatedExplicitVRLittleEndian:
        rest = check_file(file, FILE_BYTES).read_bytes()[144 + meta.FileMetaInformationGroupLength :]
        inflater, total = zlib.decompressobj(-zlib.MAX_WBITS), 0
        while rest and not inflater.eof:
            total += len(inflater.decompress(rest, MEGABYTE))
            rest = inflater.unconsumed_tail
            if total > _MOST_INFLATED:
                raise InputError(f"it unpacks to more than the limit of {PIXELS // 10**6} megapixels.")


def read_series(folder: Path, pick: Picker, member: str | None = None) -> Scan:
    """One frame of the DICOM series in a folder. Of several series, it is the one with the file named `member`."""
    frame, placement = pick.once("series", lambda: _series(folder, member)).take(pick)
    with reading(frame.file), _without_header_text():
        return _picture_of(_dataset_of(check_file(frame.file, FILE_BYTES), PIXELS), frame.index, placement)


def series_in(folder: Path) -> list[list[Path]]:
    """A folder's DICOM files, grouped into series. A file that belongs to none is a group of its own."""
    groups: dict[Hashable, list[Path]] = defaultdict(list)
    for file in dicom_files(folder):
        key: Hashable = file
        with contextlib.suppress(InputError), _without_header_text():
            data = _header_of(file)
            frame = next(_frames_of(file, data))
            if "Rows" in data and (data.get("SeriesInstanceUID") or frame.position):
                # A survey in three planes is one series, but no volume.
                key = (*(str(data.get(name)) for name in _SERIES_FIELDS), *np.round(np.add(frame.directions, 1e-3), 2))
        groups[key].append(file)
    return [*groups.values()]


def _has_image(file: Path) -> bool:
    """Whether a file is no index or report. One with a damaged header counts, so that no slice is lost unnoticed."""
    with contextlib.suppress(InputError), _without_header_text():
        data = _header_of(file)
        return "Rows" in data or not ("SOPInstanceUID" in data or "DirectoryRecordSequence" in data)
    return True


def _series(folder: Path, member: str | None) -> "Series":
    groups = series_in(folder)
    if not groups:
        raise InputError("it is a folder with no DICOM series in it. Give one file.")
    wanted = [group for group in groups if member in (file.name for file in group)] if member else groups
    if not member and len(groups) > 1:  # an index or a report may lie beside the images
        wanted = [group for group in groups if len(group) > 1 or _has_image(group[0])]
    if len(wanted) != 1:
        firsts = ", ".join(f"{group[0].name!r} ({len(group)} in all)" for group in groups[:8])
        raise InputError(f"it holds {len(groups)} DICOM series, so name a file of one (--array): {firsts}.")
    with _without_header_text():
        frames = [frame for file in wanted[0] for frame in _frames_of(file, _header_of(file))]
        series = Series.of(frames, _header_of(wanted[0][0]))
    if series.is_ragged:
        raise InputError("its slices have different numbers of images. Look for a missing or a repeated file.")
    return series


def _holder(data: pydicom.Dataset, index: int, group: str) -> pydicom.Dataset:
    """Where a frame's fields of one kind are. Enhanced files keep them with each frame, or in a shared group."""
    own = data.get("PerFrameFunctionalGroupsSequence") or []
    places = [*own[index : index + 1], *(data.get("SharedFunctionalGroupsSequence") or [])] if group else []
    return next((place[group].value[0] for place in places if place.get(group)), data)


def _numbers(data: pydicom.Dataset, index: int, name: str, group: str = "", count: int = 1) -> tuple[float, ...]:
    """A field's numbers, or none if it is absent or faulty: that costs the geometry, but not the image."""
    try:
        values = np.array(_holder(data, index, group).get(name), float).reshape(count)
    except (TypeError, ValueError):
        return ()
    return tuple(values.tolist()) if np.isfinite(values).all() else ()


@dataclass(frozen=True)
class Frame:
    """One image of a DICOM file. A field that the file does not give is empty, or 0."""

    file: Path
    index: int
    pixel: tuple[float, ...]
    """Millimetres from one row, and from one column, to the next."""
    thickness: float
    directions: tuple[float, ...]
    """Three numbers along a row, and then three down a column."""
    position: tuple[float, ...]
    """Of the first pixel."""
    echo: tuple[float, ...]
    order: tuple[tuple[float, ...], ...]

    @property
    def normal(self) -> np.ndarray:
        return np.cross(self.directions[:3], self.directions[3:])


def _frames_of(file: Path, data: pydicom.Dataset) -> Iterator[Frame]:
    count = int(data.get("NumberOfFrames") or 1)
    offsets = _numbers(data, 0, "GridFrameOffsetVector", count=count)
    for index in range(count):

        def field(name: str, group: str = "", count: int = 1, index: int = index) -> tuple[float, ...]:
            return _numbers(data, index, name, group, count)

        pixel = field("PixelSpacing", "PixelMeasuresSequence", 2) or field("ImagerPixelSpacing", count=2)
        steps = [field(name, "PixelMeasuresSequence") for name in ("SpacingBetweenSlices", "SliceThickness")]
        frame = Frame(
            file,
            index,
            pixel if min(pixel, default=0) > 0 else (),
            next((abs(step[0]) for step in steps if any(step)), 0),
            field("ImageOrientationPatient", "PlaneOrientationSequence", 6),
            field("ImagePositionPatient", "PlanePositionSequence", 3),
            field("EffectiveEchoTime", "MREchoSequence") or field("EchoTime") or field("EchoNumbers"),
            tuple(field(*names) for names in _ORDER),
        )
        if not (frame.position and frame.directions and abs(np.linalg.norm(frame.normal) - 1) < 0.01):
            frame = replace(frame, position=(), directions=())
        elif offsets:
            frame = replace(frame, position=tuple(frame.position + (offsets[index] - offsets[0]) * frame.normal))
        elif count > 1 and "PerFrameFunctionalGroupsSequence" not in data and not _is_film(data):
            frame = replace(frame, position=(), directions=())  # the position is only the first frame's
        yield frame


def _is_film(data: pydicom.Dataset) -> bool:
    return "FrameTime" in data or "FrameTimeVector" in data


@dataclass(frozen=True)
class Series:
    """Frames on their axes."""

    grid: np.ndarray
    """`Frame`s, as (slices, echoes, repeats)."""
    is_ragged: bool = False
    """Whether the slices hold different numbers of frames. They are then one list, in their order in space."""

    @classmethod
    def of(cls, frames: Sequence[Frame], first: pydicom.Dataset) -> "Series":
        frames = sorted(frames, key=lambda frame: frame.order)
        listed = np.array(frames, object)
        if not all(f.position and np.allclose(f.directions, frames[0].directions, atol=1e-3) for f in frames):
            return cls(listed.reshape((1, 1, -1) if _is_film(first) else (-1, 1, 1)))
        heights = np.array([frame.position for frame in frames]) @ frames[0].normal
        rising = np.sort(heights)
        slices = np.searchsorted(rising[1:][np.diff(rising) > _SAME_PLACE], heights, side="right")
        # Echo times that differ from slice to slice are no axis.
        for echoes in ([frame.echo for frame in frames], [()] * len(frames)):
            cells: dict[Any, list[Frame]] = defaultdict(list)
            for frame, *cell in zip(frames, slices.tolist(), echoes, strict=True):
                cells[tuple(cell)].append(frame)
            shape = (slices.max() + 1, len(set(echoes)))
            if len(cells) == shape[0] * shape[1] and len({len(cell) for cell in cells.values()}) == 1:
                return cls(np.array([cells[key] for key in sorted(cells)], object).reshape(*shape, -1))
        return cls(listed[np.argsort(slices, kind="stable")].reshape(-1, 1, 1), is_ragged=True)

    def take(self, pick: Picker) -> tuple[Frame, Placement | None]:
        """The frame that `pick` chooses, and where it lies."""
        number, echo, repeat = pick.among([*zip(("slice", "echo", "frame"), self.grid.shape, strict=True)])
        frame = self.grid[number, echo, repeat]
        if not frame.pixel:
            return frame, None
        if not frame.position:
            return frame, Placement((frame.pixel[0], frame.pixel[1], frame.thickness))
        step = frame.normal * (frame.thickness or 1)
        gaps = np.diff([each.position for each in self.grid[:, echo, repeat] if each.position], axis=0)
        usual = gaps[np.argsort(np.linalg.norm(gaps, axis=1))[(len(gaps) - 1) // 2]] if len(gaps) else np.zeros(3)
        # Under a tilted gantry the step is not along the normal. The mean undoes rounding, unless a slice is missing.
        if abs(usual @ frame.normal) > _SAME_PLACE:
            step = gaps.mean(0) if np.abs(gaps - usual).max() < 0.5 * np.linalg.norm(usual) else usual
        down, across = frame.pixel[0] * np.array(frame.directions[3:]), frame.pixel[1] * np.array(frame.directions[:3])
        steps = TO_NIFTI[:, None] * np.column_stack([down, across, step])
        return frame, Placement.of(steps, TO_NIFTI * frame.position, np.array([0, 0, number]))


def is_available(syntax: str) -> bool:
    """Whether this plugin decodes `syntax`. pydicom asks for it, `decode_frame` and `DECODER_DEPENDENCIES`."""
    return syntax in DECODER_DEPENDENCIES


def decode_frame(source: bytes, runner: Any) -> bytes:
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
    pixels.get_decoder(_syntax).add_plugin("npn_demo", (__name__, "decode_frame"))
