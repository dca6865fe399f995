"""Check a kernel against a photo's spectrum. A solver fits the data under almost any kernel, so its residual cannot.

Each check takes a grey y whose borders wrap around, and gives a warning or None.
"""

import numpy as np
from scipy.fft import fft2, ifft2
from scipy.ndimage import gaussian_filter, uniform_filter

from ...core.notes import Note, NoteKind
from ...operators import photo_spectrum

_LOG_SCATTER, _LOG_BIAS = 1.28, 0.58
"""The standard deviation of the logarithm of a periodogram, and how far its mean lies under that of the spectrum."""
_FEWEST = 200
"""Frequencies above the noise, below which nothing is concluded. Chosen by hand."""
_LEAST_DEPTH, _MOST_EXCESS, _MOST_GAIN_BY_TURNING = 0.68, 1.8, 0.025
"""The limits of the three checks, chosen by hand to lie between what right and wrong kernels give."""

_TOO_WIDE = NoteKind(
    "The kernel does not fit this photo: the photo still holds detail that such a blur would have wiped out. Expect "
    "ripples. Check that the kernel is this photo's, at its scale, and not too wide or transposed.",
    "warning",
)
_TURNED = NoteKind(
    "The kernel fits this photo better when turned by 180°, so expect double edges. It may have been saved for "
    "correlation: reverse its rows and its columns.",
    "warning",
)
_TOO_SHARP = NoteKind(
    "The kernel does not fit this photo, which is sharper than that kernel would leave it. Expect halos. Most programs "
    "make photos small with the bicubic kernel.",
    "warning",
)


def missing_troughs(y: np.ndarray, gain: np.ndarray, noise: float) -> Note | None:
    """Warn if the photo keeps frequencies that the blur would have wiped out.

    The fine structure of the photo's spectrum is regressed on that of the kernel's. The slope is 1 for the kernel that
    blurred it, and about 0 for another.
    """
    power, prior = _periodogram(y), photo_spectrum(y.shape)
    telling = (_smoothed(power, 9) > 4 * max(noise, 0.008) ** 2) & (prior < 1)
    if (coarse := telling & (prior > 0.02)).sum() < _FEWEST / 4 or telling.sum() < _FEWEST:
        return None
    level = np.exp(np.log(power / (prior * gain + 1e-12))[coarse].mean() + _LOG_BIAS)
    expected, found = (np.log(values / prior) for values in (level * prior * gain + noise**2, power))
    expected, found = ((values - _smoothed(values, np.array(y.shape) // 10))[telling] for values in (expected, found))
    energy = max(expected @ expected, 1e-12)
    # No scene's spectrum is quite the prior's, so a kernel with faint structure proves nothing however large the photo.
    doubt = np.sqrt((2 * _LOG_SCATTER**2 + 0.05**2 * len(expected)) / energy)
    if expected @ found / energy + doubt >= _LEAST_DEPTH:
        return None
    return _TOO_WIDE()


def turned(y: np.ndarray, response: np.ndarray, noise: float) -> Note | None:
    """Warn if the kernel's half turn gives cleaner edges. Both wipe out the same frequencies."""
    spectrum = fft2(y) / (np.abs(response) ** 2 + max(noise, 0.01) ** 2 / photo_spectrum(y.shape))
    given, other = (_sparseness(ifft2(spectrum * each).real) for each in (response.conj(), response))
    if other - given <= max(_MOST_GAIN_BY_TURNING, 3 / y.size**0.5):
        return None
    return _TURNED()


def too_sharp(y: np.ndarray, gain: np.ndarray, noise: float) -> Note | None:
    """Warn if a reduced photo's power falls more slowly with frequency than its kernel allows."""
    power, prior = _periodogram(y), photo_spectrum(y.shape)
    middle, finest = (prior > 0.003) & (prior < 0.02), prior < 0.0008
    if min(middle.sum(), finest.sum()) < _FEWEST / 4:
        return None
    level = np.exp(np.log(power / (prior * gain + 1e-12))[middle].mean() + _LOG_BIAS)
    excess = np.exp(np.log(power / (level * prior * gain + noise**2))[finest].mean() + _LOG_BIAS)
    if excess <= _MOST_EXCESS:
        return None
    return _TOO_SHARP()


def _periodogram(y: np.ndarray) -> np.ndarray:
    return np.abs(fft2(y, norm="ortho")) ** 2 + 1e-12


def _smoothed(values: np.ndarray, width: int | np.ndarray) -> np.ndarray:
    odd = np.broadcast_to(width, 2) | 1
    return uniform_filter(uniform_filter(values, odd, mode="wrap"), odd, mode="wrap")


def _sparseness(x: np.ndarray) -> float:
    """log(‖∇x‖₂ / ‖∇x‖₁), up to a constant. A few strong edges raise it, and ripples lower it."""
    slopes = np.hypot(*np.gradient(gaussian_filter(x, 0.5))) + 1e-6
    return float(np.log(np.sqrt(np.mean(slopes**2)) / slopes.mean()))
