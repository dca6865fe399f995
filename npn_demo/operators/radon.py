"""The Radon transform at any angles, for a parallel beam or for a fan on a flat detector."""

import functools
import math
from typing import Any

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from ..core.device import to_numpy, to_tensor
from .base import Fused, HoldOut, Operator
from .geometry import HALF_TURN, Spread, nearest_degree, redundancy_weights, separation, shares
from .linalg import LinearMap, dense_singular_values, through_adjoint
from .projector import Rays, detector_count, fan_angles, large_projector, projector_for

# These three were chosen by hand.
_DENSE_SIZE = 32
"""The side of the image whose dense matrix gives the singular values."""
_FEWEST_TO_THIN = 8
"""With fewer directions than this, none can be spared for a hold-out split."""
_NARROWEST_WEDGE = 10
"""Degrees. A line in a narrower gap still shows in the views on either side."""


def ramp_response(size: int) -> np.ndarray:
    """The response of filtered back-projection's filter for views a degree apart, on a padded `rfft` grid."""
    length = 2 * next_fast_len(detector_count(size), real=True)
    lag = np.minimum(np.arange(length), np.arange(length, 0, -1))
    taps = np.where(lag % 2 == 1, -1 / (np.pi * np.maximum(lag, 1)) ** 2, 0.25 * (lag == 0))
    return np.fft.rfft(taps).real * np.deg2rad(size)


def fbp_response(spread: Spread, size: int, cap: float) -> np.ndarray:
    """The ramp of each view, weighted by half the gap on either side of it, and levelled off at `cap`."""
    return np.minimum(spread.sides()[..., None] * ramp_response(size), cap).mean(0) / spread.repeats()[:, None]


@functools.lru_cache(maxsize=8)
def _ramp_matrix(size: int) -> np.ndarray:
    detectors = np.arange(detector_count(size))
    return np.fft.irfft(ramp_response(size))[np.abs(np.subtract.outer(detectors, detectors))].astype(np.float32)


