"""What is measured at each iteration. Quantities that need the ground truth are None without it."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from ..core.metrics import SSIM, psnr
from ..operators import Energies, weighted_energy
from ..problems.problem import Problem

_BLOWN_UP = 20.0
"""An iterate whose pixels are this far off, as a root mean square, has diverged. Images lie in [0, 1]."""


@dataclass(frozen=True, eq=False)
class Side:
    """One side of a run at one iteration l. Norms of S's values are the solver's: for CT, weighted by the ramp."""

    x: Tensor = field(repr=False)
    """The iterate as the solver holds it, (1, C, H, W)."""
    problem: Problem = field(repr=False)
    residual: float
    """‖Hxˡ − y‖²."""
    phi: float
    """‖G(y) − Sxˡ‖²."""
    diverged: bool
    psnr: float | None = None
    ssim: float | None = None
    error: float | None = None
    """‖xˡ − x*‖²."""
    projection_error: float | None = None
    """‖S(xˡ − x*)‖²."""
    ratio: float | None = None
    """‖xˡ − x*‖² / ‖xˡ⁻¹ − x*‖², with x⁰ = 0."""

    @property
    def image(self) -> Tensor:
        """(C, H, W), not clipped."""
        return self.problem.shown(self.x)[0]

    @property
    def projection(self) -> Tensor:
        """Sxˡ."""
        return self.problem.S.A(self.x)


class Monitor:
    """Measures the iterates of a few lanes on one problem, in order.

    With d = x − x*, ‖Sx − G(y)‖² = ‖Sd‖² + 2⟨d, Sᵀ(Sx* − G(y))⟩ + ‖Sx* − G(y)‖², and the same for H. So one transform
    of d gives every norm. Without a truth, any image near the answer serves as x*.
    """

    def __init__(self, problem: Problem) -> None:
        H, S = problem.H, problem.S
        self.problem, self.energies = problem, Energies(H, S)
        self.anchor = problem.network if problem.truth is None else problem.truth
        misfit, gap = H.A(self.anchor) - problem.y, S.A(self.anchor) - problem.s_estimate
        slopes = H.A_adjoint(misfit), S.A_adjoint(S.weigh(gap) * S.scale * S.scale)
        self.slopes = torch.stack([slope.flatten() for slope in slopes], dim=1).mul_(2)
        self.offsets = torch.stack([misfit.square().sum(), weighted_energy(S, gap).sum()])
        self.ssim = None if problem.reference is None else SSIM(problem.reference)
        self.start_error = self.anchor.square().sum().item()
        self.errors: dict[int, float] = {}

    def __call__(self, x: Tensor) -> list[Side]:
        d = x - self.anchor
        energies, flat = self.energies(d), d.flatten(1)
        columns = [torch.addmm(energies + self.offsets, flat, self.slopes), energies[:, 1:], flat.square().sum(1, True)]
        if self.ssim is not None:
            shown = self.problem.shown(x)
            columns.append(torch.stack([psnr(shown, self.ssim.truth), self.ssim(shown)], dim=1))
        # One transfer for all the numbers: on a GPU, each would be a wait.
        return [self._side(lane, x[lane : lane + 1], *row) for lane, row in enumerate(torch.cat(columns, 1).tolist())]

    def _side(
        self, lane: int, x: Tensor, residual: float, phi: float, projected: float, error: float, *quality: float
    ) -> Side:
        scale = max(x.numel(), self.start_error)
        known = (x, self.problem, max(residual, 0.0), max(phi, 0.0), not error < _BLOWN_UP**2 * scale)
        if not quality:
            return Side(*known)
        before, self.errors[lane] = self.errors.get(lane, self.start_error), error
        return Side(*known, quality[0], quality[1], error, projected, error / before if before else 1.0)
