"""Data augmentation: random views, tone curves and colours for images in [0, 1].

The ranges and probabilities in this file were chosen by hand, to vary about as much as real images do.
"""

import math

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from ..tasks import smooth_field

_FILTERS = (Image.Resampling.BICUBIC, Image.Resampling.BICUBIC, Image.Resampling.BILINEAR, Image.Resampling.LANCZOS)
_BLACK = 0.06
"""Values below this count as the background of a scan."""


def photo_view(image: np.ndarray, size: int, rng: np.random.Generator, cut_from: int = 0) -> np.ndarray:
    """A random square crop of a photo (H, W) or (C, H, W), resized to `size`, flipped and gamma-adjusted.

    The crop is shrunk up to 5 times, or 16 times for a thumbnail. With `cut_from`, the result is a close-up: it has the
    scale of a view whose side is `cut_from`.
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


def slice_view(image: np.ndarray, size: int, rng: np.random.Generator, mean_angle: float | None = None) -> np.ndarray:
    """A whole medical slice on a black square, slightly rotated, zoomed, shifted and dimmed, and perhaps mirrored.

    It is rotated by about `mean_angle` radians. Without that, it mostly stands upright.
    """
    height, width = image.shape
    side = max(height, width)
    angle = rng.normal(0, 0.15)
    angle += mean_angle if mean_angle is not None else math.pi / 2 * rng.integers(4) if rng.random() < 0.2 else 0
    zoom = math.exp(rng.uniform(-0.25, 0.12))
    linear = zoom * np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])
    linear[:, 0] *= rng.choice([-1, 1])
    shift = np.array([width, height]) / 2 + rng.normal(0, 0.025 * side, 2) - linear @ [side / 2, side / 2]
    matrix = tuple(np.column_stack([linear, shift]).ravel())
    moved = Image.fromarray(image).transform((side, side), Image.Transform.AFFINE, matrix, Image.Resampling.BICUBIC)
    view = np.asarray(moved.resize((size, size), _FILTERS[rng.integers(4)]))
    return (view * math.exp(rng.normal(0, 0.12))).clip(0, 1)


def random_tone_curve(image: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The image under a random tone curve that keeps black, to imitate the contrast of another MRI sequence."""
    tissue = image[image > _BLACK]
    if tissue.size == 0:
        return image
    knots = np.quantile(tissue, [0.12, 0.35, 0.6, 0.85, 0.995])
    levels = np.cumsum(rng.dirichlet(np.full(5, 2.5))) * rng.uniform(0.5, 1)
    if rng.random() < 0.2:
        levels[1:] = rng.permutation(levels[1:])
    return np.interp(image, [0, _BLACK, *knots], [0, _BLACK * rng.uniform(0.3, 1), *levels]).astype(np.float32)


_HUES = np.array([[1, 0, -1], [1, -2, 1]]) / np.sqrt([[2], [6]])
"""Two orthonormal directions in red, green and blue that leave the brightness as it is."""


def colourise(grey: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Give a grey photo (H, W) random colours (3, H, W), so that a colour network can learn from it.

    The tint is a random function of brightness, texture and position, so most colour edges lie on brightness edges, as
    in a real photo. `other`, an unrelated photo, adds colour edges where the brightness has none.
    """
    soft = gaussian_filter(grey, rng.uniform(1, 4))
    texture = gaussian_filter(np.abs(grey - soft), 2)
    fields = [smooth_field((grey.shape[0], grey.shape[1]), int(rng.integers(2, 9)), rng) for _ in range(3)]
    features = np.stack([grey, soft, texture, other, *fields]).reshape(7, -1)
    features = (features - features.mean(1, keepdims=True)) / (features.std(1, keepdims=True) + 0.02)
    weights = np.array([1, 0.5, 0.3, 0.3, 0.5, 0.5, 0.5]) * np.exp(rng.normal(0, 0.5, 7))
    regions = np.tanh(
        rng.uniform(0.5, 2) * ((rng.normal(size=(8, 7)) * weights) @ features + rng.normal(0, 1.2, (8, 1)))
    )
    tint = rng.normal(size=(2, 8)) @ regions / 2 + rng.normal(0, 0.5, (2, 1))
    tint *= np.array([[1], [rng.uniform(0.3, 0.9)]]) * 0.15 * math.exp(rng.normal(0, 0.5))
    # Saturation falls towards black and towards white, so that few values are clipped.
    saturation = np.minimum(0.15 + 2 * grey, 0.15 + 4 * (1 - grey)).clip(0, 1.2)
    chroma = gaussian_filter(tint.reshape(2, *grey.shape) * saturation, (0, *[rng.uniform(0, 0.7)] * 2))
    rgb = grey + np.tensordot(_HUES.T, chroma, 1)
    return (rgb[rng.permutation(3)] if rng.random() < 0.3 else rgb).clip(0, 1).astype(np.float32)
