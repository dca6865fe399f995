"""What can be worked out about any operator from its products alone. `Operator`'s defaults call on this."""

import functools
import math
from collections.abc import Callable
from typing import Protocol

import numpy as np
import torch
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..core.device import portably, to_numpy, to_tensor
from ..core.errors import InputError

LinearMap = Callable[[Tensor], Tensor]

NEAR_NULL = 0.1
"""A direction counts as unmeasured if H passes less than this share of its greatest gain."""
MOST_UNKNOWNS = 5000
"""For a dense null space. Its eigenvectors take about ten seconds at this size, and eight times that at twice."""
_LANCZOS_STEPS = 48


class Products(Protocol):
    @property
    def img_size(self) -> tuple[int, ...]: ...
    @property
    def device(self) -> torch.device: ...
    def normal(self, x: Tensor) -> Tensor: ...
    def probe(self) -> Tensor: ...
    def __hash__(self) -> int: ...


def descending_roots(squares: np.ndarray) -> np.ndarray:
    return np.sqrt(np.sort(squares.ravel().clip(0))[::-1])


def _row_by_row(apply: LinearMap, rows: Tensor, H: Products) -> Tensor:
    return torch.cat([apply(part.view(-1, *H.img_size)).flatten(1) for part in rows.split(64)])


@functools.lru_cache(maxsize=1)
def _null_basis(H: Products) -> Tensor:
    if (unknowns := math.prod(H.img_size)) > MOST_UNKNOWNS:
        raise InputError(
            f"For this H, that design needs the null space as a matrix, and {unknowns:,} unknowns are over the limit "
            f"of {MOST_UNKNOWNS:,}. Use a size of {math.isqrt(MOST_UNKNOWNS // H.img_size[0])} or less, or complement."
        )
    squares, vectors = portably(torch.linalg.eigh, _row_by_row(H.normal, torch.eye(unknowns, device=H.device), H))
    return vectors[:, squares <= NEAR_NULL**2 * squares[-1]].T.contiguous()


def lowest_modes(H: Products, cost: LinearMap, rows: int) -> Tensor:
    """The directions of the null space on which the symmetric map `cost` is least, `rows` for each channel."""
    if not len(basis := _null_basis(H)):
        raise InputError("H leaves no null space for this design. Measure less, or use complement.")
    vectors = portably(torch.linalg.eigh, _row_by_row(cost, basis, H) @ basis.T).eigenvectors
    return vectors[:, : rows * H.img_size[0]].T @ basis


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


def estimated_reach(A: Products) -> Tensor:
    """The root of the diagonal of AᵀA on centred k-space, from one image that holds every frequency alike."""
    spectrum = torch.fft.fft2(A.probe()).sgn()
    answer = torch.fft.fft2(A.normal(torch.fft.ifft2(spectrum).real))
    diagonal = gaussian_filter(to_numpy((answer * spectrum.conj()).real.mean((0, 1))), 1, mode="wrap")
    return to_tensor(np.fft.fftshift(diagonal.clip(0, 1)) ** 0.5, A.device)
