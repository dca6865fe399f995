"""Generated training images: heads, dead leaves, and objects for CT such as discs, foams and machine parts.

The ranges and probabilities in this file were chosen by hand, to vary about as much as real images do.
"""

import math

import numpy as np
from PIL import Image, ImageDraw
from scipy.ndimage import gaussian_filter

from ..tasks import smooth_field

_SIDE = 160


def _field(rng: np.random.Generator, cells: int) -> np.ndarray:
    """Smooth random noise with about `cells` independent values a side."""
    return smooth_field((_SIDE, _SIDE), cells, rng)


def _step(distance: np.ndarray) -> np.ndarray:
    """1 where `distance`, in pixels, is positive, with a soft edge."""
    return (0.5 + distance).clip(0, 1)


def _head(rng: np.random.Generator) -> np.ndarray:
    """Scalp, skull and folded tissue in a wobbly ellipse, with a few cavities and lesions."""
    rows, columns = np.mgrid[-1 : 1 : _SIDE * 1j, -1 : 1 : _SIDE * 1j].astype(np.float32)
    radius = np.hypot(rows / rng.uniform(0.7, 0.95), columns / rng.uniform(0.6, 0.85)) + 0.015 * _field(rng, 5)
    depth = (1 - radius) * _SIDE * 0.4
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
        tissue += _step((1 - blob) * size.min() * _SIDE / 2) * (rng.uniform(0, 0.9) ** 2 - tissue)
    image += _step(depth - edge) * (tissue - image)
    return image * (1 + 0.1 * _field(rng, 3) + 0.04 * _field(rng, 60)) + rng.uniform(0, 0.02)


def _dead_leaves(rng: np.random.Generator) -> np.ndarray:
    """The dead-leaves model: overlapping shapes of all sizes, which have the statistics of a photo."""
    canvas = Image.new("F", (2 * _SIDE, 2 * _SIDE), rng.random())
    pen = ImageDraw.Draw(canvas)
    for size in np.sort(4 / rng.uniform(0.0005, 1, rng.integers(100, 600)) ** 0.7)[::-1].clip(0, _SIDE):
        centre, shade = rng.uniform(0, 2 * _SIDE, 2), float(rng.beta(1.5, 1.5))
        if rng.random() < 0.5:
            pen.ellipse([*(centre - size), *(centre + size * rng.uniform(0.2, 1, 2))], fill=shade)
        else:
            pen.polygon((centre + rng.normal(0, size, (3, 2))).ravel().tolist(), fill=shade)
    return np.asarray(canvas.reduce(2)) + 0.08 * _field(rng, 4) + 0.015 * _field(rng, 60)


def phantom(rng: np.random.Generator, head: bool) -> np.ndarray:
    """A random head slice or dead-leaves image, (160, 160) in [0, 1]."""
    image = _head(rng) if head else _dead_leaves(rng)
    return gaussian_filter(image, rng.uniform(0.2, 0.7)).clip(0, 1).astype(np.float32)


# The outlines below are arrays of complex numbers, in which the image spans −1 to 1 on both axes.
_CIRCLE = np.exp(2j * np.pi * np.arange(160) / 160)


class _Canvas:
    """A drawing at three times its final resolution, for antialiased edges."""

    def __init__(self, size: int, shade: float = 0) -> None:
        self.image = Image.new("F", (3 * size, 3 * size), shade)
        self.pen = ImageDraw.Draw(self.image)

    def fill(self, outline: np.ndarray, shade: float) -> "_Canvas":
        points = (outline + 1 + 1j) * self.image.width / 2
        self.pen.polygon(np.column_stack([points.real, points.imag]).ravel().tolist(), fill=float(shade))
        return self

    def pixels(self) -> np.ndarray:
        return np.asarray(self.image.reduce(3))


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _direction(rng: np.random.Generator) -> complex:
    return complex(np.exp(2j * np.pi * rng.random()))


def _point_in_disc(rng: np.random.Generator, radius: float) -> complex:
    return radius * math.sqrt(rng.random()) * _direction(rng)


def _squashed(outline: np.ndarray, ratio: float) -> np.ndarray:
    return outline.real + 1j * ratio * outline.imag


def _blob(rng: np.random.Generator, roughness: float) -> np.ndarray:
    waves = sum((_direction(rng) * _CIRCLE**order).real * rng.normal() / order for order in range(2, 7))
    radius = np.exp(roughness * waves)
    return _CIRCLE * radius / radius.max()


def _polygon(rng: np.random.Generator, jitter: float) -> np.ndarray:
    corners = int(rng.integers(3, 8))
    return np.exp(2j * np.pi * (np.arange(corners) + jitter * rng.uniform(-1, 1, corners)) / corners)


