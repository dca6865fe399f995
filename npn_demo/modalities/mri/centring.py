"""Put the zero frequency, and the object, in the middle. FFT conventions differ on both, and on each axis."""

import numpy as np

from .fourier import blurred_images, combined, to_images

_AXES = ("rows", "columns")
_NEAR = 2
"""An echo this few samples from the middle stays where it is."""


def along(flags: list[bool]) -> str:
    return "" if all(flags) else f", along the {_AXES[flags.index(True)]} only"


def echo_shift(magnitude: np.ndarray, samples: np.ndarray) -> tuple[list[int], list[bool], list[str]]:
    """The roll that centres k-space, whether each axis began at the zero frequency, and notes.

    A roll only turns the image's phase, so the magnitude stays as it is.
    """
    peak = []
    for axis in (0, 1):
        profile = magnitude.sum(1 - axis)
        found, middle = int((2 * profile + np.roll(profile, 1) + np.roll(profile, -1)).argmax()), len(profile) // 2
        # An echo stands far above both the usual level and the middle of the grid. Noise does neither.
        tops = magnitude.max(1 - axis)
        there, here = (np.roll(tops, 1 - at)[:3].max() for at in (found, middle))
        peak.append(found if there > 2 * max(here, np.median(tops[tops > 0])) else middle)
    shifts, cornered, notes = [], [], []
    for axis, side in enumerate(magnitude.shape):
        cornered.append(min(peak[axis], side - peak[axis]) <= side / 8)
        shift = side // 2 * cornered[-1]
        line = np.roll(samples.take(peak[1 - axis], 1 - axis), shift)
        if late := _offset(line, (peak[axis] + shift) % side):
            notes.append(f"The echo lay {abs(late)} {_AXES[axis]} off the centre of k-space, and was moved there.")
        shifts.append(shift - late)
    if any(cornered):
        notes.insert(0, f"Moved the zero frequency from the corner to the centre{along(cornered)}.")
    return shifts, cornered, notes


def _offset(line: np.ndarray, peak: int) -> int:
    """How far off the middle the echo is. A fully sampled centre around it stays centred, for calibration."""
    middle, gaps = len(line) // 2, np.flatnonzero(~line)
    first, stop = gaps[gaps < peak].max(initial=-1) + 1, gaps[gaps > peak].min(initial=len(line))
    block = (first + stop) // 2
    target = block if 4 <= stop - first < middle and abs(block - peak) > _NEAR else peak
    return (
        int(target - middle)
        if min(abs(peak - middle), abs((block if stop - first < middle else peak) - middle)) > _NEAR
        else 0
    )


def object_is_split(kspace: np.ndarray, cornered: list[bool]) -> list[bool]:
    """For each axis, whether the image's border runs through its middle.

    An object that fills an axis says nothing about it. The other axis then decides, or else the zero frequency does.
    """
    coarse, sharp = combined(blurred_images(kspace, 12)), combined(to_images(kspace))
    votes = [_vote(coarse.mean(1 - axis), np.moveaxis(sharp, axis, 0)) for axis in (0, 1)]
    return [(votes[axis] or votes[1 - axis] or cornered[axis]) > 0 for axis in (0, 1)]


def _vote(profile: np.ndarray, image: np.ndarray) -> int:
    """1 if the dark space around the object lies in the middle, −1 if at the border, else 0."""
    side, reach = len(profile), max(1, len(profile) // 32)
    border, middle = (np.roll(profile, reach - start)[: 2 * reach + 1].mean() for start in (0, side // 2))
    dark = 1 if middle < 0.45 * border and border > 0.4 * profile.max() else -1 if border < 0.6 * middle else 0
    is_empty = min(border, middle) < 0.25 * profile.max()
    return dark if dark and is_empty else _seam(image) or dark


def _seam(image: np.ndarray) -> int:
    """The same from the jump where opposite borders meet, in k-space that was computed from a picture."""
    jumps = np.abs(image - np.roll(image, 1, 0)).mean(1)
    border, middle, usual = jumps[0], jumps[len(jumps) // 2], np.quantile(jumps, 0.9)
    return 1 if middle > 1.5 * max(border, usual) else -1 if border > 1.5 * max(middle, usual) else 0


def move_object(kspace: np.ndarray, split: list[bool]) -> np.ndarray:
    """Undo an `fftshift` of the image along these axes. Unmeasured samples stay exactly zero."""
    rows, columns = (
        np.exp(2j * np.pi * (np.arange(side) - side // 2) * (side // 2 * moved) / side)
        for side, moved in zip(kspace.shape[1:], split, strict=True)
    )
    return kspace * np.outer(rows, columns).astype(np.complex64)
