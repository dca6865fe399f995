"""Where a picture's pixels lie in the scanner."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Placement:
    """Of the picture that is shown, after any cropping that its header asks for."""

    spacing: tuple[float, float, float]
    """Millimetres from one row, one column and one slice to the next. The last is 0 if the file does not say."""
    affine: tuple[tuple[float, ...], ...] | None = None
    """4×4, from (row, column, slice), each from 0, to NIfTI's millimetres: right, front, head.

    It is exact for the slice that was read, and the same for all if they are parallel and evenly spaced.
    """

    @classmethod
    def of(cls, steps: np.ndarray, point: np.ndarray, index: np.ndarray) -> "Placement":
        """The columns of `steps` lead to the next row, column and slice, and the voxel at `index` lies at `point`."""
        affine = np.eye(4)
        affine[:3, :3], affine[:3, 3] = steps, point - steps @ index
        rows, columns, slices = np.linalg.norm(steps, axis=0).tolist()
        return cls((rows, columns, slices), tuple(map(tuple, affine.tolist())))
