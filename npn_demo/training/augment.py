"""Random training views of grey images (H, W) in [0, 1]."""

import math

import numpy as np
from PIL import Image

_FILTERS = (Image.Resampling.BICUBIC, Image.Resampling.BICUBIC, Image.Resampling.BILINEAR, Image.Resampling.LANCZOS)
_BLACK = 0.06


def photo_view(image: np.ndarray, size: int, rng: np.random.Generator, cut_from: int = 0) -> np.ndarray:
    """A square crop, shrunk up to five times (thumbnails: up to the whole photo), flipped and re-exposed.

    With `cut_from` it is shrunk only as much as a view of that side would be. The photo may be (3, H, W).
    """
    height, width = image.shape[-2:]
    whole = max(size, cut_from)
    widest = min(height, width, 16 * whole if whole <= 48 else 5 * whole)
    side = widest * math.exp(-abs(rng.normal(0, 0.6)))
    side = min(max(side, whole), widest) * size / whole
    left, top = rng.uniform(0, width - side), rng.uniform(0, height - side)
    box, kernel = (left, top, left + side, top + side), _FILTERS[rng.integers(4)]
    planes = [Image.fromarray(plane).resize((size, size), kernel, box) for plane in image.reshape(-1, height, width)]
    view = np.array(planes).reshape(*image.shape[:-2], size, size).clip(0, 1) ** math.exp(rng.normal(0, 0.2))
    if rng.random() < 0.5:
        view = view[..., ::-1]
    if rng.random() < 0.4:
        view = np.rot90(view, int(rng.integers(1, 4)), (-2, -1))
    return 1 - view if rng.random() < 0.15 else view


def slice_view(image: np.ndarray, size: int, rng: np.random.Generator, turn: float | None = None) -> np.ndarray:
    """A whole medical slice on a black square, turned, zoomed, shifted, mirrored and dimmed a little.

    It is turned by about `turn` radians. Without that it mostly stands upright.
    """
    height, width = image.shape
    side = max(height, width)
    angle = rng.normal(0, 0.15)
    angle += turn if turn is not None else math.pi / 2 * rng.integers(4) if rng.random() < 0.2 else 0
    zoom = math.exp(rng.uniform(-0.25, 0.12))
    linear = zoom * np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    linear[:, 0] *= rng.choice([-1, 1])
    shift = np.array([width, height]) / 2 + rng.normal(0, 0.025 * side, 2) - linear @ [side / 2, side / 2]
    matrix = tuple(np.column_stack([linear, shift]).ravel())
    moved = Image.fromarray(image).transform((side, side), Image.Transform.AFFINE, matrix, Image.Resampling.BICUBIC)
    view = np.asarray(moved.resize((size, size), _FILTERS[rng.integers(4)]))
    return (view * math.exp(rng.normal(0, 0.12))).clip(0, 1)


def retoned(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The image under a random tone curve that keeps black, as another MRI sequence would show the same tissues."""
    tissue = image[image > _BLACK]
    if tissue.size == 0:
        return image
    knots = np.quantile(tissue, [0.12, 0.35, 0.6, 0.85, 0.995])
    levels = np.cumsum(rng.dirichlet(np.full(5, 2.5))) * rng.uniform(0.5, 1)
    if rng.random() < 0.2:
        levels[1:] = rng.permutation(levels[1:])
    return np.interp(image, [0, _BLACK, *knots], [0, _BLACK * rng.uniform(0.3, 1), *levels]).astype(np.float32)
