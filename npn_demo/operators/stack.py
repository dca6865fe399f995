"""H and S together: A = [H; √γ S], with the shortcuts that their structure allows."""

import functools
import math

import torch
from torch import Tensor

from .base import Operator, filter_image, is_large
from .krylov import conjugate_gradients, dot, largest_eigenvalue


class Stack:
    """AᵀWA = HᵀWH + γSᵀWS, for images (K, C, H, W) and one γ for each of the K."""

    def __init__(self, H: Operator, S: Operator, gammas: tuple[float, ...]) -> None:
        self.H, self.S, self.gammas = H, S, gammas
        self.gamma = torch.tensor(gammas, dtype=torch.float32, device=H.device).reshape(-1, 1, 1, 1)
        self.spectrum = None if H.spectrum is None or S.spectrum is None else H.spectrum + self.gamma * S.spectrum
        self._normal = H.normal_with(S, self.gamma) if any(gammas) else H.normal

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
    """x ↦ (‖Hx‖², ⟨Sx, W Sx⟩) for each image of a batch, as (K, 2), with one transform where one will do."""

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
        measured, projected = H.apply_with(S, x)
        return torch.cat([_energy(measured), S.energy(projected)[:, None]], dim=1)


def _energy(values: Tensor) -> Tensor:
    return dot(values, values).reshape(-1, 1)
