"""Planes of an array of k-space that may still be in its file, and the limits on their size."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ...io.archive import Stored

Values = Stored | np.ndarray
Positions = dict[int, int | slice]
SIDES = (32, 1024)
MOST_COILS = 64


def off_the_grid(what: str) -> InputError:
    """`what` completes "This scan is"."""
    return InputError(
        f"This scan is {what}, and only Cartesian k-space, one slice at a time, is modelled. Convert it to that "
        "first, as with BART's nufft or the scanner's own corrections, or give its operator to npn.define_task."
    )


def check_grid(coils: int, height: int, width: int) -> None:
    if not SIDES[0] <= min(height, width) <= max(height, width) <= SIDES[1]:
        raise InputError(f"k-space is {height}×{width}; each side must lie between {SIDES[0]} and {SIDES[1]:,}.")
    if coils > MOST_COILS:
        raise InputError(f"This k-space has {coils} coils, over the limit of {MOST_COILS}. Compress them first.")


def choose(count: int, wanted: int | None, word: str = "slice") -> tuple[int, list[str]]:
    """The position to take, and a note: by default the middle slice, or the first of anything else."""
    if wanted is not None and not 1 <= wanted <= count:
        raise InputError(f"This k-space has no {word} {wanted}. Choose from 1 to {count}.")
    position = wanted - 1 if wanted else count // 2 if word == "slice" else 0
    return position, [f"Took {word} {position + 1} of {count}."] if count > 1 else []


def pair_axis(array: Values) -> int | None:
    """The axis of a real array that holds real and imaginary parts: the last, or else the first of length two."""
    twos = [axis for axis, side in enumerate(array.shape) if side == 2]
    if array.dtype.kind == "c" or not twos:
        return None
    return twos[-1] if math.prod(array.shape[twos[-1] :]) == 2 else twos[0]


@dataclass(frozen=True)
class Planes:
    array: Values
    pair: int | None

    def __call__(self, kept: Sequence[int], at: Positions) -> np.ndarray:
        """Complex values with the axes `kept`, in that order. Any other axis is read where `at` says, or at 0."""
        axes = [*kept] if self.pair is None else [self.pair, *kept]
        index = tuple(at.get(axis, slice(None) if axis in axes else 0) for axis in range(self.array.ndim))
        values = np.transpose(self.array[index], [sorted(axes).index(axis) for axis in axes])
        if not np.isfinite(values).all():
            raise InputError("The k-space holds NaN or infinite values. Replace them with numbers.")
        return values if self.pair is None else values[0] + np.complex64(1j) * values[1]
