"""Designs that rank the directions of H's null space, and keep the best p as S.

Each has three cases. A `Spectral` H ranks frequencies, a `Matrix` knows a basis of its null space, and any other H
gets one from a dense eigendecomposition.
"""

import functools
import math
from typing import Any

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from ..core.device import portably, to_tensor
from ..core.errors import InputError
from .base import NEAR_NULL, Derived, Operator, filter_image, laplacian
from .linalg import LinearMap
from .matrix import Matrix
from .spectral import Spectral, roughness

MOST_UNKNOWNS = 5000
"""For a dense null space. Its eigenvectors take about ten seconds at this size, and eight times that at twice."""


def smoothest(H: Operator, rows: int) -> Operator:
    """The lowest modes of the grid's Laplacian L within the null space."""
    if isinstance(H, Spectral):
        return H.by_frequency(roughness(H), rows)
    if not isinstance(H, Matrix):
        return lowest_modes(H, laplacian, rows)
    # The cosine transform makes L diagonal.
    along = 4 * np.sin(np.pi * np.arange(H.shape[0]) / (2 * H.shape[0])) ** 2
    N = _null_basis_in_cosines(H)
    restricted = (N * to_tensor((along[:, None] + along).ravel(), H.device)) @ N.T
    return _within_null_space(H, portably(torch.linalg.eigh, restricted).eigenvectors[:, :rows])


def most_energetic(H: Operator, rows: int, statistics: Any) -> Operator:
    """The directions of the null space in which the training images have most energy, by their `ImageStatistics`."""
    if isinstance(H, Spectral):
        return H.by_frequency(-statistics.power(H.shape), rows)
    if isinstance(H, Matrix):
        N = _null_basis_in_cosines(H)
        restricted = N @ to_tensor(statistics.moments(H.shape[0]), H.device) @ N.T
        return _within_null_space(H, portably(torch.linalg.eigh, restricted).eigenvectors.flip(1)[:, :rows])
    power = np.fft.ifftshift(np.exp(statistics.power(H.shape)))[:, : H.shape[1] // 2 + 1]
    response = to_tensor(-power, H.device)

    def cost(x: Tensor) -> Tensor:
        # Most of a colour image's energy lies in its brightness.
        return filter_image(x.lerp(x.mean(1, keepdim=True), 0.9) if x.shape[1] == 3 else x, response)

    return lowest_modes(H, cost, rows)


def random_subspace(H: Operator, rows: int, seed: int) -> Matrix:
    """Random orthonormal rows in the null space: the paper's Algorithm 1."""
    if not isinstance(H, Matrix):
        raise InputError("This kind of measurement has no QR design.")
    P = to_tensor(np.random.default_rng([seed, 2]).standard_normal((rows, len(H.null_basis))).T, H.device)
    return _within_null_space(H, portably(torch.linalg.qr, P).Q)


def _within_null_space(H: Matrix, U: Tensor) -> Matrix:
    """UᵀN, for N the null basis and U orthonormal columns."""
    return Matrix(U.T @ H.null_basis, H.shape, orthonormal_to=H)


def _null_basis_in_cosines(H: Matrix) -> Tensor:
    cosines = to_tensor(scipy.fft.dct(np.eye(H.shape[0]), norm="ortho", axis=0), H.device)
    return (cosines @ H.null_basis.unflatten(1, H.shape) @ cosines.T).flatten(1)


class Rows(Derived):
    """(B, C, H, W) → (B, 1, p), for orthonormal rows that span all the channels."""

    matrix: Tensor

    def __init__(self, H: Operator, matrix: Tensor) -> None:
        super().__init__(H, math.ceil(len(matrix) / H.img_size[0]))
        self.register_buffer("matrix", matrix)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return x.flatten(1)[:, None] @ self.matrix.T

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return (y @ self.matrix).view(len(y), *self.img_size)


def lowest_modes(H: Operator, cost: LinearMap, rows: int) -> Rows:
    """The directions of the null space on which the symmetric map `cost` is least, `rows` for each channel."""
    if not len(basis := _null_basis(H)):
        raise InputError("H leaves no null space for this design. Measure less, or use complement.")
    vectors = portably(torch.linalg.eigh, _row_by_row(cost, basis, H) @ basis.T).eigenvectors
    return Rows(H, vectors[:, : rows * H.img_size[0]].T @ basis)


@functools.lru_cache(maxsize=1)
def _null_basis(H: Operator) -> Tensor:
    if (unknowns := math.prod(H.img_size)) > MOST_UNKNOWNS:
        raise InputError(
            f"For this H, that design needs the null space as a matrix, and {unknowns:,} unknowns are over the limit "
            f"of {MOST_UNKNOWNS:,}. Use a size of {math.isqrt(MOST_UNKNOWNS // H.img_size[0])} or less, or complement."
        )
    squares, vectors = portably(torch.linalg.eigh, _row_by_row(H.normal, torch.eye(unknowns, device=H.device), H))
    return vectors[:, squares <= NEAR_NULL**2 * squares[-1]].T.contiguous()


def _row_by_row(apply: LinearMap, rows: Tensor, H: Operator) -> Tensor:
    return torch.cat([apply(part.view(-1, *H.img_size)).flatten(1) for part in rows.split(64)])
