"""Check a kernel against a photo's spectrum. A solver fits the data under almost any kernel, so its residual cannot.

Each check takes a grey y whose borders wrap around. `gain` is the share of power that a kernel lets through at each
frequency.
"""

import numpy as np
from scipy.fft import fft2, ifft2
from scipy.ndimage import gaussian_filter, uniform_filter

from ..core.notes import NoteKind
from ..operators import photo_spectrum

_LOG_SCATTER, _LOG_BIAS = 1.28, 0.58
"""The standard deviation of the logarithm of a periodogram, and how far its mean lies under that of the spectrum."""
_FEWEST = 200
"""Frequencies above the noise, below which nothing is concluded. Chosen by hand."""
_LEAST_DEPTH, _MOST_EXCESS, _MOST_GAIN_BY_TURNING = 0.68, 1.8, 0.025
"""The limits of the three checks, chosen by hand to lie between what right and wrong kernels give."""

TOO_WIDE = NoteKind(
    "The kernel does not fit this photo: the photo still holds detail that such a blur would have wiped out. Expect "
    "ripples. Check that the kernel is this photo's, at its scale, and not too wide.",
    "warning",
)
TOO_SHARP = NoteKind(
    "The kernel does not fit this photo, which is sharper than that kernel would leave it. Expect halos. Try a "
    "narrower kernel: bicubic suits most photos, and box the sharpest.",
    "warning",
)


def misses_troughs(y: np.ndarray, gain: np.ndarray, noise: float) -> bool:
    """Whether the photo surely keeps frequencies that the blur would have wiped out."""
    depth, doubt = _depth_of_troughs(y, gain, noise)
    return depth + doubt < _LEAST_DEPTH


def has_troughs(y: np.ndarray, gain: np.ndarray, noise: float) -> bool:
    """Whether the photo lacks the frequencies that the blur wipes out: its slope is surely nearer to 1 than to 0."""
    depth, doubt = _depth_of_troughs(y, gain, noise)
    return depth - doubt > 0.5


def _depth_of_troughs(y: np.ndarray, gain: np.ndarray, noise: float) -> tuple[float, float]:
    """The slope of the fine structure of the photo's spectrum against that of the kernel's, and its uncertainty.

    The slope is 1 for the kernel that blurred the photo, and about 0 for another.
    """
    power, prior = _periodogram(y), photo_spectrum(y.shape)
    telling = (_smoothed(power, 9) > 4 * max(noise, 0.008) ** 2) & (prior < 1)
    if (coarse := telling & (prior > 0.02)).sum() < _FEWEST / 4 or telling.sum() < _FEWEST:
        return 0, np.inf
    level = np.exp(np.log(power / (prior * gain + 1e-12))[coarse].mean() + _LOG_BIAS)
    expected, found = (np.log(values / prior) for values in (level * prior * gain + noise**2, power))
    expected, found = ((values - _smoothed(values, np.array(y.shape) // 10))[telling] for values in (expected, found))
    energy = max(expected @ expected, 1e-12)
    # No scene's spectrum is quite the prior's, so a kernel with faint structure proves nothing however large the photo.
    doubt = np.sqrt((2 * _LOG_SCATTER**2 + 0.05**2 * len(expected)) / energy)
    return float(expected @ found / energy), float(doubt)


def gaussian_width(y: np.ndarray, noise: float, assumed: float) -> float:
    """The σ of the Gaussian blur that makes the photo's spectrum likeliest, or `assumed` if that is about as likely.

    On sample photos blurred by σ = 0.7 to 3, it came out right or up to 0.5 too wide.
    """
    step = max(1, max(y.shape) // 128)
    power, prior = (values[::step, ::step] for values in (_periodogram(y), photo_spectrum(y.shape)))
    rows, columns = (2 * np.pi * np.fft.fftfreq(side)[::step] for side in y.shape)
    squares, power, prior = (values[prior < 1] for values in (rows[:, None] ** 2 + columns**2, power, prior))

    def cost(sigma: float) -> float:
        """Whittle's negative log-likelihood, at the contrast that fits best."""
        expected = 2.0 ** np.arange(-5, 4)[:, None] * prior * np.exp(-(sigma**2) * squares) + noise**2
        return float((np.log(expected) + power / expected).sum(1).min())

    best = min((assumed * tenths / 10 for tenths in range(2, 11)), key=cost)
    return best if cost(best) < cost(assumed) - 10 else assumed


def is_turned(y: np.ndarray, response: np.ndarray, noise: float, clearly: bool) -> bool:
    """Whether the kernel's half turn gives cleaner edges, or `clearly` so. Both wipe out the same frequencies."""
    spectrum = fft2(y) / (np.abs(response) ** 2 + max(noise, 0.01) ** 2 / photo_spectrum(y.shape))
    given, other = (_sparseness(ifft2(spectrum * each).real) for each in (response.conj(), response))
    return other - given > (max(_MOST_GAIN_BY_TURNING, 3 / y.size**0.5) if clearly else 0)


def is_too_sharp(y: np.ndarray, gain: np.ndarray, noise: float) -> bool:
    """Whether a reduced photo's power falls more slowly with frequency than its kernel allows."""
    power, prior = _periodogram(y), photo_spectrum(y.shape)
    middle, finest = (prior > 0.003) & (prior < 0.02), prior < 0.0008
    if min(middle.sum(), finest.sum()) < _FEWEST / 4:
        return False
    level = np.exp(np.log(power / (prior * gain + 1e-12))[middle].mean() + _LOG_BIAS)
    excess = np.exp(np.log(power / (level * prior * gain + noise**2))[finest].mean() + _LOG_BIAS)
    return bool(excess > _MOST_EXCESS)


def _periodogram(y: np.ndarray) -> np.ndarray:
    return np.abs(fft2(y, norm="ortho")) ** 2 + 1e-12


def _smoothed(values: np.ndarray, width: int | np.ndarray) -> np.ndarray:
    odd = np.broadcast_to(width, 2) | 1
    return uniform_filter(uniform_filter(values, odd, mode="wrap"), odd, mode="wrap")


def _sparseness(x: np.ndarray) -> float:
    """log(‖∇x‖₂ / ‖∇x‖₁), up to a constant. A few strong edges raise it, and ripples lower it."""
    slopes = np.hypot(*np.gradient(gaussian_filter(x, 0.5))) + 1e-6
    return float(np.log(np.sqrt(np.mean(slopes**2)) / slopes.mean()))
