"""Centred k-space, and a base for operators whose null space is a set of its frequencies."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..core.device import to_tensor
from .base import NEAR_NULL, Operator, Shape
from .linalg import descending_roots


def frequencies(shape: Shape) -> tuple[np.ndarray, np.ndarray]:
    """The whole-number frequency of each row and column of centred k-space, as a column and a row."""
    return (np.arange(shape[0]) - shape[0] // 2)[:, None], (np.arange(shape[1]) - shape[1] // 2)[None, :]


def mirror(grid: np.ndarray) -> np.ndarray:
    """Centred k-space with k and −k swapped."""
    return np.roll(grid[::-1, ::-1], [1 - side % 2 for side in grid.shape], axis=(0, 1))


def lowest(score: np.ndarray, allowed: np.ndarray, count: int) -> np.ndarray:
    """A mask of the `count` allowed samples of least `score`. It keeps mirror pairs whole, so may have one more."""
    index = np.arange(score.size).reshape(score.shape)
    order = np.lexsort((np.minimum(index, mirror(index))[allowed], np.minimum(score, mirror(score))[allowed]))
    chosen = np.zeros(score.shape, bool)
    chosen.flat[index[allowed][order[:count]]] = True
    return chosen | mirror(chosen)


def full_centre(samples: np.ndarray) -> tuple[slice, slice]:
    """A large block around the zero frequency in which every sample was taken, up to 33 a side."""
    middle = np.array(samples.shape) // 2
    box = np.stack([middle, middle + 1], axis=1)
    for _ in range(16):
        for axis, end in np.ndindex(2, 2):
            grown = box.copy()
            grown[axis, end] += 2 * end - 1
            inside = 0 <= grown[axis, end] <= samples.shape[axis]
            if inside and samples[slice(*grown[0]), slice(*grown[1])].all():
                box = grown
    return slice(*box[0].tolist()), slice(*box[1].tolist())


def centred_fft(x: Tensor) -> Tensor:
    return torch.fft.fftshift(torch.fft.fft2(torch.fft.ifftshift(x, dim=(-2, -1)), norm="ortho"), dim=(-2, -1))


def centred_ifft(k: Tensor) -> Tensor:
    return torch.fft.fftshift(torch.fft.ifft2(torch.fft.ifftshift(k, dim=(-2, -1)), norm="ortho"), dim=(-2, -1))


def roughness(H: Operator) -> np.ndarray:
    """The eigenvalue of the periodic grid's Laplacian at each frequency."""
    rows, columns = frequencies(H.shape)
    return 4 * np.sin(np.pi * rows / H.shape[0]) ** 2 + 4 * np.sin(np.pi * columns / H.shape[1]) ** 2


class Spectral(Operator):
    """An operator that passes each frequency with some gain. An S for it is a set of the unmeasured frequencies."""

    singular_note = ""

    @property
    def gain(self) -> np.ndarray:
        """How much of each frequency of centred k-space it passes."""
        raise NotImplementedError

    def at_frequencies(self, chosen: np.ndarray) -> Operator:
        """An S that measures the `chosen` samples of centred k-space."""
        raise NotImplementedError

    @cached_property
    def unmeasured(self) -> np.ndarray:
        return self.gain < NEAR_NULL * self.gain.max()

    @property
    def room(self) -> int:
        return int(self.unmeasured.sum())

    def by_frequency(self, score: np.ndarray, rows: int) -> Operator:
        """An S on the `rows` unmeasured frequencies of lowest `score`."""
        return self.at_frequencies(lowest(score, self.unmeasured, rows))

    def singular_values(self, S: "Spectral | None" = None) -> np.ndarray:
        return descending_roots(self.gain**2 + (0 if S is None else S.gain**2))

    def reach(self) -> Tensor:
        return to_tensor(self.gain, self.device).clamp_max(1)
