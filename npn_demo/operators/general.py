"""What can be worked out about any operator from its products alone. `Operator`'s defaults call on this."""

import functools
import math
from typing import Any

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..core.device import portably, to_numpy, to_tensor
from ..core.errors import InputError
from .base import NEAR_NULL, LinearMap, Operator, descending_roots
from .krylov import largest_eigenvalue

MOST_UNKNOWNS = 5000
"""For a dense null space. Its eigenvectors take about ten seconds at this size, and eight times that at twice."""
_LANCZOS_STEPS = 48


class _Beside(Operator):
    """An S on the same images as H."""

    def __init__(self, H: Operator, rows: int) -> None:
        super().__init__(H.shape, rows, H.home)
        self.H, self.img_size, self.is_complex = H, H.img_size, H.is_complex

    def visible(self, x: Tensor) -> Tensor:
        return self.H.visible(x)


class Remainder(_Beside):
    """S = I − HᵀH for H scaled to norm 1: the paper's δ − h, for any H. It is only near the null space."""

    def __init__(self, H: Operator) -> None:
        super().__init__(H, math.prod(H.shape))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return x - self.H.normal(x) / self._top

    @functools.cached_property
    def _top(self) -> Tensor:
        return largest_eigenvalue(self.H.normal, self.probe(), margin=1)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.A(y)

    def as_image(self, values: Tensor) -> Tensor:
        return values


class Rows(_Beside):
    """(B, C, H, W) → (B, 1, p), for orthonormal rows that span all the channels."""

    matrix: Tensor

    def __init__(self, H: Operator, matrix: Tensor) -> None:
        super().__init__(H, math.ceil(len(matrix) / H.img_size[0]))
        self.register_buffer("matrix", matrix)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return x.flatten(1)[:, None] @ self.matrix.T

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return (y @ self.matrix).view(len(y), *self.img_size)


def _row_by_row(apply: LinearMap, rows: Tensor, H: Operator) -> Tensor:
    return torch.cat([apply(part.view(-1, *H.img_size)).flatten(1) for part in rows.split(64)])


@functools.lru_cache(maxsize=1)
def _null_basis(H: Operator) -> Tensor:
    if (unknowns := math.prod(H.img_size)) > MOST_UNKNOWNS:
        raise InputError(
            f"For this H, that design needs the null space as a matrix, and {unknowns:,} unknowns are over the limit "
            f"of {MOST_UNKNOWNS:,}. Use a size of {math.isqrt(MOST_UNKNOWNS // H.img_size[0])} or less, or complement."
        )
    squares, vectors = portably(torch.linalg.eigh, _row_by_row(H.normal, torch.eye(unknowns, device=H.home), H))
    return vectors[:, squares <= NEAR_NULL**2 * squares[-1]].T.contiguous()


def lowest_modes(H: Operator, cost: LinearMap, rows: int) -> Rows:
    """The directions of the null space on which the symmetric map `cost` is least, `rows` for each channel."""
    if not len(basis := _null_basis(H)):
        raise InputError("H leaves no null space for this design. Measure less, or use complement.")
    vectors = portably(torch.linalg.eigh, _row_by_row(cost, basis, H) @ basis.T).eigenvectors
    return Rows(H, vectors[:, : rows * H.img_size[0]].T @ basis)


def estimated_singular_values(normal: LinearMap, probe: Tensor) -> np.ndarray:
    """By Lanczos quadrature, whose nodes and weights say what share of the eigenvalues lies where."""
    basis, products = [(probe / probe.norm()).flatten()], []
    for _ in range(_LANCZOS_STEPS):
        products.append(rest := normal(basis[-1].view_as(probe)).flatten())
        for _ in range(2):  # once leaves float32's rounding in it
            rest = rest - (known := torch.stack(basis)).T @ (known @ rest)
        if rest.norm() < 1e-4 * products[0].norm():
            break
        basis.append(rest / rest.norm())
    nodes, vectors = np.linalg.eigh(to_numpy(torch.stack(basis[: len(products)]) @ torch.stack(products).T))
    count = math.prod(probe.shape[-2:])
    places = np.searchsorted(np.cumsum(vectors[0] ** 2), (np.arange(count) + 0.5) / count).clip(max=len(nodes) - 1)
    return descending_roots(nodes[places] * (nodes[places] > 1e-5 * nodes[-1]))


def estimated_reach(A: Operator) -> Tensor:
    """The root of the diagonal of AᵀA on centred k-space, from one image that holds every frequency alike."""
    spectrum = torch.fft.fft2(A.probe()).sgn()
    answer = torch.fft.fft2(A.normal(torch.fft.ifft2(spectrum).real))
    diagonal = gaussian_filter(to_numpy((answer * spectrum.conj()).real.mean((0, 1))), 1, mode="wrap")
    return to_tensor(np.fft.fftshift(diagonal.clip(0, 1)) ** 0.5, A.home)
