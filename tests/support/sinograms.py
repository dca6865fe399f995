"""Scans of a few discs, in closed form, so that they owe nothing to the projector."""

import numpy as np

DISCS = ((0.02, -0.03, 0.7, 0.5), (0.3, 0.2, 0.2, -0.5), (-0.3, 0.25, 0.13, 0.3), (-0.1, -0.4, 0.17, -0.3))
"""Right, up, radius and density, where the image spans −1 to 1."""


def picture(size, discs=DISCS):
    axis = (np.arange(4 * size) + 0.5) / (2 * size) - 1
    fine = sum(density * (np.hypot(axis - x, axis[:, None] + y) < radius) for x, y, radius, density in discs)
    return fine.reshape(size, 4, size, 4).mean((1, 3))


def views(angles, detectors=64, size=None, axis=None, source=None, discs=DISCS, noise=0.0):
    """Line integrals in pixels, one view a row. A fan's `source` is that many pixels below the axis at 0°."""
    half = (size or detectors) / 2
    offsets = np.arange(detectors) - ((detectors - 1) / 2 if axis is None else axis)
    turn = np.exp(1j * np.deg2rad(np.asarray(angles, float)))[:, None, None]
    points = (offsets[:, None] + [-0.375, -0.125, 0.125, 0.375]) * turn
    direction = 1j * turn if source is None else points + 1j * source * turn
    total = 0
    for x, y, radius, density in discs:
        distance = ((half * (x + 1j * y) - points) / direction * abs(direction)).imag
        total = total + 2 * density * np.sqrt(((half * radius) ** 2 - distance**2).clip(0)).mean(-1)
    return total + noise * np.random.default_rng(0).standard_normal(total.shape)


def decibels(image, truth, fit=False):
    """PSNR with a peak of 1; with `fit`, after the scale factor that fits best."""
    image = np.asarray(image).squeeze()
    image = image * (image * truth).sum() / (image * image).sum() if fit else image
    return -10 * np.log10(np.mean((image - truth) ** 2))
