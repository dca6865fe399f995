"""The single-pixel camera: one detector adds up the scene under each of m patterns of ±1."""

import math
from typing import ClassVar, Literal, Self

import numpy as np
import scipy.fft
import scipy.linalg
import torch
import torch.nn.functional as F
from pydantic import Field
from torch import Tensor

from ..core.device import to_numpy, to_tensor
from ..core.errors import InputError
from ..operators import NOISE_FLOOR, LinearMap, Matrix, Shape, photo_power
from .base import Amount, Sizes, Task, TrainedFor, logarithmic


class Camera(Matrix):
    """The first m rows of a fixed list of patterns, each of unit norm. The first pattern is all ones."""

    def __init__(self, patterns: np.ndarray, rows: int, shape: Shape, device: torch.device) -> None:
        super().__init__(to_tensor(patterns[:rows], device) / shape[0], shape)
        self.patterns = patterns

    def first_rows(self, count: int) -> "Camera":
        return Camera(self.patterns, count, self.shape, self.device)


def hadamard_patterns(size: int) -> np.ndarray:
    """All n Walsh patterns, coarsest first."""
    walsh = scipy.linalg.hadamard(size, dtype=np.int8)
    walsh = walsh[np.argsort((np.diff(walsh) != 0).sum(axis=1))]
    i, j = np.indices((size, size)).reshape(2, -1)
    order = np.lexsort((i, (i + 1) * (j + 1) + (i + j) ** 2 / 4))
    return (walsh[i[order], :, None] * walsh[j[order], None, :]).reshape(size * size, -1)


def random_patterns(size: int, rows: int) -> np.ndarray:
    """Random patterns that are the same for every seed and NumPy release, since a learned S is tied to its H."""
    patterns = np.where(np.random.RandomState(size).random_sample((rows, size * size)) < 0.5, -1, 1).astype(np.int8)
    patterns[0] = 1
    return patterns


class SinglePixel(Task):
    """The single-pixel camera: sums of the scene under m patterns of ±1. y is (1, 1, m).

    Args:
        ratio: Readings for each pixel, 0.05 to 0.5.
        mask: `random` patterns, or `hadamard` ones, coarsest first.

    Example:
        >>> experiment = npn.Experiment(npn.SinglePixel(ratio=0.2), s_design="qr")
    """

    name: Literal["single-pixel"] = Field(default="single-pixel", kw_only=True)
    ratio: float = Field(
        default=0.1, ge=0.05, le=0.5, title="Readings", description="For each pixel (m/n). More give a better image."
    )
    mask: Literal["random", "hadamard"] = Field(
        default="random", title="Patterns", description="One light sensor reads the scene through each pattern."
    )

    title: ClassVar = "Single-pixel camera"
    family: ClassVar = "single-pixel"
    designs: ClassVar = ("complement", "principal", "qr", "learned", "smooth")
    small_design: ClassVar = "principal"
    space: ClassVar = "cosine spectrum"
    sizes: ClassVar = Sizes(default=32, largest=64)
    amount_measured: ClassVar = Amount("ratio", (0.05, 0.1, 0.2, 0.35, 0.5))
    trained_for: ClassVar = TrainedFor(sizes=(32, 64))

    def check_size(self, size: int) -> None:
        if self.mask == "hadamard" and size & (size - 1):
            raise InputError(f"Hadamard patterns need a size of 32 or 64, not {size}. Or use the random patterns.")

    def operator(self, shape: Shape, seed: int, device: torch.device) -> Camera:
        rows = round(self.ratio * math.prod(shape))
        patterns = hadamard_patterns(shape[0]) if self.mask == "hadamard" else random_patterns(shape[0], rows)
        return Camera(patterns, rows, shape, device)

    def inverse(self, H: Camera, noise: float) -> LinearMap:
        """The best linear estimate, CHᵀ(HCHᵀ + σ²I)⁻¹y, for a photo's covariance C."""
        size = H.shape[0]
        omega = (np.pi * np.arange(size) / size) ** 2
        rows = H.patterns[: H.rows].reshape(-1, size, size) / size
        cosines = scipy.fft.dctn(rows, axes=(1, 2), norm="ortho") * photo_power(omega[:, None] + omega)
        rows, spread = rows.reshape(H.rows, -1), scipy.fft.idctn(cosines, axes=(1, 2), norm="ortho").reshape(H.rows, -1)
        covariance = rows @ spread.T + (noise**2 + NOISE_FLOOR**2) * np.eye(H.rows)
        return Matrix(to_tensor(np.linalg.inv(covariance) @ spread, H.device), H.shape).A_adjoint

    def picture(self, operator: Matrix, values: Tensor) -> Tensor:
        """The detector's readings in order, row by row, around mid-grey."""
        side = max(1, math.ceil(math.sqrt(values.shape[-1])))
        return F.pad(0.5 + values, (0, side * side - values.shape[-1])).unflatten(-1, (side, side))

    def picture_space(self, operator: Matrix, x: Tensor) -> Tensor:
        cosines = to_tensor(abs(scipy.fft.dctn(to_numpy(x[0].mean(0)), norm="ortho")), x.device)
        return logarithmic(cosines * operator.reach())[None]

    def describe(self, H: Matrix) -> str:
        return f"{H.rows} readings for {math.prod(H.shape)} pixels"

    @classmethod
    def draw(cls, rng: np.random.Generator, size: int) -> Self:
        ratios = [0.05, 0.1, 0.1, 0.1, 0.1, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5] if size == 32 else [0.05, 0.1, 0.25]
        hadamard = rng.random() < 0.25 and size in (32, 64)
        return cls(ratio=float(rng.choice(ratios)), mask="hadamard" if hadamard else "random")
