"""The figures of each iterate, and their curves over a run. Those that need the ground truth are None without it."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from ..core.metrics import SSIM, psnr
from ..operators import Energies, weighted_energy
from ..problems.problem import Problem
from ..solvers import Knobs

CURVES = ("psnr", "ssim", "error", "projection_error", "ratio", "phi", "residual")
_DIVERGED = 20.0
"""An iterate has diverged once its root-mean-square error passes this. Chosen by hand: images lie in [0, 1]."""


@dataclass(frozen=True, eq=False)
class Side:
    """One side of a run at iteration l. Norms of S's values are the solver's: for CT, weighted by the ramp filter."""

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
        """The iterate as a real picture, (C, H, W), not clipped."""
        return self.problem.shown(self.x)[0]

    @property
    def projection(self) -> Tensor:
        """Sxˡ."""
        return self.problem.S.A(self.x)


@dataclass(frozen=True, eq=False)
class Frame:
    """Both sides at one iteration, counted from 1. What stays the same through a run is on `problem`.

    Attributes:
        baseline, npn: Each has its `image` (C, H, W), `projection`, `residual` and `phi`; and with a truth, its
            `psnr`, `ssim`, `error`, `projection_error` and `ratio`.
        in_predicted_ciz, in_observed_ciz: None with no truth, or if the sides start from different images.

    Example:
        >>> frame = next(npn.stream(npn.Experiment(npn.MRI(), size=64), npn.load_sample("brain-axial")))
        >>> frame.iteration, frame.npn.image.shape
        (1, torch.Size([1, 64, 64]))
    """

    iteration: int
    baseline: Side
    npn: Side
    problem: Problem = field(repr=False)
    in_predicted_ciz: bool | None
    """Whether G's error has been at most NPN's projection error at every iteration so far."""
    in_observed_ciz: bool | None
    """Whether NPN's ratio is below the baseline's, by more than rounding."""


@dataclass(eq=False)
class Trace:
    """One side's last image (C, H, W), and its curves with one value an iteration. Unknown curves are empty."""

    settings: Knobs
    image: Tensor = field(default_factory=lambda: torch.empty(0), repr=False)
    psnr: list[float] = field(default_factory=list)
    ssim: list[float] = field(default_factory=list)
    error: list[float] = field(default_factory=list)
    projection_error: list[float] = field(default_factory=list)
    ratio: list[float] = field(default_factory=list)
    phi: list[float] = field(default_factory=list)
    residual: list[float] = field(default_factory=list)

    def add(self, side: Side) -> None:
        self.image = side.image
        for name in CURVES:
            if (value := getattr(side, name)) is not None:
                getattr(self, name).append(value)


class Monitor:
    """Turns each batch of iterates on one problem into a `Side` for each item. Call it once for each iteration.

    With d = x − x*, ‖Sx − G(y)‖² = ‖Sd‖² + 2⟨d, Sᵀ(Sx* − G(y))⟩ + ‖Sx* − G(y)‖², and the same for H. So one transform
    of d gives every norm. With no truth, the network's image serves as x*.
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
        return self.sides(x, self.figures(x).tolist())

    def figures(self, x: Tensor) -> Tensor:
        """A row of numbers for each item. They stay on the device: on a GPU, each transfer is a wait."""
        d = x - self.anchor
        energies, flat = self.energies(d), d.flatten(1)
        columns = [torch.addmm(energies + self.offsets, flat, self.slopes), energies[:, 1:], flat.square().sum(1, True)]
        if self.ssim is not None:
            shown = self.problem.shown(x)
            columns.append(torch.stack([psnr(shown, self.ssim.truth), self.ssim(shown)], dim=1))
        return torch.cat(columns, 1)

    def sides(self, x: Tensor, figures: list[list[float]]) -> list[Side]:
        """The sides of the next iteration, from its `figures`."""
        return [self._side(item, x[item, None], *row) for item, row in enumerate(figures)]

    def _side(
        self, item: int, x: Tensor, residual: float, phi: float, projected: float, error: float, *quality: float
    ) -> Side:
        scale = max(x.numel(), self.start_error)
        known = (x, self.problem, max(residual, 0.0), max(phi, 0.0), not error < _DIVERGED**2 * scale)
        if not quality:
            return Side(*known)
        before, self.errors[item] = self.errors.get(item, self.start_error), error
        return Side(*known, quality[0], quality[1], error, projected, error / before if before else 1.0)
