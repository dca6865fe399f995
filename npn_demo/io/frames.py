"""The frames of a DICOM file or of a folder's series, sorted into slices, echoes and repeats, with their places."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pydicom

from .axes import Picker
from .placement import Placement

_TO_NIFTI = np.array([-1, -1, 1])
"""DICOM's axes point left, back and to the head."""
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


def holder(data: pydicom.Dataset, index: int, group: str) -> pydicom.Dataset:
    """Where a frame's fields of one kind are. Enhanced files keep them with each frame, or in a shared group."""
    own = data.get("PerFrameFunctionalGroupsSequence") or []
    places = [*own[index : index + 1], *(data.get("SharedFunctionalGroupsSequence") or [])] if group else []
    return next((place[group].value[0] for place in places if place.get(group)), data)


def _numbers(data: pydicom.Dataset, index: int, name: str, group: str = "", count: int = 1) -> tuple[float, ...]:
    """A field's numbers, or none if it is absent or faulty: that costs the geometry, but not the image."""
    try:
        values = np.array(holder(data, index, group).get(name), float).reshape(count)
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


def frames_of(file: Path, data: pydicom.Dataset) -> Iterator[Frame]:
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


def _median_step(gaps: np.ndarray) -> np.ndarray:
    return gaps[np.argsort(np.linalg.norm(gaps, axis=1))[(len(gaps) - 1) // 2]]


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
        # Under a tilted gantry the step is not along the normal. The mean undoes rounding, unless a slice is missing.
        if len(gaps) and abs((usual := _median_step(gaps)) @ frame.normal) > _SAME_PLACE:
            step = gaps.mean(0) if np.abs(gaps - usual).max() < 0.5 * np.linalg.norm(usual) else usual
        down, across = frame.pixel[0] * np.array(frame.directions[3:]), frame.pixel[1] * np.array(frame.directions[:3])
        steps = _TO_NIFTI[:, None] * np.column_stack([down, across, step])
        return frame, Placement.of(steps, _TO_NIFTI * frame.position, np.array([0, 0, number]))
