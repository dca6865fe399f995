"""What a new design of S needs to rank the unmeasured frequencies."""

import numpy as np

from ..operators import Operator, Spectral, roughness

__all__ = ["by_frequency", "roughness"]


def by_frequency(H: Spectral, score: np.ndarray, rows: int) -> Operator:
    """The S that measures the `rows` unmeasured frequencies of lowest `score`, which is on centred k-space."""
    return H.by_frequency(score, rows)
