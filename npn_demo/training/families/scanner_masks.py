"""The sampling patterns that scanners use, at random, beside the product's own."""

import numpy as np

from ...operators import Shape, frequencies
from ...tasks import scribbled, unpaired


def _lines(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Columns around a full centre: at even steps, as in parallel imaging, or uniformly at random, as in fastMRI."""
    k = frequencies(shape)[1]
    centre = max(8, shape[1] * rng.uniform(0.25, 0.45) / acceleration)
    if rng.random() < 0.3:
        outer = (k + rng.integers(8)) % round(min(acceleration, rng.uniform(2, 6))) == 0
    else:
        outer = rng.random(k.shape) < max(0.05, 1 / acceleration - 0.7 * centre / shape[1])
    return (outer | (np.abs(k + 0.25) < centre / 2)).repeat(shape[0], axis=0)


def poisson_disc(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Darts that keep their distance from one another, more so further out, around a full square centre."""
    rows, columns = frequencies(shape)
    radius = 2 * np.hypot(rows / shape[0], columns / shape[1])
    slope = rng.uniform(0, 1)
    spacing = (0.7 * np.sqrt(acceleration) * (1 - slope + 1.6 * slope * radius)).clip(0, 5)
    distance = np.hypot(*np.mgrid[-5:6, -5:6])
    blocked, samples = np.zeros((shape[0] + 10, shape[1] + 10), bool), np.zeros(shape, bool)
    for row, column in rng.permutation(np.argwhere(radius < rng.choice([1, 2]))).tolist():
        if not blocked[row + 5, column + 5]:
            samples[row, column] = True
            blocked[row : row + 11, column : column + 11] |= distance < spacing[row, column]
    return samples | (np.maximum(np.abs(rows), np.abs(columns)) <= rng.integers(5, 11))


def _draw_acceleration(rng: np.random.Generator) -> float:
    return 2 ** rng.triangular(0.9, 2, 3.2)


def draw_lines(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    """Whole columns, as a scanner or the product would choose them."""
    if rng.random() < 0.7:
        return _lines(shape, _draw_acceleration(rng), rng)
    return unpaired("cartesian" if rng.random() < 0.8 else "equispaced", shape, max(2, _draw_acceleration(rng)), rng)


def draw_mask(shape: Shape, rng: np.random.Generator) -> np.ndarray:
    acceleration = _draw_acceleration(rng)
    match rng.choice(["lines", "poisson", "named"], p=[0.36, 0.14, 0.5]):
        case "lines":
            samples = _lines(shape, acceleration, rng)
        case "poisson":
            samples = poisson_disc(shape, 1.5 * acceleration, rng)
        case _:
            name = str(
                rng.choice(["radial", "cartesian", "random", "spiral", "equispaced"], p=[0.3, 0.35, 0.12, 0.08, 0.15])
            )
            samples = unpaired(name, shape, max(2, acceleration * rng.uniform(1, 1.7)), rng)
            samples = scribbled(samples, rng) if rng.random() < 0.06 else samples
    if rng.random() < 0.12:  # partial Fourier
        axis = int(rng.integers(2))
        samples = samples & (rng.choice([-1, 1]) * frequencies(shape)[axis] > -rng.uniform(0.1, 0.38) * shape[axis])
    return samples
