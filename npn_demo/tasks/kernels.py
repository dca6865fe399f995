"""Kernels of blur and downscaling: the named ones, random ones for training, and the cleaning of a user's.

Each sums to one. `sigma` is a blur's standard deviation, in pixels.
"""

import functools
import math
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import binary_propagation, gaussian_filter

from ..core.errors import InputError
from ..core.limits import PIXELS
from ..core.notes import Note, NoteKind
from . import arrays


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


# The settings keep a user's kernel as it was given. Cleaning undoes an inversion, a dark level, a wrap to the corners,
# or padding. Its thresholds were chosen by hand, so that a box, a ring or a cut-off Gaussian is left alone.
_NEGLIGIBLE = 1e-7
"""As a share of the peak. An FFT leaves this much in place of zeros."""

INVERTED = NoteKind("Inverted the kernel, which was dark on a bright ground.")
DARK_LEVEL = NoteKind("Took a flat level of {share:.1%} of its peak off the kernel, as a dark level.")
UNWRAPPED = NoteKind("Moved the kernel from the corners of its array to the centre.")
CENTRED = NoteKind("Centred the kernel, which lay to one side of its array.")


class CleanKernel(NamedTuple):
    taps: np.ndarray
    """They sum to one, and their centre is [h // 2, w // 2]."""
    notes: tuple[Note, ...]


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
def cleaned(packed: str) -> CleanKernel:
    return _clean(arrays.unpack(packed, "kernel"))


def check_fits(taps: np.ndarray, size: int) -> None:
    if max(taps.shape) > size:
        raise InputError("The kernel is {}×{}, larger than the image. Crop it, or raise size.".format(*taps.shape))


def spread(taps: np.ndarray) -> float:
    """How far the kernel spreads a point: its standard deviation along its longest direction, in pixels."""
    places = np.indices(taps.shape).reshape(2, -1)
    return float(np.linalg.eigvalsh(np.cov(places, aweights=np.abs(taps).ravel(), bias=True))[-1].clip(0) ** 0.5)


def _from_a_whole_frame(kernel: Any) -> Any:
    """Clean and crop a kernel that was padded to its photo's size, since that is too large for a setting."""
    array = np.asarray(kernel.numpy(force=True) if hasattr(kernel, "numpy") else kernel)
    usable = array.dtype.kind in "biuf" and 0 < array.size <= PIXELS // 4 and np.isfinite(array).all() and array.any()
    return _clean(array.astype(np.float32)).taps if usable else array


def _clean(given: np.ndarray) -> CleanKernel:
    taps, background = _without_background(given)
    taps, moved = _centred(taps)
    taps, notes = _trimmed(taps), (*background, *moved)
    return CleanKernel(taps / taps.sum() if notes else taps, notes)


def _without_background(taps: np.ndarray) -> tuple[np.ndarray, tuple[Note, ...]]:
    """Subtract a flat level that fills the border and half of the array. Invert a dark kernel on a bright level."""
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
            return _above_noise(level - taps, noise), (INVERTED(),)
        if above > below and min(taps.shape) >= 7:
            return _above_noise(taps - level, noise), (DARK_LEVEL(share=float(level / taps.max())),)
    return taps, ()


def _deviation(values: np.ndarray) -> float:
    """A robust standard deviation about zero. Three quarters of a Gaussian's values lie within 1.15σ."""
    return float(np.quantile(np.abs(values), 0.75)) / 1.15


def _above_noise(taps: np.ndarray, noise: float) -> np.ndarray:
    """Hysteresis thresholding: keep the clear peaks, and the weaker values that are connected to them."""
    peaks = taps > min(6 * noise, taps.max() / 2)
    return taps * binary_propagation(peaks, np.ones((3, 3)), taps > 1.5 * noise)


def _support(taps: np.ndarray) -> tuple[np.ndarray, ...]:
    return np.nonzero(np.abs(taps) > _NEGLIGIBLE * np.abs(taps).max())


def _centred(taps: np.ndarray) -> tuple[np.ndarray, tuple[Note, ...]]:
    support = _support(taps)
    if len(support[0]) < 3 or max(taps.shape) < 5:  # a shift, or a double image
        return taps, ()
    straddles = any(at.min() == 0 and at.max() == side - 1 > 0 for at, side in zip(support, taps.shape, strict=True))
    if straddles and _radius(unwrapped := np.fft.fftshift(taps)) < 0.6 * _radius(taps):
        return unwrapped, (UNWRAPPED(),)
    boxes = [(at.min(), at.max() + 1, side) for at, side in zip(support, taps.shape, strict=True)]
    if any(max(low - side // 2, side // 2 - high + 1) > 2 for low, high, side in boxes):
        found = taps[tuple(slice(low, high) for low, high, _ in boxes)]
        return found, (CENTRED(),)
    return taps, ()


def _radius(taps: np.ndarray) -> float:
    """The root mean square distance of the kernel's weight from the centre."""
    rows, columns = ((np.arange(side) - side // 2) ** 2 for side in taps.shape)
    weight = np.abs(taps)
    return float(np.sqrt((weight.sum(1) @ rows + weight.sum(0) @ columns) / weight.sum()))


def _trimmed(taps: np.ndarray) -> np.ndarray:
    """The kernel without its padding, around the same centre."""
    reaches = [np.abs(at - side // 2).max() for at, side in zip(_support(taps), taps.shape, strict=True)]
    return taps[tuple(slice(max(0, n // 2 - r), n // 2 + r + 1) for r, n in zip(reaches, taps.shape, strict=True))]
