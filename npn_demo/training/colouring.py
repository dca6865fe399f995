"""Invented colours for grey photos, so that a colour network can learn from them."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from ..tasks import smooth_field

_HUES = np.array([[1, 0, -1], [1, -2, 1]]) / np.sqrt([[2], [6]])
"""Two orthonormal directions in red, green and blue that leave the brightness as it is."""


def coloured(grey: np.ndarray, other: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(H, W) → (3, H, W). As in a real photo, most edges of colour are edges of brightness too, and softer ones.

    The tint is a random function of the brightness, the texture and the place. `other`, an unrelated photo, adds the
    edges that brightness does not show.
    """
    soft = gaussian_filter(grey, rng.uniform(1, 4))
    texture = gaussian_filter(np.abs(grey - soft), 2)
    fields = [smooth_field((grey.shape[0], grey.shape[1]), int(rng.integers(2, 9)), rng) for _ in range(3)]
    features = np.stack([grey, soft, texture, other, *fields]).reshape(7, -1)
    features = (features - features.mean(1, keepdims=True)) / (features.std(1, keepdims=True) + 0.02)
    sway = np.array([1, 0.5, 0.3, 0.3, 0.5, 0.5, 0.5]) * np.exp(rng.normal(0, 0.5, 7))
    regions = np.tanh(rng.uniform(0.5, 2) * ((rng.normal(size=(8, 7)) * sway) @ features + rng.normal(0, 1.2, (8, 1))))
    tint = rng.normal(size=(2, 8)) @ regions / 2 + rng.normal(0, 0.5, (2, 1))
    tint *= np.array([[1], [rng.uniform(0.3, 0.9)]]) * 0.15 * math.exp(rng.normal(0, 0.5))
    # Shading scales all three channels, and nothing is more colourful than black and white allow.
    room = np.minimum(0.15 + 2 * grey, 0.15 + 4 * (1 - grey)).clip(0, 1.2)
    chroma = gaussian_filter(tint.reshape(2, *grey.shape) * room, (0, *[rng.uniform(0, 0.7)] * 2))
    rgb = grey + np.tensordot(_HUES.T, chroma, 1)
    return (rgb[rng.permutation(3)] if rng.random() < 0.3 else rgb).clip(0, 1).astype(np.float32)
