"""How well an S suits an H and an image."""

import functools

import torch
from torch import Tensor

from ..operators import Matrix, Operator
from ..operators.base import filter_image
from ..operators.krylov import conjugate_gradients, largest_eigenvalue
from .ranked import NEAR_NULL


@functools.lru_cache(maxsize=8)
def squared_norm(A: Operator) -> float:
    if A.spectrum is not None:
        return A.spectrum.max().item()
    return largest_eigenvalue(A.A_adjoint_A, A.probe(), margin=1).item()


@functools.lru_cache(maxsize=8)
def leakage(H: Operator, S: Operator) -> float:
    """‖HSᵀ‖ / (‖H‖‖S‖): zero when the rows of S lie in the null space of H."""
    if S.rows == 0 or squared_norm(S) < 1e-12:
        return 0.0
    if H.spectrum is not None and S.spectrum is not None:
        product = (H.spectrum * S.spectrum).max()
    else:
        product = largest_eigenvalue(lambda v: H.A(S.A_adjoint_A(H.A_adjoint(v))), H.A(H.probe()), margin=1)
    return (abs(product.item()) / (squared_norm(H) * squared_norm(S))) ** 0.5


def null_part(A: Operator, x: Tensor) -> Tensor:
    """What `A` does not see of `x`: the part in its null space, or on which its gain is below `NEAR_NULL`."""
    if A.rows == 0:
        return x
    if isinstance(A, Matrix):
        return x - A.singular[1].normal(x)
    floor = NEAR_NULL**2 * A.normal_norm
    if A.spectrum is not None:
        return filter_image(x, A.spectrum <= floor)
    return x - conjugate_gradients(lambda v: A.normal(v) + floor * v, A.normal(x), torch.zeros_like(x), 12)


def coverage(H: Operator, S: Operator, x: Tensor) -> float:
    """The share of the null-space energy of `x` that S sees. With no such energy, there is nothing to miss."""
    hidden = null_part(H, x)
    if hidden.norm() <= 1e-6 * x.norm():
        return 1.0
    return 1 - min(1.0, (null_part(S, hidden).norm() / hidden.norm()).item() ** 2)
