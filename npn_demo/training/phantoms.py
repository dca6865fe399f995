"""Random synthetic images with edges, thin lines and texture, for training with no data."""

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

from ..tasks import smooth_field

SIDE = 160


def _field(rng: np.random.Generator, cells: int) -> np.ndarray:
    return smooth_field((SIDE, SIDE), cells, rng)


def _step(distance: np.ndarray) -> np.ndarray:
    """1 where `distance`, in pixels, is positive, with a soft edge."""
    return (0.5 + distance).clip(0, 1)


def _head(rng: np.random.Generator) -> np.ndarray:
    """Scalp, skull and folded tissue in a wobbly ellipse, with a few cavities and lesions."""
    rows, columns = np.mgrid[-1 : 1 : SIDE * 1j, -1 : 1 : SIDE * 1j].astype(np.float32)
    radius = np.hypot(rows / rng.uniform(0.7, 0.95), columns / rng.uniform(0.6, 0.85)) + 0.015 * _field(rng, 5)
    depth = (1 - radius) * SIDE * 0.4
    image, edge = np.zeros_like(depth), np.zeros_like(depth)
    for low, high in ((0.3, 0.95), (0.02, 0.2), (0.1, 0.6), (0.02, 0.2)):
        shade = rng.uniform(low, high) * (1 + 0.2 * _field(rng, 14))
        image += _step(depth - edge) * (shade - image)
        edge += rng.uniform(1, 4) * (1 + 0.3 * _field(rng, 10))
    folds = _field(rng, int(rng.integers(12, 26)))
    tissue = rng.uniform(0.2, 0.5) * (1 + rng.uniform(0.05, 0.25) * np.tanh(3 * (np.abs(folds) - 0.6 + depth / 60)))
    tissue *= 1 - 0.7 * np.exp(-((folds / 0.15) ** 2) - depth.clip(0) / rng.uniform(8, 30))
    for _ in range(rng.integers(2, 9)):
        centre, size = rng.normal(0, 0.25, 2), rng.uniform(0.02, 0.2, 2)
        blob = np.hypot((rows - centre[0]) / size[0], (columns - centre[1]) / size[1]) + 0.25 * _field(rng, 12)
        tissue += _step((1 - blob) * size.min() * SIDE / 2) * (rng.uniform(0, 0.9) ** 2 - tissue)
    image += _step(depth - edge) * (tissue - image)
    return image * (1 + 0.1 * _field(rng, 3) + 0.04 * _field(rng, 60)) + rng.uniform(0, 0.02)


def _leaves(rng: np.random.Generator) -> np.ndarray:
    """Shapes of all sizes that hide one another, which gives a photo's statistics."""
    canvas = Image.new("F", (2 * SIDE, 2 * SIDE), rng.random())
    pen = ImageDraw.Draw(canvas)
    for size in np.sort(4 / rng.uniform(0.0005, 1, rng.integers(100, 600)) ** 0.7)[::-1].clip(0, SIDE):
        centre, shade = rng.uniform(0, 2 * SIDE, 2), float(rng.beta(1.5, 1.5))
        if rng.random() < 0.5:
            pen.ellipse([*(centre - size), *(centre + size * rng.uniform(0.2, 1, 2))], fill=shade)
        else:
            pen.polygon((centre + rng.normal(0, size, (3, 2))).ravel().tolist(), fill=shade)
    return np.asarray(canvas.reduce(2)) + 0.08 * _field(rng, 4) + 0.015 * _field(rng, 60)


def phantom(rng: np.random.Generator, head: bool) -> np.ndarray:
    image = _head(rng) if head else _leaves(rng)
    return gaussian_filter(image, rng.uniform(0.2, 0.7)).clip(0, 1).astype(np.float32)
