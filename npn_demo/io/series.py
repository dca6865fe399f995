"""A folder of DICOM files as one scan for each series."""

import contextlib
from collections import defaultdict
from collections.abc import Hashable
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.files import check_file
from ..core.limits import FILE_BYTES, PIXELS
from .archive import dicom_files, reading
from .axes import Picker
from .dicom import dataset_of, header_of, picture_of, without_header_text
from .frames import Series, frames_of
from .scan import Scan

_SERIES_FIELDS = ("PatientID", "StudyInstanceUID", "SeriesInstanceUID", "Rows", "Columns")


def read_series(folder: Path, pick: Picker, member: str | None = None) -> Scan:
    """One frame of the DICOM series in a folder. Of several series, it is the one with the file named `member`."""
    frame, placement = pick.once("series", lambda: _series(folder, member)).take(pick)
    with reading(frame.file), without_header_text():
        return picture_of(dataset_of(check_file(frame.file, FILE_BYTES), PIXELS), frame.index, placement)


def series_in(folder: Path) -> list[list[Path]]:
    """A folder's DICOM files, grouped into series. A file that belongs to none is a group of its own."""
    groups: dict[Hashable, list[Path]] = defaultdict(list)
    for file in dicom_files(folder):
        key: Hashable = file
        with contextlib.suppress(InputError), without_header_text():
            data = header_of(file)
            frame = next(frames_of(file, data))
            if "Rows" in data and (data.get("SeriesInstanceUID") or frame.position):
                # A survey in three planes is one series, but no volume.
                key = (*(str(data.get(name)) for name in _SERIES_FIELDS), *np.round(np.add(frame.directions, 1e-3), 2))
        groups[key].append(file)
    return [*groups.values()]


def _series(folder: Path, member: str | None) -> Series:
    groups = series_in(folder)
    if not groups:
        raise InputError("it is a folder with no DICOM series in it. Give one file.")
    wanted = [group for group in groups if member in (file.name for file in group)] if member else groups
    if not member and len(groups) > 1:  # an index or a report may lie beside the images
        wanted = [group for group in groups if len(group) > 1 or _has_image(group[0])]
    if len(wanted) != 1:
        firsts = ", ".join(f"{group[0].name!r} ({len(group)} in all)" for group in groups[:8])
        raise InputError(f"it holds {len(groups)} DICOM series, so name a file of one (--array): {firsts}.")
    with without_header_text():
        frames = [frame for file in wanted[0] for frame in frames_of(file, header_of(file))]
        series = Series.of(frames, header_of(wanted[0][0]))
    if series.is_ragged:
        raise InputError("its slices have different numbers of images. Look for a missing or a repeated file.")
    return series


def _has_image(file: Path) -> bool:
    """A file whose header is damaged counts as an image, so that no slice goes missing unnoticed."""
    with contextlib.suppress(InputError), without_header_text():
        return "Rows" in (data := header_of(file)) or not (
            "SOPInstanceUID" in data or "DirectoryRecordSequence" in data
        )
    return True
