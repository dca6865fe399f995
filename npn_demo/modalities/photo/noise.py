"""A photo's noise, from the finest detail of its plainest patches, and its lone pixels.

Those are far brighter than all the rest: hot pixels, cosmic rays, or stars in sharp focus.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn

from ...core.notes import Note, NoteKind
from ...tasks import MOST_NOISE, Sensing

ROUNDING = 12**-0.5 / 255
"""The noise of rounding to 8 bits."""

_SIDE, _FEWEST, _MOST = 5, 200, 20_000
"""A patch's side, and how many patches are needed and are used at most. Chosen by hand."""
_ORDER = np.add.outer(range(_SIDE), range(_SIDE))
_MEDIAN_SQUARE = 0.455
"""Of a standard normal variable."""
_LEAST_SHARE = 0.55
"""On two real shakes and two clean, blurred photos, this gained 0.14 to 0.34 dB over 1, and a lower one no more."""

_ASSUMED = NoteKind("Assumed noise of {level:g}: the photo has too few whole patches to estimate it from.")
_ESTIMATED = NoteKind("Estimated the noise as {level:.4f}.")
_RAISED = NoteKind("Estimated the noise as {level:.4f}, and allowed for {assumed:g}.")
_TOO_NOISY = NoteKind(
    "The noise is over the {most:g} that the networks were trained for, so some will remain in the result.", "warning"
)

_RARE = 0.001
"""Lone pixels are at most this share of a photo. This and their other thresholds were chosen by hand."""
_NEIGHBOURS = np.array([(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across])


class Noise(NamedTuple):
    level: float
    """The noise to assume."""
    found: float | None = None
    notes: tuple[Note, ...] = ()
    real_share: float = 1.0
    """How much of `level` a denoiser should remove. The rest was added to reach the floor."""


def noise_to_assume(sensing: Sensing, image: np.ndarray, seen: np.ndarray, floor: float) -> Noise:
    """The stated noise, or else the photo's own, which counts as `floor` at least."""
    level = noise_level(image, seen & (image != 0).any(0) & (image != 1).any(0))
    if sensing.noise_given:
        return Noise(sensing.noise, None if level is None else max(level, min(sensing.noise, floor)))
    if level is None:
        return Noise(sensing.noise, notes=(_ASSUMED(level=sensing.noise),))
    noise = float(f"{min(max(level, floor), MOST_NOISE):.2g}")
    note = _RAISED(level=level, assumed=noise) if level < 0.9 * floor else _ESTIMATED(level=level)
    notes = (note, _TOO_NOISY(most=MOST_NOISE)) if level > 1.2 * MOST_NOISE else (note,)
    return Noise(noise, noise, notes, float(np.clip(level / floor, _LEAST_SHARE, 1)))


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


def without_lone_pixels(values: np.ndarray) -> np.ndarray:
    """`values` (H, W, C), with the neighbours' median for each lone pixel at over twice the scene's brightest."""
    if min(values.shape[:2]) < 3 or values.dtype.kind == "b" or not np.isfinite(values).all():
        return values
    step = max(1, max(values.shape) // 512)
    dark, top = np.quantile(values[::step, ::step], [0.01, 1 - _RARE])
    black = min(dark, 0)
    if not top > dark or not 0 < (bright := values > 2 * top - black).mean() <= _RARE:
        return values
    rows, columns, channels = np.nonzero(bright)
    near = (np.abs(at[:, None] + by) for at, by in zip((rows, columns), _NEIGHBOURS.T, strict=True))
    down, across = (np.minimum(at, 2 * (side - 1) - at) for at, side in zip(near, values.shape, strict=False))
    around = np.sort(values[down, across, channels[:, None]], axis=1)
    # A blurred point lights its neighbours. Beside a lone pixel, one at most is bright too.
    lone = around[:, -2] < top + 0.02 * (values[bright] - top)
    lone &= around[:, -2] - around[:, 0].astype(float) < 0.25 * (values[bright] - black)
    values = values.copy()
    values[rows[lone], columns[lone], channels[lone]] = around[lone, 3]
    return values