def _shape(rng: np.random.Generator, kind: int) -> np.ndarray:
    """One of six kinds of outline, within the unit circle."""
    if kind == 0:
        outline = _CIRCLE
    elif kind == 1:
        outline = _squashed(_CIRCLE, rng.uniform(0.3, 1))
    elif kind == 2:
        outline = _squashed(_blob(rng, rng.uniform(0.2, 0.9)), rng.uniform(0.5, 1))
    elif kind == 3:
        outline = _squashed(_polygon(rng, 0.3), rng.uniform(0.5, 1))
    elif kind == 4:
        corner = np.exp(1j * rng.uniform(0.12, np.pi / 4))
        outline = np.array([corner, -corner.conjugate(), -corner, corner.conjugate()])
    else:
        band = _squashed(_CIRCLE, rng.uniform(0.1, 0.3))
        outline = 0.9 * (band + 1j * rng.uniform(0.1, 0.35) * np.sin(rng.uniform(2, 5) * band.real + rng.uniform(0, 7)))
    return outline * _direction(rng)


def _body(rng: np.random.Generator, round_share: float) -> np.ndarray:
    """An object's outer outline, which is a circle with the probability `round_share`."""
    if rng.random() < round_share:
        return _CIRCLE
    return _blob(rng, rng.uniform(0.1, 0.4)) if rng.random() < 0.4 else _shape(rng, int(rng.choice([1, 3, 4])))


def _scattered(rng: np.random.Generator, radii: np.ndarray, wall: float, reach: float) -> list[tuple[complex, float]]:
    """Centres for as many circles of these radii as fit within `reach`, at least `wall` apart, largest first."""
    centres, placed = np.zeros(0, complex), np.zeros(0)
    for radius in np.sort(radii)[::-1]:
        tries = (reach - radius) * np.sqrt(rng.random(16)) * np.exp(2j * np.pi * rng.random(16))
        free = (np.abs(tries[:, None] - centres) > placed + radius + wall).all(1)
        if free.any():
            centres, placed = np.append(centres, tries[free.argmax()]), np.append(placed, radius)
    return list(zip(centres.tolist(), placed.tolist(), strict=True))


def _cells(rng: np.random.Generator, size: int, count: int, reach: float, wall: float) -> np.ndarray:
    """1 inside some of the cells of a warped honeycomb, and 0 in its walls."""
    axis = np.linspace(-1, 1, size, dtype=np.float32)
    grid = axis + 1j * axis[:, None]
    bend = rng.uniform(0, 0.12) * (smooth_field(grid.shape, 5, rng) + 1j * smooth_field(grid.shape, 5, rng))
    warped = grid + bend * (rng.random() < 0.5)
    seeds = np.array([_point_in_disc(rng, reach) for _ in range(count)], np.complex64)
    squares = np.abs(warped.astype(np.complex64)[..., None] - seeds) ** 2
    own = squares.argmin(-1)
    apart = 2 * np.abs(seeds[:, None] - seeds) + 1e-6
    to_wall = (squares - squares.min(-1, keepdims=True) + 1e3 * (own[..., None] == np.arange(count))) / apart[own]
    depth = np.minimum(to_wall.min(-1) - wall / 2, reach - np.abs(grid))
    depth = gaussian_filter(depth, rng.uniform(0, 0.02) * size)
    return (0.5 + depth * size / 2).clip(0, 1) * (rng.random(count) < rng.uniform(0.5, 1.3))[own]


def _disc_with_holes(rng: np.random.Generator, size: int, radius: float) -> np.ndarray:
    """A solid disc with holes or inserts of several shapes."""
    canvas = _Canvas(size).fill(radius * _body(rng, 0.85), 1)
    reach = radius * rng.uniform(0.8, 0.95)
    if rng.random() < 0.22:
        return canvas.pixels() * (1 - _cells(rng, size, int(rng.integers(4, 16)), reach, rng.uniform(0.05, 0.2)))
    kinds = rng.choice(6, rng.integers(1, 4), p=[0.2, 0.17, 0.28, 0.17, 0.1, 0.08])
    radii = rng.uniform(0.13, 0.42) * radius * rng.uniform(0.35, 1, round(_log_uniform(rng, 2, 24)))
    filled = rng.random() < 0.15
    for centre, extent in _scattered(rng, radii, rng.uniform(-0.07, 0.07), reach):
        canvas.fill(centre + extent * _shape(rng, int(rng.choice(kinds))), rng.uniform(0, 1.6) * filled)
    return canvas.pixels()


def _foam(rng: np.random.Generator, size: int, radius: float) -> np.ndarray:
    """Bubbles in a solid, grains in a tube, or a sponge."""
    body, style = radius * _body(rng, 0.6), rng.random()
    inside = _Canvas(size).fill(body, 1).pixels()
    if style < 0.3:
        field = smooth_field((size, size), round(_log_uniform(rng, 6, size / 4)), rng)
        pores = (0.5 + 4 * (np.abs(field) if rng.random() < 0.5 else field) - rng.uniform(0, 3)).clip(0, 1)
        return inside * (1 - pores * _Canvas(size).fill(rng.uniform(0.85, 1) * body, 1).pixels())
    grains = style > 0.7
    canvas = _Canvas(size, 1).fill(rng.uniform(0.9, 0.98) * body, max(0, rng.uniform(-0.3, 0.5)) if grains else 1)
    radii = _log_uniform(rng, 0.06, 0.22) * rng.uniform(0.2, 1, rng.integers(20, 130)) ** 1.5 + 1.5 / size
    kind = int(rng.choice([0, 0, 1, 3]))
    for centre, extent in _scattered(rng, radii, rng.uniform(-0.01, 0.03), 0.95 * radius):
        canvas.fill(centre + extent * _shape(rng, kind), rng.uniform(0.6, 1.2) * grains)
    return inside * canvas.pixels()


