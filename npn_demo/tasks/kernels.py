"""Kernels of blur and downscaling. Each sums to one. `sigma` is a blur's standard deviation, in pixels."""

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
"""The named blurs, as functions of σ and the angle. The first is the default."""


def _on_pixel_centres(weight: Callable[[np.ndarray], np.ndarray], reach: int, factor: int) -> np.ndarray:
    """The kernel of a resizing filter. `weight` takes distances in small pixels, each centred on those it replaces."""
    steps = np.arange(-reach, reach + 1)
    taps = weight(np.abs(steps + (factor - 1) / 2) / factor)
    return np.outer(taps, taps) / taps.sum() ** 2


def bicubic(factor: int) -> np.ndarray:
    """Keys' cubic with a = −½, widened by the factor, as Pillow's `resize` and MATLAB's `imresize` have it."""

    def cubic(t: np.ndarray) -> np.ndarray:
        return np.where(t < 1, (1.5 * t - 2.5) * t**2 + 1, np.where(t < 2, ((2.5 - 0.5 * t) * t - 4) * t + 2, 0))

    return _on_pixel_centres(cubic, 5 * factor // 2, factor)


def box(factor: int) -> np.ndarray:
    """The mean of each block, as a sensor with larger pixels takes it."""
    return _on_pixel_centres(lambda t: 1.0 * (t < 0.5), factor - 1, factor)


REDUCTIONS: dict[str, Callable[[int], np.ndarray]] = {
    "gaussian": lambda factor: gaussian(factor / 2),
    "bicubic": bicubic,
    "box": box,
}
"""The named kernels of super-resolution, as functions of the factor. The first is the default."""


def shaken(sigma: float, rng: np.random.Generator, size: float = math.inf) -> np.ndarray:
    """Camera shake: a random path with changes of speed and sudden turns. Training uses it in place of users' kernels.

    A path too long for an image of `size` pixels a side is shrunk.
    """
    turns = rng.normal(0, rng.uniform(0.03, 0.25), 400) + rng.normal(0, 2, 400) * (rng.random(400) < 0.005)
    speed = np.exp(rng.uniform(0, 12) * gaussian_filter(rng.standard_normal(400), 25))
    path = np.cumsum(speed * np.exp(1j * (rng.uniform(0, 7) + np.cumsum(turns))))
    path = (path - path.mean()) * sigma / path.std() + complex(*rng.normal(0, 0.25 * sigma, 2))
    path *= min(1, (size / 2 - 4) / np.abs(path).max())
    edge = math.ceil(np.abs(path).max()) + 2.5
    kernel = np.histogram2d(path.real, path.imag, bins=[np.arange(-edge, edge + 1)] * 2)[0]
    return gaussian_filter(kernel, rng.uniform(0.3, 0.9)) / 400


def stretched(sigma: float, rng: np.random.Generator) -> np.ndarray:
    """An anisotropic Gaussian at a random angle. Training uses it in place of users' kernels."""
    rows, columns = _grid(5 * sigma)
    turned = (columns + 1j * rows) * np.exp(1j * rng.uniform(0, math.pi))
    along, across = sigma * rng.uniform(0.6, 1.5, 2)
    kernel = np.exp(-0.5 * ((turned.real / along) ** 2 + (turned.imag / across) ** 2))
    return kernel / kernel.sum()
