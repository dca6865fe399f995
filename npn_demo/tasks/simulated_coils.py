"""Receive coils and image phase, for simulating a real scan."""

import numpy as np
from PIL import Image

from ..operators import Shape


def smooth_field(shape: Shape, cells: int, rng: np.random.Generator) -> np.ndarray:
    """A random field of about unit variance, with `cells` bumps a side."""
    coarse = Image.fromarray(rng.standard_normal((cells, cells), dtype=np.float32))
    return np.asarray(coarse.resize(shape[::-1], Image.Resampling.BICUBIC))


def ring_of_coils(shape: Shape, count: int, rng: np.random.Generator, irregular: float = 0.0) -> np.ndarray:
    """Complex sensitivities (count, H, W) of loops around the image, with Σ|C|² = 1."""
    rows, columns = (np.linspace(-1, 1, side, dtype=np.float32) for side in shape)
    turn = 2 * np.pi * (np.arange(count) + rng.random() + irregular * rng.normal(0, 0.4, count)) / count
    centres = (1.3 + irregular * rng.uniform(-0.2, 0.5, count)) * np.exp(1j * turn)
    offset = (columns + 1j * rows[:, None] - centres[:, None, None]).astype(np.complex64)
    distance, width = np.abs(offset) + 0.05, 0.8 * 2 ** (irregular * rng.uniform(-0.8, 0.8))
    phases = np.exp(2j * np.pi * rng.random((count, 1, 1))).astype(np.complex64)
    maps = phases * offset / (distance * (1 + (distance / np.float32(width)) ** 2) ** 1.5)
    return maps / np.linalg.norm(maps, axis=0)
