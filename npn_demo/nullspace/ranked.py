"""For writing a design that ranks the unmeasured frequencies and keeps the best p."""

import numpy as np

from ..operators import Operator
from ..operators.spectral import Spectral, roughness

__all__ = ["by_frequency", "roughness"]


def by_frequency(H: Spectral, score: np.ndarray, rows: int) -> Operator:
    """S that measures the `rows` unmeasured frequencies of lowest `score`, which is on centred k-space."""
    return H.by_frequency(score, rows)
