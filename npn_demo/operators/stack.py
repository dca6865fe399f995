"""H and S together: A = [H; √γ S], with the shortcuts that their structure allows."""

import functools
import math

import numpy as np
import torch
from torch import Tensor

from .base import Operator, filter_image
from .convolution import Convolution, Decimation, fold
from .krylov import conjugate_gradients, dot, largest_eigenvalue
from .matrix import Matrix
from .radon import Projections


class Stack:
    """AᵀWA = HᵀWH + γSᵀWS, for images (K, C, H, W) and one γ for each of the K."""

    def __init__(self, H: Operator, S: Operator, gammas: tuple[float, ...]) -> None:
        self.H, self.S, self.gammas = H, S, gammas
        self.gamma = torch.tensor(gammas, dtype=torch.float32, device=H.home).reshape(-1, 1, 1, 1)
        self.spectrum = None if H.spectrum is None or S.spectrum is None else H.spectrum + self.gamma * S.spectrum
        self.views = _all_views(H, S) if isinstance(H, Projections) and isinstance(S, Projections) else None
        if self.views is not None:
            is_measured = torch.arange(len(self.views.angles), device=H.home)[:, None] < len(H.angles)
            self.view_weights = torch.where(is_measured, 1.0, self.gamma)

    def normal(self, x: Tensor) -> Tensor:
        if self.spectrum is not None:
            return filter_image(x, self.spectrum)
        if not any(self.gammas):
            return self.H.normal(x)
        if self.views is not None:
            return self.views.A_adjoint(self.view_weights * self.views.weigh(self.views.A(x)))
        return torch.addcmul(self.H.normal(x), self.gamma, self.S.normal(x))

    @functools.cached_property
    def norm(self) -> Tensor:
        """‖AᵀWA‖, (K, 1, 1, 1). Exact where it is diagonal; elsewhere an estimate with a margin."""
        if self.spectrum is not None:
            return self.spectrum.amax((-2, -1), keepdim=True)
        return torch.stack([_norm(self.H, self.S, gamma) for gamma in self.gammas]).reshape(-1, 1, 1, 1)

    def solve(self, b: Tensor, rho: Tensor, start: Tensor, iterations: int) -> Tensor:
        """(AᵀWA + ρI)⁻¹b for ρ > 0: in closed form if there is one, else by conjugate gradients from `start`."""
        H, S = self.H, self.S
        if self.spectrum is not None:
            return filter_image(b, 1 / (self.spectrum + rho))
        if isinstance(H, Decimation) and H.periodic and isinstance(S, Convolution):
            return self._solve_decimated(H, S, b, rho)
        if isinstance(H, Matrix) and isinstance(S, Matrix) and S.orthonormal_to is H:
            return self._solve_orthogonal(H, S, b, rho)
        return conjugate_gradients(lambda x: self.normal(x) + rho * x, b, start, iterations)

    def _solve_decimated(self, H: Decimation, S: Convolution, b: Tensor, rho: Tensor) -> Tensor:
        """Woodbury's identity. Decimation couples each frequency with its aliases and no others."""
        blur, diagonal = H.blur.full_transfer, self.gamma * S.full_transfer.abs() ** 2 + rho
        plain = torch.fft.fft2(b) / diagonal
        coarse = fold(blur * plain, H.factor) / (1 + fold(blur.abs() ** 2 / diagonal, H.factor))
        return torch.fft.ifft2(plain - blur.conj() * coarse.tile((H.factor, H.factor)) / diagonal).real

    def _solve_orthogonal(self, H: Matrix, S: Matrix, b: Tensor, rho: Tensor) -> Tensor:
        """The rows of S and the right singular vectors of H are eigenvectors; all else has eigenvalue 0."""
        squares, V = H.singular
        seen, predicted = V.A(b), S.A(b)
        rest = b - V.A_adjoint(seen) - S.A_adjoint(predicted)
        return V.A_adjoint(seen / (squares + rho[..., 0])) + S.A_adjoint(predicted) / (self.gamma + rho) + rest / rho


@functools.lru_cache(maxsize=4)
def _all_views(H: Projections, S: Projections) -> Projections:
    """One pass of the projector serves both."""
    return Projections(np.concatenate([H.angles, S.angles]), H.shape[0], H.home)


def _norm(H: Operator, S: Operator, gamma: float) -> Tensor:
    if gamma == 0:
        return H.normal_norm
    if isinstance(S, Matrix) and S.orthonormal_to is H:
        return H.normal_norm.clamp_min(gamma)
    return _estimated_norm(H, S, gamma)


@functools.lru_cache(maxsize=32)
def _estimated_norm(H: Operator, S: Operator, gamma: float) -> Tensor:
    return largest_eigenvalue(Stack(H, S, (gamma,)).normal, H.probe())


def least_squares(H: Operator, S: Operator, y: Tensor, s: Tensor, gamma: float = 1.0) -> Tensor:
    """The image of least norm that best explains y = Hx and s = Sx. With γ = 0 it is H†y."""
    stack = Stack(H, S, (gamma,))
    b = H.A_adjoint(H.weigh(y)) + gamma * S.A_adjoint(S.weigh(s))
    if stack.spectrum is not None:
        return filter_image(b, (stack.spectrum > 1e-4) / stack.spectrum.clamp_min(1e-4))
    # CT's smallest singular values hold little but noise, so there the iteration stops early.
    return conjugate_gradients(stack.normal, b, torch.zeros_like(b), 12 if stack.views is not None else 50)


class Energies:
    """x ↦ (‖Hx‖², ‖Sx‖²) for each image of a batch, as (K, 2), with one transform where one will do."""

    def __init__(self, H: Operator, S: Operator) -> None:
        self.H, self.S = H, S
        self.weights: Tensor | None = None
        if S.spectrum is not None:
            # rfft2 keeps one column of each mirror pair.
            column = torch.arange(S.spectrum.shape[-1], device=S.home)
            copies = torch.where((column == 0) | (2 * column == S.shape[1]), 1.0, 2.0) / math.prod(S.shape)
            spectra = torch.stack([A.spectrum * copies for A in (H, S) if A.spectrum is not None])
            self.weights = spectra.flatten(1).repeat_interleave(2, dim=1).T

    def __call__(self, x: Tensor) -> Tensor:
        H, S = self.H, self.S
        if self.weights is not None:
            spectral = (torch.view_as_real(torch.fft.rfft2(x)).square_().flatten(2) @ self.weights).sum(1)
            return spectral if H.spectrum is not None else torch.cat([_energy(H.A(x)), spectral], dim=1)
        if isinstance(H, Projections) and isinstance(S, Projections):
            parts = _all_views(H, S).A(x).split([len(H.angles), len(S.angles)], dim=-2)
        else:
            parts = (H.A(x), S.A(x))
        return torch.cat([_energy(part) for part in parts], dim=1)


def _energy(values: Tensor) -> Tensor:
    return dot(values, values).reshape(-1, 1)
