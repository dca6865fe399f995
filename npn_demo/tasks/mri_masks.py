"""Sampling masks on centred n×n k-space. Each equals its mirror, so the share it samples is the share it knows."""

from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw

from ..operators.fourier import frequencies, lowest, mirror

Mask = Callable[[int, float, np.random.Generator], np.ndarray]


def _polar(size: int) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = frequencies((size, size))
    return np.hypot(rows, columns), np.arctan2(rows, columns)


def _densest_needed(pattern: Callable[[int], np.ndarray], size: int, acceleration: float) -> np.ndarray:
    """`pattern(k)` for the least k that gives enough samples, less the outermost ones that are too many."""
    count = round(size * size / acceleration)
    low, high = 1, 8 * size
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if pattern(middle).sum() >= count else (middle + 1, high)
    samples = pattern(low)
    return lowest(_polar(size)[0], samples | mirror(samples), count)


def radial(size: int, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced spokes through the centre."""
    reach = np.arange(-(size // 2), size // 2 + 1)

    def spokes(count: int) -> np.ndarray:
        angle = np.pi * np.arange(count)[:, None] / count
        stride = np.maximum(np.abs(np.cos(angle)), np.abs(np.sin(angle)))
        rows, columns = (np.rint(reach * part / stride).astype(int) for part in (np.sin(angle), np.cos(angle)))
        samples = np.zeros((size, size), bool)
        samples[(rows + size // 2) % size, (columns + size // 2) % size] = True
        return samples

    return _densest_needed(spokes, size, acceleration)


def spiral(size: int, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Two opposite spiral arms, wound more tightly near the centre."""
    radius, angle = _polar(size)
    radius = np.maximum(radius, 0.5)

    def arms(winding: int) -> np.ndarray:
        phase = winding * np.sqrt(radius / size)
        gradient = np.hypot(phase / (2 * radius), 1 / radius)
        return (np.abs((phase - angle + np.pi / 2) % np.pi - np.pi / 2) <= 0.5 * gradient) | (radius <= 1)

    return _densest_needed(arms, size, acceleration)


def random(size: int, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Single samples at random, with a full centre and a density that falls outwards."""
    radius = _polar(size)[0] / size
    score = rng.random((size, size)) * (0.05 + radius) ** 2
    score[radius < np.sqrt(0.08 / (np.pi * acceleration))] = 0
    return lowest(score, np.ones((size, size), bool), round(size * size / acceleration))


def _lines(size: int, acceleration: float, choose: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
    """Whole columns: a third in the centre, and the pairs ±k that `choose(candidates, count)` picks."""
    wanted = size / acceleration
    count = min((2 * int(wanted / 2) + change for change in (-1, 1, 3)), key=lambda lines: abs(wanted / lines - 1))
    # Pairs and the centre make an odd count. The edge line is its own mirror, and carries little: use it if need be.
    if size % 2 == 0 and abs(wanted / count - 1) > 0.05:
        count = min(int(wanted), int(wanted) + 1, key=lambda lines: abs(wanted / lines - 1))
    pairs = (count - 1) // 2
    central = min(pairs, max(1, round(pairs / 3)))
    outer = choose(np.arange(central + 1, (size + 1) // 2), pairs - central)
    kept = [*range(central + 1), *outer, *([size // 2] if count % 2 == 0 else [])]
    return np.isin(np.abs(frequencies((size, size))[1]), kept).repeat(size, axis=0)


def cartesian(size: int, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Whole lines at random, with a full centre and a density that falls outwards."""

    def choose(candidates: np.ndarray, count: int) -> np.ndarray:
        density = (0.1 + candidates / size) ** -3.0
        return rng.choice(candidates, count, replace=False, p=density / density.sum())

    return _lines(size, acceleration, choose)


def equispaced(size: int, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Whole lines at even steps, with a full centre."""

    def choose(candidates: np.ndarray, count: int) -> np.ndarray:
        return candidates[((np.arange(count) + 0.5) * len(candidates) / max(count, 1)).astype(int)]

    return _lines(size, acceleration, choose)


MASKS: dict[str, Mask] = {
    "radial": radial,
    "cartesian": cartesian,
    "random": random,
    "spiral": spiral,
    "equispaced": equispaced,
}


def scribbled(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`samples` with brush strokes added and erased, as a user might leave it. For training."""
    size = len(samples)
    canvas = Image.fromarray(samples.astype(np.uint8))
    pen = ImageDraw.Draw(canvas)
    for _ in range(rng.integers(1, 6)):
        path = size / 2 + rng.normal(0, size / 6, 2) + np.cumsum(rng.normal(0, size / 8, (4, 2)), axis=0)
        pen.line(path.ravel().tolist(), fill=int(rng.random() < 0.6), width=int(rng.integers(1, size // 12)))
    result = np.array(canvas, bool)
    result[_polar(size)[0] <= rng.uniform(0, size / 24)] = True
    return result & mirror(result) if rng.random() < 0.3 else result
