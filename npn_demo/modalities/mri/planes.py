"""Planes of k-space as NumPy arrays: the limits on their size, reading them from a file, and their transforms."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...io.archive import Stored
from ...io.levels import is_kspace

AXES = ("coil", "row", "column")
"""Those of an MRI `Scan`. The readout runs down the rows, if the file says where it is."""
PLANE = (-2, -1)
SIDES = (32, 1024)
MOST_RECEIVERS = 64
Values = Stored | np.ndarray
Positions = dict[int, int | slice]


def not_modelled(what: str) -> InputError:
    """The error for a kind of scan that has no model here. `what` completes "This scan is"."""
    return InputError(
        f"This scan is {what}, and only Cartesian, radial and spiral k-space, one slice at a time, is modelled. "
        "Convert it first, as with the scanner's own corrections, or give its operator to npn.define_task."
    )


def check_grid(coils: int, height: int, width: int) -> None:
    if not SIDES[0] <= min(height, width) <= max(height, width) <= SIDES[1]:
        raise InputError(f"k-space is {height}×{width}; each side must lie between {SIDES[0]} and {SIDES[1]:,}.")
    if coils > MOST_RECEIVERS:
        raise InputError(f"This k-space has {coils} coils, over the limit of {MOST_RECEIVERS}. Compress them first.")


def check_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise InputError("The k-space holds NaN or infinite values. Replace them with numbers.")


def pair_axis(array: Values) -> int | None:
    """The axis of a real array that holds real and imaginary parts: the last, or else the first of length two."""
    twos = [axis for axis, side in enumerate(array.shape) if side == 2]
    if array.dtype.kind == "c" or not twos:
        return None
    return twos[-1] if math.prod(array.shape[twos[-1] :]) == 2 else twos[0]


@dataclass(frozen=True)
class Planes:
    """Reads parts of an array as complex numbers. `pair` is its axis of real and imaginary parts, if it has one."""

    array: Values
    pair: int | None

    def __call__(self, kept: Sequence[int], at: Positions) -> np.ndarray:
        """Complex values with the axes `kept`, in that order. Any other axis is read where `at` says, or at 0."""
        axes = [*kept] if self.pair is None else [self.pair, *kept]
        index = tuple(at.get(axis, slice(None) if axis in axes else 0) for axis in range(self.array.ndim))
        values = np.transpose(self.array[index], [sorted(axes).index(axis) for axis in axes])
        check_finite(values)
        return values if self.pair is None else values[0] + np.complex64(1j) * values[1]


def to_images(kspace: np.ndarray, axes: tuple[int, ...] = PLANE) -> np.ndarray:
    """The centred, orthonormal inverse transform."""
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def to_kspace(images: np.ndarray, axes: tuple[int, ...] = PLANE) -> np.ndarray:
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


def slice_weights(count: int, position: int) -> np.ndarray:
    """One row of the centred inverse transform: a sum with these weights gives one slice of a 3-D scan."""
    turns = (np.arange(count) - count // 2) * (position - count // 2) / count
    return (np.exp(2j * np.pi * turns) / count**0.5).astype(np.complex64)


def normalised(values: np.ndarray) -> np.ndarray:
    return values / (np.abs(values).max() or 1)


def combined(values: np.ndarray) -> np.ndarray:
    """The root sum of squares over the first axis, in double precision, which scanners' units need."""
    return np.sqrt(sum((np.abs(plane).astype(float) ** 2 for plane in values), np.zeros(values.shape[1:])))


def blurred_images(kspace: np.ndarray, width: float = 8) -> np.ndarray:
    """Coil images from the centre of k-space, where undersampling folds the least."""
    rows, columns = (np.exp(-(((np.arange(side) - side // 2) / width) ** 2)) for side in kspace.shape[-2:])
    return to_images(kspace * np.outer(rows, columns).astype(np.float32))


def are_images(values: np.ndarray) -> bool:
    """Whether (coils, H, W) lies in the image domain: of an array and its transform, k-space is the more peaked."""
    magnitude = combined(values)
    filled = [np.flatnonzero(magnitude.any(axis)) for axis in (0, 1)]
    if not magnitude.any() or any((np.diff(lines) > 1).sum() > 3 for lines in filled):
        return False
    some = normalised(values[:8])
    return is_kspace(combined(to_kspace(some)), lambda: combined(some), least_peak=0.15)
