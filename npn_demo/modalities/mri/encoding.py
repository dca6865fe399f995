"""What a scanner's header says about the grid of k-space, and about the image that is wanted from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ...io.placement import Placement

_SAME = 0.02
"""Headers round their lengths, so two that differ by less than this share are one."""


def positive(word: str) -> float:
    """The number in a header's field, or 0."""
    try:
        return number if 1e-6 < (number := float(word[:40])) < 1e6 else 0
    except ValueError:
        return 0


@dataclass(frozen=True)
class Encoding:
    """Each sequence runs along the readout, the phase encoding and the partitions. Zero stands for "not given"."""

    matrix: Sequence[int] = (0, 0, 0)
    shown_matrix: Sequence[int] = (0, 0, 0)
    extent: Sequence[float] = (0, 0, 0)
    """The field of view that was encoded, in millimetres."""
    shown_extent: Sequence[float] = (0, 0, 0)
    centres: Sequence[int] = (0, 0)
    """The line and the partition at the centre of k-space."""
    separate_calibration: bool = False

    def squared(self, grid: Sequence[int]) -> tuple[int, int]:
        """The grid, widened along its coarser axis until its pixels are square."""
        if not all(self.extent[:2]):
            return grid[0], grid[1]
        finest = min(extent / side for extent, side in zip(self.extent, grid[:2], strict=False))
        rows, columns = (_near(extent / finest, side) for extent, side in zip(self.extent, grid[:2], strict=False))
        return rows, columns

    def kept(self, grid: Sequence[int]) -> tuple[int, int] | None:
        """How many pixels of this grid's image lie in the field of view that is wanted."""
        rows, columns = (
            min(side, _near(side * shown / extent, pixels) if shown and extent else pixels)
            for side, shown, extent, pixels in zip(
                grid, self.shown_extent, self.extent, self.shown_matrix, strict=False
            )
        )
        return (rows, columns) if min(rows, columns) > 1 else None

    def unplaced(self, grid: Sequence[int]) -> Placement | None:
        """The voxel's size alone."""
        if not all(self.extent[:2]):
            return None
        return Placement((self.extent[0] / grid[0], self.extent[1] / grid[1], self.extent[2] / max(self.matrix[2], 1)))


def _near(length: float, usual: int) -> int:
    return usual if math.isclose(length, usual, rel_tol=_SAME) else round(length)
