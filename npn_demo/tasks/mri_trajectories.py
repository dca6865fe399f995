"""Trajectories for simulated scans off the grid, and the table `TRAJECTORIES` of them.

Each takes about as many samples as a mask of the same acceleration, and equals its own mirror image, as masks do.
"""

from collections.abc import Callable

import numpy as np

Trajectory = Callable[[int, float], np.ndarray]
"""(the image's side, acceleration) → kx + i·ky, (shots, samples), in cycles a pixel."""


def spokes(side: int, acceleration: float) -> np.ndarray:
    """Evenly spaced spokes through the centre, with samples one cell apart."""
    count = max(2, round(side / acceleration))
    return np.exp(1j * np.pi * np.arange(count) / count)[:, None] * (np.arange(side) - (side - 1) / 2) / side


def arms(side: int, acceleration: float) -> np.ndarray:
    """Pairs of opposite spiral arms, wound more tightly near the centre, with samples about one cell apart."""
    count = 2 * max(1, round(side / acceleration / 4))
    length = round(side**2 / acceleration / count)
    # On a logarithmic spiral the path is a fixed multiple of the radius, so these steps are even.
    radius, winding = np.linspace(0, side / 2, length), np.sqrt(max((2 * length / side) ** 2 - 1, 1))
    arm = radius * np.exp(1j * winding * np.log1p(radius))
    return np.exp(2j * np.pi * np.arange(count) / count)[:, None] * arm / side


TRAJECTORIES: dict[str, Trajectory] = {"spokes": spokes, "arms": arms}
