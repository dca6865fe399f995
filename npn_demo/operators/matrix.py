"""An operator given by its rows."""

from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from .base import Operator, Shape


class Matrix(Operator):
    """(B, 1, H, W) → (B, 1, rows), for a dense matrix with one flattened picture a row."""

    matrix: Tensor

    def __init__(self, matrix: Tensor, shape: Shape, orthonormal_to: "Matrix | None" = None) -> None:
        """`orthonormal_to=H` promises that the rows are orthonormal and lie in the null space of H."""
        super().__init__(shape, len(matrix), matrix.device)
        self.register_buffer("matrix", matrix)
        self.orthonormal_to = orthonormal_to

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return x.flatten(-2) @ self.matrix.T

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return (y @ self.matrix).unflatten(-1, self.shape)

    @cached_property
    def singular(self) -> tuple[Tensor, "Matrix"]:
        """The squared singular values, and the right singular vectors as rows."""
        squares, mixing = torch.linalg.eigh(self.matrix @ self.matrix.T)
        return squares, Matrix((mixing * squares.clamp_min(1e-6).rsqrt()).T @ self.matrix, self.shape)

    @cached_property
    def null_basis(self) -> Tensor:
        """Orthonormal rows that span the null space, from a full QR decomposition of the transpose."""
        return torch.linalg.qr(self.matrix.T, mode="complete").Q[:, self.rows :].T.contiguous()
