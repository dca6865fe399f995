"""A scanner's list of readouts, each with its counters, and the grid that its header describes."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...core.notes import Note
from ...io.scan import Placement

_SAME = 0.02
"""Headers round their lengths, so two that differ by less than this share are one."""
SERIES = ("echo", "cardiac phase", "repetition", "set")
"""The counters, besides the slice's, that tell one image from another."""
HEAD = np.dtype(
    [(name, "?") for name in ("noise", "imaging", "calibration", "reversed")]
    + [(name, "i4") for name in ("line", "partition", "slice", "average", *SERIES, "coils", "samples", "centre")]
    + [("position", "f4", 3), ("directions", "f4", (3, 3))]
)
"""One readout's header. The directions are of the readout, the lines and the slices, in DICOM's left, back, head."""
MOST_READOUTS = 1_000_000
"""Bounds the memory and the time that listing a file takes."""


def positive(word: str) -> float:
    """The number in a header's field, or 0."""
    try:
        return number if 1e-6 < (number := float(word[:40])) < 1e6 else 0
    except ValueError:
        return 0


@dataclass(frozen=True)
class Encoding:
    """What a header says about the grid of k-space, and about the image that is wanted from it.

    Each sequence runs along the readout, the phase encoding and the partitions. Zero stands for "not given".
    """

    matrix: Sequence[int] = (0, 0, 0)
    shown_matrix: Sequence[int] = (0, 0, 0)
    extent: Sequence[float] = (0, 0, 0)
    """The field of view that was encoded, in millimetres."""
    shown_extent: Sequence[float] = (0, 0, 0)
    centres: Sequence[int] = (0, 0)
    """The line and the partition at the centre of k-space."""
    separate_calibration: bool = False
    assumes_forward_fft: bool = False
    """Whether the readouts' directions hold for an image made by the forward transform, as Siemens' do.

    The inverse transform, which is used here, mirrors that image along every encoded axis.
    """

    trajectory: str = "cartesian"
    """As ISMRMRD names it."""

    def squared(self, grid: Sequence[int]) -> tuple[int, int]:
        """The grid, widened along its coarser axis until its pixels are square."""
        if not all(self.extent[:2]):
            return grid[0], grid[1]
        finest = min(extent / side for extent, side in zip(self.extent, grid[:2], strict=False))
        rows, columns = (_near(extent / finest, side) for extent, side in zip(self.extent, grid[:2], strict=False))
        return rows, columns

    def shown(self, grid: Iterable[int]) -> np.ndarray:
        """Along each axis of this grid, how many pixels lie in the field of view that is wanted. The rest is margin."""
        sides = []
        for side, shown, extent, pixels in zip(grid, self.shown_extent, self.extent, self.shown_matrix, strict=False):
            wanted = _near(side * shown / extent, pixels) if shown and extent else pixels
            sides.append(wanted if 1 < wanted < side else side)
        return np.array(sides)

    def kept(self, grid: Sequence[int]) -> tuple[int, int] | None:
        """The rows and columns of `shown`, or None if the header names no field of view."""
        rows, columns = self.shown(grid).tolist()
        return (rows, columns) if any(self.shown_matrix[:2]) or any(self.shown_extent[:2]) else None

    def voxel(self, grid: Iterable[int]) -> np.ndarray:
        """A voxel's sides in millimetres, on a grid of three axes."""
        sizes = self.extent / (sides := np.fromiter(grid, int))
        if sides[2] == 1:
            # Siemens' converter multiplies a 2-D slice's encoded thickness by an oversampling that was never used.
            sizes[2] = self.shown_extent[2] or self.extent[2]
        return sizes

    def unplaced(self, grid: Sequence[int]) -> Placement | None:
        """A placement with the voxel's size and no position."""
        rows, columns, slices = self.voxel((*grid, max(self.matrix[2], 1))).tolist()
        return Placement((rows, columns, slices)) if rows and columns else None


def _near(length: float, usual: int) -> int:
    return usual if math.isclose(length, usual, rel_tol=_SAME) else round(length)


@dataclass(frozen=True)
class Readouts:
    """A file's readouts: their headers in memory, and their samples still in the file."""

    heads: np.ndarray
    """A `HEAD` for each."""
    fetch: Callable[[np.ndarray], Iterator[np.ndarray]]
    """The samples (coils, count) of the readouts with these rising numbers, in the order in which they were taken."""
    encoding: Encoding
    notes: tuple[Note, ...] = ()
    places: Callable[[np.ndarray], np.ndarray | None] | None = None
    """The trajectory (2 or 3, readouts, samples) of the readouts with these numbers, if the file holds one."""

    def samples(self, numbers: np.ndarray) -> Iterator[np.ndarray]:
        for is_reversed, values in zip(self.heads["reversed"][numbers], self.fetch(numbers), strict=True):
            yield values[:, ::-1] if is_reversed else values


def check_count(count: int) -> None:
    if count > MOST_READOUTS:
        raise InputError(f"it holds more than the limit of {MOST_READOUTS:,} readouts. Save one slice.")
