"""Centred, orthonormal transforms of NumPy arrays, and what a spectrum looks like."""

import numpy as np

PLANE = (-2, -1)


def to_images(kspace: np.ndarray, axes: tuple[int, ...] = PLANE) -> np.ndarray:
    return np.fft.fftshift(np.fft.ifftn(np.fft.ifftshift(kspace, axes), axes=axes, norm="ortho"), axes)


def to_kspace(images: np.ndarray, axes: tuple[int, ...] = PLANE) -> np.ndarray:
    return np.fft.fftshift(np.fft.fftn(np.fft.ifftshift(images, axes), axes=axes, norm="ortho"), axes)


def slice_weights(count: int, position: int) -> np.ndarray:
    """One row of the centred inverse transform: a sum with these weights gives one slice of a 3-D scan."""
    turns = (np.arange(count) - count // 2) * (position - count // 2) / count
    return (np.exp(2j * np.pi * turns) / count**0.5).astype(np.complex64)


def normalised(values: np.ndarray) -> np.ndarray:
    return values / (np.abs(values).max() or 1)


def combined(values: np.ndarray) -> np.ndarray:
    """The root sum of squares over the first axis, in double precision, which scanners' units need."""
    return np.sqrt(sum((np.abs(plane).astype(float) ** 2 for plane in values), np.zeros(values.shape[1:])))


def blurred_images(kspace: np.ndarray, width: float = 8) -> np.ndarray:
    """Coil images from the centre of k-space, where undersampling folds the least."""
    rows, columns = (np.exp(-(((np.arange(side) - side // 2) / width) ** 2)) for side in kspace.shape[-2:])
    return to_images(kspace * np.outer(rows, columns).astype(np.float32))


def are_images(values: np.ndarray) -> bool:
    """Whether (coils, H, W) lies in the image domain: of an array and its transform, k-space is the more peaked."""
    magnitude = combined(values)
    filled = [np.flatnonzero(magnitude.any(axis)) for axis in (0, 1)]
    if not magnitude.any() or any((np.diff(lines) > 1).sum() > 3 for lines in filled):
        return False
    some = normalised(values[:8])
    return _peakedness(combined(to_kspace(some))) > max(0.15, 1.3 * _peakedness(combined(some)))


def _peakedness(magnitude: np.ndarray) -> float:
    """The share of the energy that lies in the strongest hundredth of the values."""
    energy = np.sort(magnitude, axis=None) ** 2
    return float(energy[-len(energy) // 100 :].sum() / max(energy.sum(), 1e-300))
