"""An operator given as a dense matrix."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from ..core.device import portably, to_numpy, to_tensor
from .base import Fused, HoldOut, Operator, Shape
from .linalg import dense_singular_values


class Matrix(Operator):
    """(B, 1, H, W) → (B, 1, rows), for a dense matrix with one flattened picture a row."""

    matrix: Tensor
    singular_note = ""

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
        squares, mixing = portably(torch.linalg.eigh, self.matrix @ self.matrix.T)
        return squares, Matrix((mixing * squares.clamp_min(1e-6).rsqrt()).T @ self.matrix, self.shape)

    @cached_property
    def null_basis(self) -> Tensor:
        """Orthonormal rows that span the null space, from a full QR decomposition of the transpose."""
        return portably(torch.linalg.qr, self.matrix.T, mode="complete").Q[:, self.rows :].T.contiguous()

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor:
        squares, V = self.singular
        return (b - V.A_adjoint(V.A(b) * squares / (squares + rho.reshape(-1, 1, 1)))) / rho

    def complement(self) -> "Matrix":
        return Matrix(self.null_basis, self.shape, orthonormal_to=self)

    def null_part(self, x: Tensor) -> Tensor:
        return x - self.singular[1].normal(x) if self.rows else x

    def singular_values(self, S: "Matrix | None" = None) -> np.ndarray:
        return dense_singular_values(*(to_numpy(A.matrix) for A in (self, S) if A is not None))

    def first_rows(self, count: int) -> "Matrix":
        return Matrix(self.matrix[:count], self.shape)

    def thinned(self, rng: np.random.Generator) -> HoldOut:
        """Hold out the last tenth of the rows, since patterns come coarsest first or in no order."""
        count = self.rows - max(4, self.rows // 10)
        return HoldOut(self.first_rows(count), lambda y: y[..., :count])

    def _made(self, S: Operator) -> bool:
        return isinstance(S, Matrix) and S.orthonormal_to is self

    def fused(self, S: Operator) -> Fused:
        """For the whole complement SᵀS is `null_part`, which needs only the rows of H, and they are fewer."""
        if not (self._made(S) and S.rows == self.room):
            return super().fused(S)
        return Fused(
            lambda x: (self.A(x), self.null_part(x)),
            lambda gamma: lambda x: torch.addcmul(self.normal(x), gamma, self.null_part(x)),
        )

    def norm_with(self, S: Operator, gamma: float) -> Tensor | None:
        return self.normal_norm.clamp_min(gamma) if self._made(S) else None

    def solve_with(self, S: Operator, gamma: Tensor, b: Tensor, rho: Tensor) -> Tensor | None:
        """The rows of S and the right singular vectors of H are eigenvectors; all else has eigenvalue 0."""
        if not self._made(S):
            return None
        squares, V = self.singular
        seen, predicted = V.A(b), S.A(b)
        rest = b - V.A_adjoint(seen) - S.A_adjoint(predicted)
        return V.A_adjoint(seen / (squares + rho[..., 0])) + S.A_adjoint(predicted) / (gamma + rho) + rest / rho

    def reach(self) -> Tensor:
        """The gain at each cosine frequency."""
        cosines = scipy.fft.dctn(to_numpy(self.matrix).reshape(-1, *self.shape), axes=(1, 2), norm="ortho")
        return to_tensor((cosines**2).sum(0) ** 0.5, self.device).clamp_max(1)


def row_images(A: Operator, count: int) -> list[Tensor]:
    """The first rows of a `Matrix` as images (1, H, W). Other operators have none to show."""
    return [row.view(1, *A.shape) for row in A.matrix[:count]] if isinstance(A, Matrix) else []
