"""Operators made of others: H and S stacked as [H; √γ S], and one H for each item of a batch."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .base import Operator, filter_image, is_large, weighted_energy
from .convolution import Convolution
from .linalg import LinearMap, conjugate_gradients, dot, largest_eigenvalue


class Stack:
    """AᵀWA = HᵀWH + γSᵀWS, for images (K, C, H, W) and one γ for each of the K."""

    def __init__(self, H: Operator, S: Operator, gammas: tuple[float, ...]) -> None:
        self.H, self.S, self.gammas = H, S, gammas
        self.gamma = torch.tensor(gammas, dtype=torch.float32, device=H.device).reshape(-1, 1, 1, 1)
        self.spectrum = None if H.spectrum is None or S.spectrum is None else H.spectrum + self.gamma * S.spectrum
        self._normal = H.fused(S).normal(self.gamma) if any(gammas) else H.normal

    def normal(self, x: Tensor) -> Tensor:
        return self._normal(x) if self.spectrum is None else filter_image(x, self.spectrum)

    @functools.cached_property
    def norm(self) -> Tensor:
        """‖AᵀWA‖, (K, 1, 1, 1). Exact where it is diagonal; elsewhere an estimate with a margin."""
        if self.spectrum is not None:
            return self.spectrum.amax((-2, -1), keepdim=True)
        return torch.stack([_norm(self.H, self.S, gamma) for gamma in self.gammas]).reshape(-1, 1, 1, 1)

    @functools.cached_property
    def has_closed_form(self) -> bool:
        if self.spectrum is not None:
            return True
        return self.H.solve_with(self.S, self.gamma[:1], self.H.probe(), torch.ones_like(self.gamma[:1])) is not None

    def solve(self, b: Tensor, rho: Tensor, start: Tensor | None, iterations: int) -> Tensor:
        """(AᵀWA + ρI)⁻¹b for ρ > 0: in closed form if there is one, else by conjugate gradients from `start`."""
        if self.spectrum is not None:
            return filter_image(b, 1 / (self.spectrum + rho))
        if (exact := self.H.solve_with(self.S, self.gamma, b, rho)) is not None:
            return exact
        return conjugate_gradients(lambda x: self.normal(x) + rho * x, b, start, iterations)


def _norm(H: Operator, S: Operator, gamma: float) -> Tensor:
    known = H.norm_with(S, gamma) if gamma else H.normal_norm
    return _estimated_norm(H, S, gamma) if known is None else known


@functools.lru_cache(maxsize=32)
def _estimated_norm(H: Operator, S: Operator, gamma: float) -> Tensor:
    return largest_eigenvalue(Stack(H, S, (gamma,)).normal, H.probe())


def least_squares(H: Operator, S: Operator, y: Tensor, s: Tensor, gamma: float = 1.0) -> Tensor:
    """The image of least norm that best explains y = Hx and s = Sx. With γ = 0 it is H†y."""
    stack = Stack(H, S, (gamma,))
    b = H.A_adjoint(H.weigh(y)) + gamma * S.A_adjoint(S.weigh(s))
    if stack.spectrum is not None:
        return filter_image(b, (stack.spectrum > 1e-4) / stack.spectrum.clamp_min(1e-4))
    return conjugate_gradients(stack.normal, b, torch.zeros_like(b), H.least_squares_iterations)


class Energies:
    """x ↦ (‖Hx‖², ⟨Sx, W Sx⟩) for each image of a batch, (K, 2). It takes one transform where the spectra allow."""

    def __init__(self, H: Operator, S: Operator) -> None:
        self.H, self.S = H, S
        self.weights: Tensor | None = None
        if S.spectrum is not None:
            # rfft2 keeps one column of each mirror pair.
            column = torch.arange(S.spectrum.shape[-1], device=S.device)
            copies = torch.where((column == 0) | (2 * column == S.shape[1]), 1.0, 2.0) / math.prod(S.shape)
            spectra = torch.stack([A.spectrum * copies for A in (H, S) if A.spectrum is not None])
            self.weights = spectra.flatten(1).repeat_interleave(2, dim=1).T

    def __call__(self, x: Tensor) -> Tensor:
        if len(x) > 1 and is_large(x):
            return torch.cat([self(image) for image in x.split(1)])
        H, S = self.H, self.S
        if self.weights is not None:
            spectral = (torch.view_as_real(torch.fft.rfft2(x)).square_().flatten(2) @ self.weights).sum(1)
            return spectral if H.spectrum is not None else torch.cat([_energy(H.A(x)), spectral], dim=1)
        measured, projected = H.fused(S).apply(x)
        return torch.cat([_energy(measured), weighted_energy(S, projected)[:, None]], dim=1)


def _energy(values: Tensor) -> Tensor:
    return dot(values, values).reshape(-1, 1)


def block_diagonal(maps: Sequence[LinearMap]) -> LinearMap:
    """The map that applies each of `maps` to its own equal part of a batch."""
    if len(maps) == 1:
        return maps[0]
    return lambda batch: torch.cat([apply(part) for apply, part in zip(maps, batch.chunk(len(maps)), strict=True)])


class BlockDiagonal(Operator):
    """One operator for each equal part of a batch, so that a network can take them all in one pass.

    The `operators` must be of one kind, with images and values of one shape.
    """

    def __init__(self, operators: Sequence[Operator]) -> None:
        super().__init__((first := operators[0]).shape, first.rows, first.device)
        self.first, self.operators, self.img_size, self.is_complex = first, operators, first.img_size, first.is_complex
        self.inner_iterations = first.inner_iterations

    def parts(self, images: Tensor) -> Sequence[Tensor]:
        return images.chunk(len(self.operators))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return block_diagonal([H.A for H in self.operators])(x)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return block_diagonal([H.A_adjoint for H in self.operators])(y)

    def weigh(self, residual: Tensor) -> Tensor:
        return block_diagonal([H.weigh for H in self.operators])(residual)

    def normal(self, x: Tensor) -> Tensor:
        return torch.cat([H.normal(part) for H, part in zip(self.operators, self.parts(x), strict=True)])

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor | None:
        parts = zip(self.operators, self.parts(b), self.parts(rho.expand(len(b), 1, 1, 1)), strict=True)
        exact = [x for H, *both in parts if (x := H.shifted_inverse(*both)) is not None]
        return torch.cat(exact) if len(exact) == len(self.operators) else None


def minimum_norm(H: Operator, S: Operator, y: Tensor, s: Tensor) -> Tensor:
    """H†y; for a blur, where that is all noise, y itself."""
    return y if isinstance(H, Convolution) else least_squares(H, S, y, s, gamma=0)
