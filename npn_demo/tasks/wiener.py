"""The power spectrum that the linear estimates assume for a photo."""

import numpy as np

from ..operators import Shape

NOISE_FLOOR = 0.002
"""Linear estimates assume at least this much noise, so that they never divide by almost nothing."""


def photo_power(frequency_squared: np.ndarray) -> np.ndarray:
    """The variance of an orthonormal Fourier or cosine coefficient, for ω² in (radians a pixel)²."""
    return 0.008 / (frequency_squared + 1e-4)


def photo_spectrum(shape: Shape) -> np.ndarray:
    """`photo_power` on the full FFT grid."""
    rows, columns = (2 * np.pi * np.fft.fftfreq(side) for side in shape)
    return photo_power(rows[:, None] ** 2 + columns[None, :] ** 2)
