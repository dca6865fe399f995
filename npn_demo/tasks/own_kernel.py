"""A user's blur kernel, as it was saved. The settings keep it as given, and `mended` finds the blur in it.

Each rule is strict enough to leave alone a kernel that makes sense as it stands: a box, a ring, a cut-off Gaussian.
"""

import functools
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation

from ..core.errors import InputError
from ..core.limits import PIXELS
from . import arrays

_NEGLIGIBLE = 1e-7
"""As a share of the peak. An FFT leaves this much in place of zeros."""


class Mended(NamedTuple):
    taps: np.ndarray
    """They sum to one, and their centre is [h // 2, w // 2]."""
    notes: tuple[str, ...]


def named_or_packed(kernel: Any, names: Collection[str]) -> str:
    """One of `names`, or the array as text."""
    if len(shape := getattr(kernel, "shape", ())) == 2 and max(shape) > arrays.LARGEST_SIDE:
        kernel = _from_a_whole_frame(kernel)
    if isinstance(plane := arrays.name_or_plane(kernel, "kernel", names), str):
        return plane
    if abs(plane.sum()) <= 1e-3 * np.abs(plane).sum():
        raise InputError("The kernel sums to zero, so it is not a blur. Give one whose values have a positive sum.")
    # A packed kernel is left as it is, so that a saved run repeats to the last bit.
    return kernel if isinstance(kernel, str) and abs(plane.sum() - 1) < 1e-4 else arrays.pack(plane / plane.sum())


@functools.lru_cache(maxsize=8)
def mended(packed: str) -> Mended:
    return _mend(arrays.unpack(packed, "kernel"))


def check_fits(taps: np.ndarray, size: int) -> None:
    if max(taps.shape) > size:
        raise InputError("The kernel is {}×{}, larger than the image. Crop it, or raise size.".format(*taps.shape))


def spread(taps: np.ndarray) -> float:
    """How far the kernel spreads a point: its standard deviation along its longest direction, in pixels."""
    places = np.indices(taps.shape).reshape(2, -1)
    return float(np.linalg.eigvalsh(np.cov(places, aweights=np.abs(taps).ravel(), bias=True))[-1].clip(0) ** 0.5)


def _from_a_whole_frame(kernel: Any) -> Any:
    """A kernel padded to its photo's size is too large to keep as given."""
    array = np.asarray(kernel.numpy(force=True) if hasattr(kernel, "numpy") else kernel)
    usable = array.dtype.kind in "biuf" and 0 < array.size <= PIXELS // 4 and np.isfinite(array).all() and array.any()
    return _mend(array.astype(np.float32)).taps if usable else array


def _mend(given: np.ndarray) -> Mended:
    taps, background = _without_background(given)
    taps, moved = _centred(taps)
    notes = (*background, *moved)
    taps = _trimmed(taps)
    return Mended(taps / taps.sum() if notes else taps, notes)


def _without_background(taps: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    """Take away a level that fills the border and much of the rest. If it is the bright one, the kernel is dark."""
    if min(taps.shape) < 5:
        return taps, ()
    # A wrapped kernel has its dark level in the middle. A bright middle is only a filled disc.
    for view in (taps, np.fft.fftshift(taps)):
        rim = np.concatenate([view[0, :-1], view[:-1, -1], view[-1, :0:-1], view[:0:-1, 0]]).astype(float)
        level = float(np.median(rim))
        scatter, above, below = _deviation(rim - level), taps.max() - level, level - taps.min()
        contrast = max(above, below)
        # The tails of a wide kernel vary too, but smoothly or symmetrically, and noise does neither.
        noise = min(_deviation(rim - np.roll(rim, shift)) for shift in (1, len(rim) // 2)) / 2**0.5
        is_flat = scatter <= 0.1 * level or (scatter < level / 1.5 and noise > 0.6 * scatter)
        stands_out = contrast > max(10 * scatter, 3 * min(above, below))
        fills = np.mean(np.abs(taps - level) <= 0.05 * contrast + 2 * scatter) >= 0.5
        if not (level * taps.size > 0.01 * taps.sum() and is_flat and stands_out and fills):
            continue
        if below > above and view is taps:
            return _above_noise(level - taps, noise), ("Inverted the kernel, which was dark on a bright ground.",)
        if above > below and min(taps.shape) >= 7:
            note = f"Took a flat level of {level / taps.max():.1%} of its peak off the kernel, as a dark level."
            return _above_noise(taps - level, noise), (note,)
    return taps, ()


def _deviation(values: np.ndarray) -> float:
    """A standard deviation about zero that ignores outliers."""
    return float(np.quantile(np.abs(values), 0.75)) / 1.15


def _above_noise(taps: np.ndarray, noise: float) -> np.ndarray:
    peaks = taps > min(6 * noise, taps.max() / 2)
    return taps * binary_propagation(peaks, np.ones((3, 3)), taps > 1.5 * noise)


def _support(taps: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.nonzero(np.abs(taps) > _NEGLIGIBLE * np.abs(taps).max())


def _centred(taps: np.ndarray) -> tuple[np.ndarray, tuple[str, ...]]:
    support = _support(taps)
    if len(support[0]) < 3 or max(taps.shape) < 5:  # a shift, or a double image
        return taps, ()
    straddles = any(at.min() == 0 and at.max() == side - 1 > 0 for at, side in zip(support, taps.shape, strict=True))
    if straddles and _distance(unwrapped := np.fft.fftshift(taps)) < 0.6 * _distance(taps):
        return unwrapped, ("Moved the kernel from the corners of its array to the centre.",)
    boxes = [(at.min(), at.max() + 1, side) for at, side in zip(support, taps.shape, strict=True)]
    if any(max(low - side // 2, side // 2 - high + 1) > 2 for low, high, side in boxes):
        found = taps[tuple(slice(low, high) for low, high, _ in boxes)]
        return found, ("Centred the kernel, which lay to one side of its array.",)
    return taps, ()


def _distance(taps: np.ndarray) -> float:
    """The root mean square distance of the kernel's weight from the centre."""
    rows, columns = ((np.arange(side) - side // 2) ** 2 for side in taps.shape)
    weight = np.abs(taps)
    return float(np.sqrt((weight.sum(1) @ rows + weight.sum(0) @ columns) / weight.sum()))


def _trimmed(taps: np.ndarray) -> np.ndarray:
    """Less its padding, around the same centre."""
    reaches = [np.abs(at - side // 2).max() for at, side in zip(_support(taps), taps.shape, strict=True)]
    return taps[tuple(slice(max(0, n // 2 - r), n // 2 + r + 1) for r, n in zip(reaches, taps.shape, strict=True))]
