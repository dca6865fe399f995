"""Designs for an H that is a dense matrix. Each S is Uᵀ N, for N the null basis and U orthonormal columns."""

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from ..device import to_tensor
from ..operators import Matrix


def _within_null_space(H: Matrix, U: Tensor) -> Matrix:
    return Matrix(U.T @ H.null_basis, H.shape, orthonormal_to=H)


def by_qr(H: Matrix, rows: int, seed: int) -> Matrix:
    """The paper's Algorithm 1: a random subspace of the null space."""
    P = to_tensor(np.random.default_rng([seed, 2]).standard_normal((rows, len(H.null_basis))).T, H.home)
    return _within_null_space(H, torch.linalg.qr(P).Q)


def _null_basis_in_cosines(H: Matrix) -> Tensor:
    cosines = to_tensor(scipy.fft.dct(np.eye(H.shape[0]), norm="ortho", axis=0), H.home)
    return (cosines @ H.null_basis.unflatten(1, H.shape) @ cosines.T).flatten(1)


def smoothest(H: Matrix, rows: int) -> Matrix:
    """The lowest eigenvectors of N L Nᵀ. The cosine transform makes the grid's Laplacian L diagonal."""
    along = 4 * np.sin(np.pi * np.arange(H.shape[0]) / (2 * H.shape[0])) ** 2
    N = _null_basis_in_cosines(H)
    restricted = (N * to_tensor((along[:, None] + along).ravel(), H.home)) @ N.T
    return _within_null_space(H, torch.linalg.eigh(restricted).eigenvectors[:, :rows])


def most_energetic(H: Matrix, rows: int, moments: np.ndarray) -> Matrix:
    """The top eigenvectors of N C Nᵀ, for C the second moments of the images' cosine coefficients."""
    N = _null_basis_in_cosines(H)
    restricted = N @ to_tensor(moments, H.home) @ N.T
    return _within_null_space(H, torch.linalg.eigh(restricted).eigenvectors.flip(1)[:, :rows])
