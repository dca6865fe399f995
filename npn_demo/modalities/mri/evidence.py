"""Scores that tell, from an array's values, which axes form a plane of k-space and which holds the coils."""

from itertools import combinations

import numpy as np
from numpy.polynomial.legendre import legvander

from .faults import find_spikes
from .planes import are_images, combined, normalised

_COARSE = 32
"""The side of the blurred images. A scan's fully sampled centre is about this wide, so little folds into them."""
_DEGREE = 3
"""Of the polynomial that stands for a coil's shading. Chosen by hand."""
_MOST_PLANES = 6
"""Planes are compared in pairs, so this bounds the time."""


def concentration(plane: np.ndarray) -> float:
    """The logarithm of how far the energy gathers in a few samples, in the plane or else in its transform.

    Each axis of k-space or of an image adds to it, and an axis of coils adds little.
    """
    plane = normalised(plane)
    energies = [np.abs(values).astype(float) ** 2 for values in (plane, np.fft.fft2(plane))]
    return max(float(np.log(e.size * (e**2).sum() / e.sum() ** 2)) for e in energies) if plane.any() else 0


def some_of(count: int) -> slice:
    """The planes, evenly spread among `count`, to give to `coil_likeness`."""
    return slice(None, None, -(-count // _MOST_PLANES))


def coil_likeness(planes: np.ndarray) -> float:
    """From 0 to 1: how far planes are one image under different smooth weights, as coils are.

    Slices show other detail. Echoes, repeats and thin slices differ from tissue to tissue, and not smoothly. Planes
    of mere noise count as coils.
    """
    planes = normalised(planes)
    kspace = np.fft.fft2(planes) if are_images(planes) else planes
    level = np.abs(kspace).mean(0)
    for row, column in find_spikes(level, level > 0) if level.any() else ():
        kspace[:, row, column] = level[row, column] = 0
    if not level.any() or level.max() < 5 * np.median(level[level > 0]):
        return 1
    # Opposite coils share as little as a third of their detail, but the shading of real coils never fell below 0.9.
    return float(_shared_detail(kspace, level) ** 0.5 * _smooth_shading(kspace) ** 3)


def _blocks(values: np.ndarray, side: int) -> np.ndarray:
    height, width = (length // side for length in values.shape[-2:])
    return values[..., : height * side, : width * side].reshape(-1, height, side, width, side).sum((2, 4))


def _shared_detail(kspace: np.ndarray, level: np.ndarray) -> float:
    """The planes' coherence in small blocks, beyond that of chance."""
    # The strongest frequencies are the outline, which neighbouring slices share, and the weakest are noise.
    knee = max(np.quantile(level[level > 0], 0.9), 3 * np.median(level[level > 0]))
    images = np.fft.ifft2(kspace * level / np.maximum(level, knee) ** 2)
    sizes = np.sqrt(_blocks(np.abs(images) ** 2, 8))
    local = chance = most = 0.0
    for a, b in combinations(range(len(images)), 2):
        weight = sizes[a] * sizes[b]
        local += (weight * np.abs(_blocks(images[a] * images[b].conj(), 8))).sum()
        chance += (weight * np.abs(_blocks(images[a] * np.roll(images[b], (4, 5), (0, 1)).conj(), 8))).sum()
        most += (weight**2).sum()
    return float(np.clip((local - chance) / max(most - chance, 1e-30), 0, 1)) if most else 1


def _smooth_shading(kspace: np.ndarray) -> float:
    """How much of the variation in each plane's share of the brightness a low polynomial explains."""
    centre = np.unravel_index(combined(kspace).argmax(), kspace.shape[1:])
    offsets = np.fft.fftfreq(_COARSE, 1 / _COARSE).astype(int)
    rows, columns = ((at + offsets) % side for at, side in zip(centre, kspace.shape[1:], strict=True))
    window = np.exp(-((offsets / (_COARSE / 4)) ** 2))
    images = np.abs(np.fft.ifft2(kspace[:, rows][:, :, columns] * np.outer(window, window))).astype(float)
    images /= np.linalg.norm(images, axis=(1, 2), keepdims=True) + 1e-300
    total = combined(images)
    weight = np.minimum(total, np.quantile(total, 0.8)).reshape(-1, 1) ** 2
    shares = (images / (total + 1e-300)).reshape(len(images), -1).T

    def left_by(degree: int, shift: tuple[int, int]) -> float:
        down, across = (legvander(np.roll(np.linspace(-1, 1, _COARSE), by), degree) for by in shift)
        basis = weight * np.kron(down, across)
        return float(np.square(weight * shares - basis @ np.linalg.lstsq(basis, weight * shares)[0]).sum())

    # The image's border may lie at either place along each axis. Shares that hardly vary are no sign of coils.
    half = _COARSE // 2
    smooth, flat = min(left_by(_DEGREE, (a, b)) for a in (0, half) for b in (0, half)), left_by(0, (0, 0))
    return (flat - smooth) / (flat + 0.03**2 * float(np.square(weight).sum()))


def are_spokes(plane: np.ndarray) -> bool:
    """Whether every line passes through the centre of k-space, as those of a radial or spiral scan do."""
    energy = np.abs(normalised(plane)).astype(float) ** 2
    for lines in (energy, energy.T):
        lines = lines[lines.any(1)]
        if len(lines) < 4 or (lines > 0).mean() < 0.9:
            continue
        reach = max(2, lines.shape[1] // 32)
        echoes = np.roll(lines, reach - int(lines.sum(0).argmax()), 1)[:, : 2 * reach + 1].sum(1)
        weakest, strongest = np.quantile(echoes, [0.03, 0.97])
        # An arm starts at the centre and leaves it slowly, so its echo is long, and lies at one end only.
        ends = sorted([lines[:, : lines.shape[1] // 4].sum(), lines[:, -(lines.shape[1] // 4) :].sum()])
        are_arms = ends[1] > 0.8 * lines.sum() and ends[0] < 0.01 * lines.sum()
        if weakest > 0.2 * strongest > 0.02 * echoes.max() and (are_arms or echoes.sum() > 0.6 * lines.sum()):
            return True
    return False