class Projections(Operator):
    """(B, 1, n, n) → (B, 1, angles, detectors): line integrals in pixels over √n, at `angles` in degrees.

    `source` is a fan's distance from the axis, in pixels; without it the beam is parallel. Residuals are weighted by
    the ramp filter: without it, gradient steps would move the low frequencies only. Views less than a degree apart
    share one view's weight, so that HᵀWH stays near a projection however many there are.
    """

    least_squares_iterations = 12
    singular_note = f"For the same angles on a {_DENSE_SIZE}×{_DENSE_SIZE} image."
    reach_title = "angles, 0° at the top"
    ramp: Tensor
    shares: Tensor

    def __init__(
        self,
        angles: np.ndarray,
        size: int,
        device: torch.device,
        source: float | None = None,
        projector: Rays | None = None,
    ) -> None:
        super().__init__((size, size), len(angles) * detector_count(size), device)
        self.angles, self.source = np.asarray(angles), source
        self.projector = projector or projector_for(self.angles, size, source, device)
        self.entries = self.projector.entries(self.angles)
        self.register_buffer("ramp", to_tensor(_ramp_matrix(size), device))
        self.register_buffer("shares", to_tensor(shares(self.angles)[:, None], device))

    def _maps(self, magnified: bool = False) -> list[LinearMap]:
        both = (self.projector.project, self.projector.back_project)
        return [functools.partial(apply, entries=self.entries, magnified=magnified) for apply in both]

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(x, *self._maps())

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(y, *reversed(self._maps()))

    def weigh(self, residual: Tensor) -> Tensor:
        return residual @ self.ramp * self.shares

    def filtered_back_projection(self, sharp: bool = False) -> LinearMap:
        """The map from a sinogram to its FBP image. Each view is weighted by half the gap on either side of it.

        The ramp levels off where neighbouring views no longer overlap, which reduces the streaks of sparse views. If
        `sharp` it rises to the end, as in the textbook.
        """
        size, spread = self.shape[0], self.spread
        # Near a fan's source, where its rays crowd, a view has more gain than at the axis.
        cap = math.inf if sharp else 1 - size / 2 / (self.source or math.inf)
        gains = fbp_response(spread, size, cap)
        fan = fan_angles(size, self.source)
        weights = np.cos(fan) * (redundancy_weights(self.angles, fan) if self.source else 1)
        response, before, after = (to_tensor(part, self.device) for part in (gains, weights, np.cos(fan)))
        project, back_project = self._maps(magnified=self.source is not None)

        def apply(y: Tensor) -> Tensor:
            filtered = torch.fft.irfft(torch.fft.rfft(before * y, 2 * response.shape[1] - 2) * response)
            return through_adjoint(after * filtered[..., : len(fan)], back_project, project)

        return apply

    @property
    def period(self) -> int:
        """The degrees after which views repeat."""
        return HALF_TURN if self.source is None else 2 * HALF_TURN

    @functools.cached_property
    def spread(self) -> Spread:
        return Spread.of(self.angles, self.period)

    def at_angles(self, angles: np.ndarray) -> "Projections":
        """Other views in the same scanner."""
        projector = self.projector if self.projector.holds(angles) else None
        return Projections(angles, self.shape[0], self.device, self.source, projector)

    @property
    def missing(self) -> np.ndarray:
        """The whole degrees that no view is nearest to. A fan's view counts for its opposite too."""
        degrees = np.arange(self.period)
        return degrees[~np.isin(degrees % HALF_TURN, nearest_degree(self.angles, HALF_TURN))]

    def complement(self) -> "Projections":
        """The views at the missing angles. They lie only near the null space."""
        return self.at_angles(self.missing)

    @property
    def room(self) -> int:
        return len(self.missing) * self.projector.detectors

    def by_distance(self, rows: int, nearest: bool) -> "Projections":
        missing = self.missing
        gap = separation(missing, self.angles).min(axis=1)
        # Ties go round the circle in golden-ratio steps, so that sparse views get an evenly spread S.
        order = np.lexsort((missing * 0.618034 % 1, gap if nearest else -gap))
        return self.at_angles(np.sort(missing[order[: max(1, round(rows / self.projector.detectors))]]))

    def thinned(self, rng: np.random.Generator) -> HoldOut | None:
        """Hold out the views that are hardest to predict: an arc's two ends, or a few of evenly spread views."""
        total = len(self.spread.directions)
        if total < _FEWEST_TO_THIN:
            return None
        count = max(1, total // 20)
        if self.spread.is_arc:
            hidden = np.r_[:count, total - count : total]
        else:
            hidden = ((np.arange(2 * count) + rng.random()) * total / (2 * count)).astype(int)
        kept = np.flatnonzero(~np.isin(self.spread.of_view, hidden)).tolist()
        # The held-out ends lie next to measured views, so they are easier to predict than most of a wide wedge.
        hold_out_bias = float(np.interp(self.spread.span, (60, 120), (0.5, 0))) * self.spread.is_arc
        return HoldOut(self.at_angles(self.angles[kept]), lambda y: y[:, :, kept], hold_out_bias)

    def fused(self, S: Operator) -> Fused:
        """One pass over H's views and then S's, if they share a projector."""
        if not (isinstance(S, Projections) and S.projector is self.projector):
            return super().fused(S)
        count = len(self.angles)

        def apply(x: Tensor) -> tuple[Tensor, Tensor]:
            both = _joined(self, S).A(x)
            return both[..., :count, :], both[..., count:, :]

        def normal(gamma: Tensor) -> LinearMap:
            views = _joined(self, S)
            weights = torch.cat([self.shares * torch.ones_like(gamma), gamma * S.shares], dim=-2)
            return lambda x: views.A_adjoint(views.A(x) @ self.ramp * weights)

        return Fused(apply, normal)

    def singular_values(self, S: "Projections | None" = None) -> np.ndarray:
        angles = self.angles if S is None else np.concatenate([self.angles, S.angles])
        small = Projections(angles, _DENSE_SIZE, self.device, self.source and self.source * _DENSE_SIZE / self.shape[0])
        pixels = torch.eye(_DENSE_SIZE**2, device=self.device).reshape(-1, 1, _DENSE_SIZE, _DENSE_SIZE)
        return dense_singular_values(to_numpy(torch.cat([small.A(part) for part in pixels.split(128)]).flatten(1).T))

    def reach(self) -> Tensor:
        """Ones at the measured angles, one row a degree, with 0° at the top."""
        rows = torch.zeros(self.period, self.period, device=self.device)
        rows[nearest_degree(self.angles, self.period).tolist()] = 1
        return rows

    def sinogram(self, values: Tensor) -> Tensor:
        """`values` laid out with one row a degree. A row shows a view that is nearest to it, or zeros."""
        rows, views = np.unique(nearest_degree(self.angles, self.period), return_index=True)
        reversed_ = torch.tensor(nearest_degree(self.angles[views], 2 * HALF_TURN) != rows, device=values.device)
        chosen = values[:, :, views.tolist()]
        sinogram = values.new_zeros(len(values), 1, self.period, values.shape[-1])
        sinogram[:, :, rows.tolist()] = torch.where(reversed_[:, None], chosen.flip(-1), chosen)
        return sinogram


@functools.lru_cache(maxsize=4)
def _joined(H: Projections, S: Projections) -> Projections:
    return H.at_angles(np.concatenate([H.angles, S.angles]))


def unseen_directions(H: Operator) -> list[tuple[float, float]]:
    """The wedges in which a CT scan sees no line or edge: from and to, in degrees anticlockwise from the vertical.

    A line shows only in the views that look along it. For a fan this holds at the axis. Other operators have none.
    """
    if not isinstance(H, Projections):
        return []
    spread = Spread.of(H.angles)
    wide = spread.holes & (spread.gaps >= _NARROWEST_WEDGE)
    starts = spread.directions[wide] % HALF_TURN
    return list(zip(starts.tolist(), (starts + spread.gaps[wide]).tolist(), strict=True))


def upright(H: Operator) -> tuple[LinearMap, LinearMap] | None:
    """The rotation and flip of an image that bring the middle of a CT arc between 0° and 45°, and their inverse.

    A network then has a quarter of the directions to learn. It is None for other operators, where no turn is needed,
    and for an arc that starts at 0°, as the simulated ones do.
    """
    if (angles := getattr(H, "angles", None)) is None:
        return None
    spread = Spread.of(angles)
    middle = spread.middle if spread.is_arc and spread.directions[0] != 0 else 0
    turns = round(middle / 90)
    flips = [-1] if middle < 90 * turns else []
    if not turns and not flips:
        return None
    return lambda x: x.rot90(-turns, (-2, -1)).flip(flips), lambda x: x.flip(flips).rot90(turns, (-2, -1))


class LargeProjections(Projections):
    """`Projections` for an image larger than G's, with a `large_projector`."""

    def __init__(self, angles: np.ndarray, size: int, device: torch.device, source: float | None, stored: bool) -> None:
        super().__init__(angles, size, device, source, large_projector(angles, size, source, device, stored))

    def norm_with(self, S: Operator, gamma: float) -> Tensor:
        """H's norm comes from the finest detail, and that of a binned S from the coarsest, so they hardly add up."""
        return self.normal_norm.clamp_min(gamma * S.normal_norm + min(1.0, self.normal_norm.item()))


class Binned(Operator):
    """`S` applied to an image that is first binned from `size` to S's own size. `gain` keeps the norm near S's."""

    bins: Tensor

    def __init__(self, S: Operator, size: int) -> None:
        super().__init__((size, size), S.rows, S.device)
        self.S, self.gain = S, size / S.shape[0]
        edges, pixels = self.gain * np.arange(S.shape[0] + 1)[:, None], np.arange(size)
        overlaps = (np.minimum(edges[1:], pixels + 1) - np.maximum(edges[:-1], pixels)).clip(0)
        self.register_buffer("bins", to_tensor(overlaps / self.gain, S.device))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.gain * self.S.A(self.bins @ x @ self.bins.T)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.gain * self.bins.T @ self.S.A_adjoint(y) @ self.bins

    def weigh(self, residual: Tensor) -> Tensor:
        return self.S.weigh(residual)

    @property
    def normal_norm(self) -> Tensor:
        return self.S.normal_norm
