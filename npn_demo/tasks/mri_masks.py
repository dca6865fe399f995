"""Where MRI samples k-space: the tables `MASKS`, on the centred grid, and `TRAJECTORIES`, off it.

Each equals its own mirror image. A real image has X(−k) = conj X(k), so any other mask would fix more unknowns than
its acceleration says. The constants that shape each density were chosen by hand.
"""

import math
from collections.abc import Callable

import numpy as np
from PIL import Image, ImageDraw

from ..operators import Shape, frequencies, lowest, mirror
from .base import Mask, make_mask


def _polar(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """Radius and angle, with the shorter side stretched to the longer one."""
    rows, columns = (k * (max(shape) / side) for k, side in zip(frequencies(shape), shape, strict=True))
    return np.hypot(rows, columns), np.arctan2(rows, columns)


def _densest_needed(pattern: Callable[[int], np.ndarray], shape: Shape, acceleration: float) -> np.ndarray:
    """`pattern(k)` for the least k that gives enough samples. Any surplus is dropped, from the outside in."""
    count = round(math.prod(shape) / acceleration)
    low, high = 1, 8 * max(shape)
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if pattern(middle).sum() >= count else (middle + 1, high)
    samples = pattern(low)
    return lowest(_polar(shape)[0], samples | mirror(samples), count)


def radial(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Evenly spaced spokes through the centre."""
    size = max(shape)
    reach = np.arange(-(size // 2), size // 2 + 1)

    def spokes(count: int) -> np.ndarray:
        angle = np.pi * np.arange(count)[:, None] / count
        stride = np.maximum(np.abs(np.cos(angle)), np.abs(np.sin(angle)))
        parts = zip((np.sin(angle), np.cos(angle)), shape, strict=True)
        rows, columns = ((np.rint(reach * part / stride * (n / size)).astype(int) + n // 2) % n for part, n in parts)
        samples = np.zeros(shape, bool)
        samples[rows, columns] = True
        return samples

    return _densest_needed(spokes, shape, acceleration)


def spiral(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Two opposite spiral arms, wound more tightly near the centre."""
    radius, angle = _polar(shape)
    radius = np.maximum(radius, 0.5)

    def arms(winding: int) -> np.ndarray:
        phase = winding * np.sqrt(radius / max(shape))
        gradient = np.hypot(phase / (2 * radius), 1 / radius)
        return (np.abs((phase - angle + np.pi / 2) % np.pi - np.pi / 2) <= 0.5 * gradient) | (radius <= 1)

    return _densest_needed(arms, shape, acceleration)


def random(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Single samples at random, with a full centre and a density that falls outwards."""
    radius = _polar(shape)[0] / max(shape)
    score = rng.random(shape) * (0.05 + radius) ** 2
    score[radius < np.sqrt(0.08 / (np.pi * acceleration))] = 0
    return lowest(score, np.ones(shape, bool), round(math.prod(shape) / acceleration))


def _lines(shape: Shape, acceleration: float, choose: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
    """Whole columns: a third in the centre, and the pairs ±k that `choose(candidates, count)` picks."""
    size = shape[1]
    wanted = size / acceleration
    count = min((2 * int(wanted / 2) + change for change in (-1, 1, 3)), key=lambda lines: abs(wanted / lines - 1))
    # Pairs and the centre make an odd count. The edge line is its own mirror, and carries little: use it if need be.
    if size % 2 == 0 and abs(wanted / count - 1) > 0.05:
        count = min(int(wanted), int(wanted) + 1, key=lambda lines: abs(wanted / lines - 1))
    pairs = (count - 1) // 2
    central = min(pairs, max(1, round(pairs / 3)))
    outer = choose(np.arange(central + 1, (size + 1) // 2), pairs - central)
    kept = [*range(central + 1), *outer, *([size // 2] if count % 2 == 0 else [])]
    return np.isin(np.abs(frequencies(shape)[1]), kept).repeat(shape[0], axis=0)


def cartesian(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Whole lines at random, with a full centre and a density that falls outwards."""

    def choose(candidates: np.ndarray, count: int) -> np.ndarray:
        density = (0.1 + candidates / shape[1]) ** -3.0
        return rng.choice(candidates, count, replace=False, p=density / density.sum())

    return _lines(shape, acceleration, choose)


def equispaced(shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """Whole lines at even steps, with a full centre."""

    def choose(candidates: np.ndarray, count: int) -> np.ndarray:
        return candidates[((np.arange(count) + 0.5) * len(candidates) / max(count, 1)).astype(int)]

    return _lines(shape, acceleration, choose)


MASKS: dict[str, Mask] = {
    "radial": radial,
    "cartesian": cartesian,
    "random": random,
    "spiral": spiral,
    "equispaced": equispaced,
}


def unpaired(name: str, shape: Shape, acceleration: float, rng: np.random.Generator) -> np.ndarray:
    """A mask for a complex image, where k and −k differ: the left half of one draw, and the right of another."""
    left, right = (make_mask(MASKS[name], shape, acceleration, rng) for _ in range(2))
    return np.where(frequencies(shape)[1] < 0, left, right)


def scribbled(samples: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """`samples` with random brush strokes added and erased. Training uses it in place of users' drawn masks."""
    size = min(samples.shape)
    canvas = Image.fromarray(samples.astype(np.uint8))
    pen = ImageDraw.Draw(canvas)
    for _ in range(rng.integers(1, 6)):
        path = size / 2 + rng.normal(0, size / 6, 2) + np.cumsum(rng.normal(0, size / 8, (4, 2)), axis=0)
        pen.line(path.ravel().tolist(), fill=int(rng.random() < 0.6), width=int(rng.integers(1, size // 12)))
    result = np.array(canvas, bool)
    result[_polar(samples.shape)[0] <= rng.uniform(0, size / 24)] = True
    return result & mirror(result) if rng.random() < 0.3 else result


Trajectory = Callable[[int, float], np.ndarray]
"""(the image's side, acceleration) → kx + i·ky, (shots, samples), in cycles a pixel. It has about as many samples as
a mask of that acceleration."""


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
