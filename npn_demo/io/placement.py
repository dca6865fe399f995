"""Where an image's pixels lie in space, and how that changes when it is cropped or enlarged."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Placement:
    """Where the pixels lie, after any cropping that the file's header asks for."""

    spacing: tuple[float, float, float]
    """Millimetres from one row, one column and one slice to the next. The last is 0 if the file does not say."""
    affine: tuple[tuple[float, ...], ...] | None = None
    """4×4, from (row, column, slice), each from 0, to NIfTI's millimetres: right, front, head.

    It is exact for the slice that was read, and the same for all if they are parallel and evenly spaced.
    """
    space: str = "scanner"
    """NIfTI's name for the affine's coordinates, such as "mni". With "unknown", its directions mean nothing."""
    stored_axes: tuple[tuple[int, int], ...] | None = None
    """For a NIfTI file: the axis along which it stores the rows, the columns and the slices, each with 1 or −1."""
    unit: tuple[str, float] = ("mm", 1.0)
    """For a TIFF file: the unit in which it states lengths, and that unit in millimetres."""
    seconds: float = 0
    """From one frame or volume to the next, or 0 if the file does not say."""

    @classmethod
    def of(cls, steps: np.ndarray, point: np.ndarray, index: np.ndarray) -> "Placement":
        """The columns of `steps` lead to the next row, column and slice, and the voxel at `index` lies at `point`."""
        affine = np.eye(4)
        affine[:3, :3], affine[:3, 3] = steps, point - steps @ index
        rows, columns, slices = np.linalg.norm(steps, axis=0).tolist()
        return cls((rows, columns, slices), tuple(map(tuple, affine.tolist())))

    def regridded(self, first: ArrayLike = 0, step: ArrayLike = 1) -> "Placement":
        """The placement of a grid that starts at this one's (row, column, slice) `first`, and moves by `step`."""
        change = np.eye(4)
        change[:3, 3], change[[0, 1, 2], [0, 1, 2]] = first, step
        rows, columns, slices = np.multiply(self.spacing, step).tolist()
        affine = self.affine and tuple(map(tuple, (np.array(self.affine) @ change).tolist()))
        return replace(self, spacing=(rows, columns, slices), affine=affine)

    def enlarged(self, factor: ArrayLike) -> "Placement":
        """The placement of the same picture with `factor` times as many rows and columns. It may be one for each."""
        step = np.append(1 / np.broadcast_to(factor, 2), 1)
        return self.regridded((step - 1) / 2, step)
