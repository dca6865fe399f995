"""Iterative linear algebra on batches of images, with no wait for the device inside a loop."""

from collections.abc import Callable

import torch
from torch import Tensor

_TINY = 1e-30


def dot(a: Tensor, b: Tensor) -> Tensor:
    """⟨a, b⟩ for each item of the batch, shaped to broadcast against it."""
    return (a * b).sum(tuple(range(1, a.ndim)), keepdim=True)


def conjugate_gradients(matrix: Callable[[Tensor], Tensor], b: Tensor, start: Tensor | None, iterations: int) -> Tensor:
    """Solve `matrix(x) = b` for each item of the batch. `matrix` is symmetric and positive semi-definite."""
    x, residual = (torch.zeros_like(b), b) if start is None else (start, b - matrix(start))
    direction, energy = residual, dot(residual, residual)
    # Past float32's precision a singular system would only gather rounding errors, so an item then stands still.
    floor = 1e-12 * dot(b, b) + _TINY
    for _ in range(iterations):
        product = matrix(direction)
        step = (energy > floor) * energy / dot(direction, product).clamp_min(_TINY)
        x, residual = x + step * direction, residual - step * product
        previous, energy = energy, dot(residual, residual)
        direction = residual + (previous > floor) * energy / previous.clamp_min(_TINY) * direction
    return x


class Tracker:
    """Solves (M + ρI)x = b + ρv again and again as v and ρ change, each time from the last answer.

    `exact(r, ρ)` gives (M + ρI)⁻¹r, or None if there is no closed form. A few conjugate gradients then serve, and as
    Mx is carried along, each costs one product with M.
    """

    def __init__(
        self,
        matrix: Callable[[Tensor], Tensor],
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
    matrix: Callable[[Tensor], Tensor],
    start: Tensor,
    margin: float = 1.05,
    weigh: Callable[[Tensor], Tensor] = lambda values: values,
) -> Tensor:
    """The norm of a positive semi-definite map, by Lanczos. It approaches from below, hence the margin.

    The map must be symmetric under the inner product ⟨a, `weigh`(b)⟩.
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
