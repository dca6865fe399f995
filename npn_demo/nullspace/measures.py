"""Measures of how well an S suits an H and an image."""

import functools

from torch import Tensor

from ..operators import Operator, largest_eigenvalue


@functools.lru_cache(maxsize=8)
def squared_norm(A: Operator) -> float:
    """‖AᵀWA‖."""
    if A.spectrum is not None:
        return A.spectrum.max().item()
    return largest_eigenvalue(A.normal, A.probe(), margin=1).item()


@functools.lru_cache(maxsize=8)
def leakage(H: Operator, S: Operator) -> float:
    """‖HSᵀ‖ / (‖H‖‖S‖), in the solver's weighted norms: zero when the rows of S lie in the null space of H."""
    if S.rows == 0 or squared_norm(S) < 1e-12:
        return 0.0
    if H.spectrum is not None and S.spectrum is not None:
        product = (H.spectrum * S.spectrum).max()
    else:
        product = largest_eigenvalue(lambda v: H.A(S.normal(H.A_adjoint(H.weigh(v)))), H.A(H.probe()), 1, H.weigh)
    return (abs(product.item()) / (squared_norm(H) * squared_norm(S))) ** 0.5


def coverage(H: Operator, S: Operator, x: Tensor) -> float:
    """The share of the null-space energy of `x` that S sees. It is 1 if `x` has none."""
    hidden = H.null_part(x)
    if hidden.norm() <= 1e-6 * x.norm():
        return 1.0
    return 1 - min(1.0, (S.null_part(hidden).norm() / hidden.norm()).item() ** 2)
