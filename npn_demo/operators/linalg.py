"""Matrix-free linear algebra on batches of images. No loop waits for the device, except where it says so."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..core.device import to_numpy

LinearMap = Callable[[Tensor], Tensor]

_TINY = 1e-30
"""A divisor's lower bound, well inside float32's range."""
LANCZOS_STEPS = 48
"""For a plot of singular values. Chosen by hand: each step costs one product and adds one level to the plot."""


def dot(a: Tensor, b: Tensor) -> Tensor:
    """⟨a, b⟩ for each item of the batch, shaped to broadcast against it."""
    return (a * b).sum(tuple(range(1, a.ndim)), keepdim=True)


def conjugate_gradients(
    matrix: LinearMap, b: Tensor, start: Tensor | None, iterations: int, tolerance: Tensor | None = None
) -> Tensor:
    """Solve `matrix(x) = b` for each item of the batch. `matrix` is symmetric and positive semi-definite.

    With a `tolerance` it ends once each item's squared residual is no more than that. Each step then waits for the
    device.
    """
    x, residual = (torch.zeros_like(b), b) if start is None else (start, b - matrix(start))
    direction, energy = residual, dot(residual, residual)
    # An item stops at float32's precision, since a singular system would then only gather rounding errors.
    floor = 1e-12 * dot(b, b) + _TINY
    for _ in range(iterations):
        if tolerance is not None and (energy <= tolerance).all():
            break
        product = matrix(direction)
        step = (energy > floor) * energy / dot(direction, product).clamp_min(_TINY)
        x, residual = x + step * direction, residual - step * product
        previous, energy = energy, dot(residual, residual)
        direction = residual + (previous > floor) * energy / previous.clamp_min(_TINY) * direction
    return x


class WarmStartedProx:
    """The proximal step argmin ½xᵀMx − bᵀx + ½ρ‖x − v‖², for a sequence of v and ρ.

    `exact(r, ρ)` gives (M + ρI)⁻¹r, or None if there is no closed form. In that case each step takes `iterations`
    conjugate gradients from the previous answer. It keeps b − Mx, so the warm start costs no extra product with M.
    """

    def __init__(
        self,
        matrix: LinearMap,
        exact: Callable[[Tensor, Tensor], Tensor | None],
        b: Tensor,
        start: Tensor,
        iterations: int,
    ) -> None:
        self.matrix, self.exact, self.iterations = matrix, exact, iterations
        self.x, self.misfit = start, b - matrix(start)

    def prox(self, v: Tensor, rho: Tensor) -> Tensor:
        residual = self.misfit + rho * (v - self.x)
        if (change := self.exact(residual, rho)) is not None:
            self.x = self.x + change
            self.misfit = rho * (self.x - v)
            return self.x
        direction, energy = residual, dot(residual, residual)
        floor = 1e-14 * residual[0].numel()  # with no residual left, the step and its gradient must stay finite
        for _ in range(self.iterations):
            product = self.matrix(direction) + rho * direction
            step = energy / (dot(direction, product) + floor)
            self.x, residual = self.x + step * direction, residual - step * product
            previous, energy = energy, dot(residual, residual)
            direction = residual + energy / (previous + floor) * direction
        self.misfit = residual + rho * (self.x - v)
        return self.x


def largest_eigenvalue(
    matrix: LinearMap,
    start: Tensor,
    margin: float = 1.05,
    weigh: LinearMap = lambda values: values,
) -> Tensor:
    """The norm of a positive semi-definite map, by 20 Lanczos steps, times `margin`.

    Lanczos approaches from below, so a step size needs a margin above 1. The map must be symmetric under the inner
    product ⟨a, `weigh`(b)⟩.
    """

    def norm(values: Tensor) -> Tensor:
        return (values * weigh(values)).sum().clamp_min(0).sqrt()

    with torch.no_grad():
        previous, current, beta = torch.zeros_like(start), start / norm(start), start.new_zeros(())
        diagonal, beside = [], []
        for _ in range(20):
            product = matrix(current).addcmul(beta, previous, value=-1)
            diagonal.append((product * weigh(current)).sum())
            product.addcmul_(diagonal[-1], current, value=-1)
            beta = norm(product)
            beta = beta * (beta > 1e-5 * diagonal[0].abs())
            beside.append(beta)
            previous, current = current, product * (beta > 0) / beta.clamp_min(_TINY)
        off = torch.diag(torch.stack(beside[:-1]), 1)
        tridiagonal = torch.diag(torch.stack(diagonal)) + off + off.T
        # Repeated squaring finds the top eigenvalue with matrix products alone, which every device has.
        power = tridiagonal
        for _ in range(12):
            power = power / power.norm().clamp_min(_TINY)
            power = power @ power
        return margin * (power * tridiagonal).sum() / power.diagonal().sum().clamp_min(_TINY)


def descending_roots(squares: np.ndarray) -> np.ndarray:
    """Singular values, largest first, from their squares in any order."""
    return np.sqrt(np.sort(squares.ravel().clip(0))[::-1])


def estimated_singular_values(normal: LinearMap, probe: Tensor) -> np.ndarray:
    """The singular values of A, one for each pixel, from `normal` = AᵀA by Lanczos quadrature.

    The nodes and weights of the quadrature give the eigenvalues' distribution. Each step waits for the device.
    """
    basis, products = [(probe / probe.norm()).flatten()], []
    for _ in range(LANCZOS_STEPS):
        products.append(rest := normal(basis[-1].view_as(probe)).flatten())
        for _ in range(2):  # in float32, one pass of Gram-Schmidt is not orthogonal enough
            rest = rest - (known := torch.stack(basis)).T @ (known @ rest)
        if rest.norm() < 1e-4 * products[0].norm():
            break
        basis.append(rest / rest.norm())
    nodes, vectors = np.linalg.eigh(to_numpy(torch.stack(basis[: len(products)]) @ torch.stack(products).T))
    count = math.prod(probe.shape[-2:])
    places = np.searchsorted(np.cumsum(vectors[0] ** 2), (np.arange(count) + 0.5) / count).clip(max=len(nodes) - 1)
    return descending_roots(nodes[places] * (nodes[places] > 1e-5 * nodes[-1]))


def dense_singular_values(*blocks: np.ndarray) -> np.ndarray:
    """The singular values of the matrices stacked by rows, padded with zeros to one for each column."""
    rows = np.concatenate(blocks).astype(np.float64)
    squares = np.linalg.eigvalsh(rows @ rows.T if len(rows) < rows.shape[1] else rows.T @ rows)
    return descending_roots(np.pad(squares, (0, rows.shape[1] - len(squares))))


class _Linear(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, apply: LinearMap, adjoint: LinearMap) -> Tensor:
        ctx.maps = (adjoint, apply)
        return apply(x)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return _Linear.apply(gradients[0], *ctx.maps), None, None


def through_adjoint(x: Tensor, apply: LinearMap, adjoint: LinearMap) -> Tensor:
    """`apply(x)`, which autograd differentiates through `adjoint`, to any order."""
    return _Linear.apply(x, apply, adjoint)
