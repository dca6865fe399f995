"""What the readers of real measurements share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from torch import Tensor

from ..device import to_numpy
from ..errors import InputError
from ..experiment import Experiment
from ..operators import Operator

MOST_VALUES = 2048 * 2048


@dataclass(frozen=True)
class Measured:
    experiment: Experiment
    """The user's, with the settings that the data dictates."""
    H: Operator
    y: Tensor
    notes: Sequence[str]
    window: tuple[slice, slice] = (slice(None), slice(None))


def as_numbers(values: Any, what: str) -> np.ndarray:
    """A finite array with no axes of length one."""
    try:
        array = np.asarray(to_numpy(values) if isinstance(values, Tensor) else values)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biufc" or not 0 < array.size <= MOST_VALUES:
        raise InputError(f"The {what} must be an array of 1 to {MOST_VALUES:,} numbers.")
    if not np.isfinite(array).all():
        raise InputError(f"The {what} holds NaN or infinite values. Replace them with numbers.")
    return np.squeeze(array).astype(complex if array.dtype.kind == "c" else float)


def unit_scale(peak: float, conventions: Sequence[float], what: str) -> tuple[float, list[str]]:
    """The factor that brings an image with this peak into [0, 1]: a usual one if it fits, so that no level is lost."""
    if not peak > 0:
        raise InputError(f"The {what} holds no signal. Check the file, and its mask or angles.")
    scale = next((scale for scale in conventions if 0.2 <= scale * peak <= 1.2), 0.8 / peak)
    return scale, [] if scale == 1 else [f"Multiplied the {what} by {scale:.4g}, so that the image lies in [0, 1]."]