def _machine_part(rng: np.random.Generator, size: int, radius: float) -> np.ndarray:
    """A gear, a flange or a block, with a bore, rings of holes, slots and inserts."""
    canvas, placement, style = _Canvas(size), radius * _direction(rng), rng.random()
    if style < 0.3:
        teeth = (2 * (_CIRCLE ** int(rng.choice([8, 10, 16, 20]))).real).clip(-1, 1)
        outline = _CIRCLE * (1 - rng.uniform(0.03, 0.1) * (1 + teeth))
    else:
        outline = _CIRCLE if style < 0.5 else _polygon(rng, 0) if style < 0.7 else _shape(rng, 4)
    canvas.fill(placement * outline, 1)
    if rng.random() < 0.35:
        canvas.fill(placement * outline * rng.uniform(0.6, 0.93), max(0, rng.uniform(-0.6, 0.6)))
    for _ in range(rng.integers(0, 3)):
        count, hole = int(rng.integers(2, 10)), rng.uniform(0.3, 0.75) + rng.uniform(0.04, 0.16) * _shape(rng, 0)
        hole = hole if rng.random() < 0.6 else hole.mean() + rng.uniform(0.08, 0.2) * _shape(rng, 4)
        shade = max(0, rng.uniform(-3, 2))
        for step in range(count):
            canvas.fill(placement * hole * np.exp(2j * np.pi * step / count), shade)
    for extent in np.sort(rng.uniform(0.06, 0.4, rng.integers(0, 3)))[::-1]:
        canvas.fill(placement * extent * _shape(rng, int(rng.choice([0, 0, 4]))), max(0, rng.uniform(-1.5, 1.8)))
    for _ in range(rng.integers(0, 4)):
        part = _point_in_disc(rng, 0.6) + rng.uniform(0.05, 0.35) * _shape(rng, int(rng.choice([0, 4, 4, 5])))
        canvas.fill(placement * part, max(0, rng.uniform(-1.5, 1.5)))
    return canvas.pixels()


def _ellipses(rng: np.random.Generator, size: int, radius: float) -> np.ndarray:
    """Overlapping shapes of several densities, often inside a dense shell, as in a skull, a tooth or a nut."""
    outline = _squashed(_CIRCLE if rng.random() < 0.7 else _blob(rng, 0.3), rng.uniform(0.6, 1))
    body = min(0.97, 1.1 * radius) * outline * (_direction(rng) if rng.random() < 0.5 else 1j ** rng.integers(2))
    level, style = rng.uniform(0.12, 0.6), rng.random()
    canvas = _Canvas(size).fill(body, 1 if style < 0.6 else level * (style < 0.9))
    if style < 0.6:
        thickness = _log_uniform(rng, 0.03, 0.15)
        body = (1 - thickness) * body + _point_in_disc(rng, 0.4 * thickness)
        canvas.fill(body, level)
    inner, kind = np.zeros((size, size), np.float32), 1 if rng.random() < 0.75 else 2
    for _ in range(rng.integers(3, 14)):
        part = _point_in_disc(rng, 0.7 * radius) + radius * _log_uniform(rng, 0.03, 0.5) * _shape(rng, kind)
        inner += rng.choice([-1, 1]) * _log_uniform(rng, 0.05, 0.5) * _Canvas(size).fill(part, 1).pixels()
    return (canvas.pixels() + inner * _Canvas(size).fill(body, 1).pixels()).clip(0)


_KINDS = {_disc_with_holes: 0.48, _foam: 0.12, _machine_part: 0.13, _ellipses: 0.27}


def scanned_object(size: int, rng: np.random.Generator) -> np.ndarray:
    """A random cross-section of an object that a laboratory CT might scan, (size, size) in [0, 1], on black."""
    draw = list(_KINDS)[rng.choice(len(_KINDS), p=list(_KINDS.values()))]
    image = draw(rng, size, rng.triangular(0.5, 0.86, 0.97))
    if rng.random() < 0.25:
        depth, cells = rng.uniform(0, 0.08), round(_log_uniform(rng, 3, size / 2))
        image = image * (1 + depth * smooth_field((size, size), cells, rng))
    rows, columns = np.nonzero(image) if image.any() else np.zeros((2, 1), int)
    margins = [int(min(used.min(), size - 1 - used.max())) for used in (rows, columns)]
    image = np.roll(image, [round(np.clip(rng.normal(0, 0.02 * size), -most, most)) for most in margins], (0, 1))
    image = gaussian_filter(image, rng.uniform(0, 0.65))
    return (image * rng.triangular(0.35, 0.85, 1.1) / max(image.max(), 0.1)).clip(0, 1).astype(np.float32)
