"""Blur kernels that sum to one. Each spreads a point with standard deviation `sigma` pixels."""

import math
from collections.abc import Callable

import numpy as np
from scipy.ndimage import gaussian_filter


def _grid(reach: float) -> tuple[np.ndarray, np.ndarray]:
    steps = np.arange(-math.ceil(reach), math.ceil(reach) + 1)
    return steps[:, None], steps[None, :]


def gaussian(sigma: float, angle: float = 0) -> np.ndarray:
    kernel = np.exp(-0.5 * (np.hypot(*_grid(4 * sigma)) / sigma) ** 2)
    return kernel / kernel.sum()


def motion(sigma: float, angle: float) -> np.ndarray:
    """A straight streak √12·σ long, `angle` degrees anticlockwise from the horizontal."""
    reach, theta = math.sqrt(3) * sigma, math.radians(angle)
    rows, columns = _grid(reach + 1)
    along = columns * math.cos(theta) - rows * math.sin(theta)
    across = columns * math.sin(theta) + rows * math.cos(theta)
    kernel = (reach + 0.5 - np.abs(along)).clip(0, 1) * (1 - np.abs(across)).clip(0, 1)
    return kernel / kernel.sum()


def disc(sigma: float, angle: float = 0) -> np.ndarray:
    """A lens out of focus: a disc of radius 2σ."""
    kernel = (2 * sigma + 0.5 - np.hypot(*_grid(2 * sigma + 1))).clip(0, 1)
    return kernel / kernel.sum()


KERNELS: dict[str, Callable[[float, float], np.ndarray]] = {"gaussian": gaussian, "motion": motion, "disc": disc}


def shaken(sigma: float, rng: np.random.Generator) -> np.ndarray:
    """The wandering path of a hand-held camera. For training, in place of users' own kernels."""
    path = np.cumsum(np.exp(1j * (rng.uniform(0, 7) + np.cumsum(rng.normal(0, 0.25, 200)))))
    path = (path - path.mean()) * sigma / path.std()
    edge = math.ceil(np.abs(path).max()) + 2.5
    kernel = np.histogram2d(path.real, path.imag, bins=[np.arange(-edge, edge + 1)] * 2)[0]
    return gaussian_filter(kernel, rng.uniform(0.3, 1.0)) / 200
