"""A photo's noise, from the finest detail of its plainest patches."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn

from ...tasks import MOST_NOISE, Sensing

ROUNDING = 12**-0.5 / 255
"""The noise of rounding to 8 bits."""

_SIDE, _FEWEST, _MOST = 5, 200, 20_000
_ORDER = np.add.outer(range(_SIDE), range(_SIDE))
_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""


class Noise(NamedTuple):
    level: float
    """The noise to assume."""
    found: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def settled(sensing: Sensing, image: np.ndarray, seen: np.ndarray, floor: float) -> Noise:
    """The stated noise, or else the photo's own, which counts as `floor` at least."""
    level = noise_level(image, seen & (image.max(0) > 0) & (image.min(0) < 1))
    if sensing.noise_given:
        return Noise(sensing.noise, None if level is None else max(level, min(sensing.noise, floor)))
    if level is None:
        note = f"Assumed noise of {sensing.noise:g}: the photo has too few whole patches to estimate it from."
        return Noise(sensing.noise, notes=(note,))
    noise = float(f"{min(max(level, floor), MOST_NOISE):.2g}")
    note = f"Estimated the noise as {level:.4f}" + (f", and allowed for {noise:g}." if level < 0.9 * floor else ".")
    beyond = f"The noise is over the {MOST_NOISE:g} that the networks know, so some will remain. Check the photo."
    return Noise(noise, noise, (note,), (beyond,) if level > 1.2 * MOST_NOISE else ())


def noise_level(image: np.ndarray, usable: np.ndarray) -> float | None:
    """σ in each channel of `image` (C, H, W), from patches that are all `usable` (H, W). None if they are too few."""
    if min(usable.shape) < _SIDE:
        return None
    rows, columns = np.nonzero(sliding_window_view(usable, (_SIDE, _SIDE)).all((2, 3)))
    if len(rows) < _FEWEST:
        return None
    some = np.random.default_rng(0).choice(len(rows), min(len(rows), _MOST), replace=False)
    # Compression strips the noise from colour differences, so brightness tells it best.
    brightness = image.sum(0) / len(image) ** 0.5
    patches = sliding_window_view(brightness, (_SIDE, _SIDE))[rows[some], columns[some]]
    power = dctn(patches.astype(float), axes=(1, 2), norm="ortho") ** 2
    # Ranked by coarse detail alone, so that the choice does not favour patches whose fine noise happens to be weak.
    coarse = power[:, (_ORDER > 0) & (_ORDER < 4)].sum(1)
    plain = np.median(power[np.argsort(coarse)[: max(_FEWEST, len(coarse) // 10)]], axis=0) / _MEDIAN_SQUARE
    middle, finest = plain[_ORDER == 4].mean(), plain[_ORDER >= 6].mean()
    # Noise has one power at all frequencies. Where the power is still falling, it is texture, and the noise lies lower.
    return float(np.sqrt(finest * min(1, finest / max(middle, 1e-30))))
