"""Radial and spiral MRI: samples of k-space along shots, which are spokes or arms, and lie off the grid."""

import math
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from ..core.device import to_tensor
from .base import Fused, HoldOut, Operator, Remainder
from .linalg import LinearMap, dot, largest_eigenvalue, through_adjoint
from .mri import CoilFourier, MaskedFourier, Sampling, to_complex, to_pairs
from .nufft import coverage, density_weights, grid_tensor, sample_tensor, toeplitz, toeplitz_response
from .spectral import frequencies

_COVERED = 0.4
"""A frequency counts as measured if HᵀWH passes this share of it, as it does half a cell from a lone spoke."""
_HIDDEN_SHARE, _FEWEST_SHOTS = 0.08, 8
"""The share of the shots that is held out. With fewer shots than that many, a stretch of each is. Chosen by hand."""
_SAME_SHAPE = 0.05
"""Shots are turned copies of one another if they differ by less than this share. Delays change them by about 1%."""
_LARGEST_DRAWING = 512


def are_spokes(places: np.ndarray) -> bool:
    """Whether each shot (shots, samples) is a straight line that crosses the centre."""
    ends = places[:, -1] - places[:, 0]
    along = places * np.exp(-1j * np.angle(ends))[:, None]
    longest = np.abs(places).max()
    return bool(np.abs(along.imag).max() < _SAME_SHAPE * longest and along.real[:, 0].max() < -0.1 * longest)


def turns_of(places: np.ndarray) -> tuple[np.ndarray, float] | None:
    """The angle by which each shot is turned from the first, and the angle after which the pattern repeats.

    It is None unless all are turned copies of the first.
    """
    turns = np.angle(places @ places[0].conj())
    if np.linalg.norm(places - np.exp(1j * turns)[:, None] * places[0]) > _SAME_SHAPE * np.linalg.norm(places):
        return None
    both_ways = are_spokes(places) and np.abs(places[0, [0, -1]]).min() > 0.8 * np.abs(places[0]).max()
    period = np.pi if both_ways else 2 * np.pi
    return turns % period, period


def gaps_between(turns: np.ndarray, period: float) -> np.ndarray:
    """The angle from each of the sorted `turns` to the next."""
    return np.diff(np.sort(turns), append=turns.min() + period)


def missing_shots(places: np.ndarray, side: int) -> np.ndarray | None:
    """Turned copies of the first shot that fill the gaps, until neighbours lie about a cell apart. None if none do."""
    if (found := turns_of(places)) is None:
        return None
    # A turn moves a shot sideways only as far as it heads outwards: a spoke by its whole radius, a tight spiral little.
    heading = np.exp(1j * np.angle(np.gradient(places[0])))
    cells_a_radian = side * np.quantile(np.abs((places[0] * heading.conj()).real), 0.8)
    added = [
        start + gap * np.arange(1, parts) / parts
        for start, gap in zip(np.sort(found[0]), gaps_between(*found), strict=True)
        if (parts := round(gap * cells_a_radian)) > 1
    ]
    return np.exp(1j * np.concatenate(added))[:, None] * places[0] if added else None


class OffGrid(CoilFourier):
    """H = A C: (B, 2·sets, H, W) → (B, 2·coils, shots, samples), in pairs of real and imaginary parts.

    A is the orthonormal transform at `places`, (shots, samples), in cycles a pixel. W holds the samples' density
    weights, and is 0 at any that are not taken. The solvers need only HᵀWH, which is a filter on each coil's image.

    `samples` marks the cells of the Cartesian grid that the trajectory covers, so that the designs of S that rank
    frequencies work here too. `rows` counts the independent samples of one coil, which is the sum of W.
    """

    singular_note = Operator.singular_note
    weights: Tensor

    def __init__(self, places: np.ndarray, maps: Tensor, weights: np.ndarray | None = None, scale: float = 1.0) -> None:
        shape = (maps.shape[-2], maps.shape[-1])
        density = density_weights(places, np.ones(places.shape, bool), shape) if weights is None else weights
        rows, columns = frequencies(shape)
        super().__init__(coverage(density, places, shape, rows / shape[0] + 1j * columns / shape[1]) > _COVERED, maps)
        self.places, self.density, self.scale = places, density, scale
        self.rows = min(round(float(density.sum())), math.prod(shape))
        self.register_buffer("weights", to_tensor(density, maps.device))

    def along(self, places: np.ndarray, weights: np.ndarray, scale: float = 1.0) -> Self:
        """The same coils on another trajectory."""
        return type(self)(places, self.maps, weights, scale)

    # Products

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(x, self._forward, self._adjoint)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(y, self._adjoint, self._forward)

    def _forward(self, x: Tensor) -> Tensor:
        return self.measured(to_pairs(sample_tensor(self.spread(x), self.places)))

    def _adjoint(self, y: Tensor) -> Tensor:
        return self.gather(grid_tensor(to_complex(self.measured(y)), self.places, self.shape))

    def coil_images(self, y: Tensor) -> Tensor:
        return grid_tensor(to_complex(self.weigh(y)), self.places, self.shape)

    def weigh(self, residual: Tensor) -> Tensor:
        return residual * self.weights

    def measured(self, values: Tensor) -> Tensor:
        return values * (self.weights > 0)

    @cached_property
    def response(self) -> Tensor:
        return toeplitz_response(self.density, self.places, self.shape, self.device)

    @cached_property
    def keep_measured(self) -> LinearMap:
        return lambda images: toeplitz(images, self.response)

    @cached_property
    def normal_norm(self) -> Tensor:
        return largest_eigenvalue(self.normal, self.probe())

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> None:
        return None

    def zero_fill(self, y: Tensor) -> Tensor:
        """Gridding: HᵀWy."""
        return self.A_adjoint(self.weigh(y))

    def as_image(self, values: Tensor) -> Tensor:
        return self.zero_fill(values)[:, :1]

    # The null space

    def complement(self) -> Operator:
        """The missing shots, each sample weighted by how little of it H sees. With no such pattern, I − HᵀWH."""
        whole = (self.density > 0).mean(1) > 0.5
        if (missing := missing_shots(self.places[whole], max(self.shape))) is None:
            return Remainder(self)
        unseen = 1 - coverage(self.density, self.places, self.shape, missing)
        weights = density_weights(missing, unseen > 1 - _COVERED, self.shape) * unseen.clip(0, 1)
        return self.along(missing, weights) if weights.any() else Remainder(self)

    def thinned(self, rng: np.random.Generator) -> HoldOut | None:
        """Holds out a few shots, evenly spread. Their centres stay, since the other shots give those away."""
        shots, length = self.places.shape
        hidden = np.zeros((shots, length), bool)
        if shots >= _FEWEST_SHOTS:
            found, count = turns_of(self.places), max(1, round(_HIDDEN_SHARE * shots))
            order = np.arange(shots) if found is None else np.argsort(found[0])
            hidden[order[((np.arange(count) + rng.random()) * shots / count).astype(int)]] = True
        else:
            hidden = (4 * np.arange(length) / length + rng.random((shots, 1))) % 1 < _HIDDEN_SHARE
        hidden &= self.density > 0.25 * np.quantile(self.density, 0.9)
        if not hidden.any():
            return None
        H = self.along(self.places, density_weights(self.places, (self.density > 0) & ~hidden, self.shape), self.scale)
        return HoldOut(H, H.measured)

    def fused(self, S: Any) -> Fused:
        if not (isinstance(S, OffGrid) and S.maps is self.maps):
            return Operator.fused(self, S)

        def apply(x: Tensor) -> tuple[Tensor, Tensor]:
            images = self.spread(x)
            measured, projected = (
                dot(to_pairs(images), to_pairs(toeplitz(images, response))).clamp_min(0)
                for response in (self._unweighted, S.response)
            )
            return measured.sqrt(), (projected / S.weights.sum()).sqrt()  # S's weights spread this over its samples

        def normal(gamma: Tensor) -> LinearMap:
            response = self.response + gamma * S.response
            return lambda x: self.gather(toeplitz(self.spread(x), response))

        return Fused(apply, normal)

    @cached_property
    def _unweighted(self) -> Tensor:
        return toeplitz_response(self.density > 0, self.places, self.shape, self.device)

    def norm_with(self, S: Any, gamma: float) -> None:
        return None

    def solve_with(self, S: Any, gamma: Tensor, b: Tensor, rho: Tensor) -> None:
        return None

    # Pictures

    def singular_values(self, S: Any = None) -> np.ndarray:
        return Operator.singular_values(self, S)

    def drawn(self, values: Tensor) -> Tensor:
        """Levels (B, 1, shots, samples), none below 0, drawn along the trajectory in k-space: (B, 1, side, side)."""
        side = min(2 * max(self.shape), _LARGEST_DRAWING)
        steps = np.diff(self.places, append=self.places[:, -1:])
        steps[np.abs(steps) > 8 / max(self.shape)] = 0  # a jump is no part of the path
        points = self.places[..., None] + steps[..., None] * np.arange(4) / 4
        rows, columns = (np.rint(part * side + side // 2).astype(int) % side for part in (points.real, points.imag))
        index = torch.as_tensor((rows * side + columns).ravel(), device=values.device).expand(len(values), -1)
        levels = self.measured(values).flatten(1).repeat_interleave(4, dim=1)
        canvas = values.new_zeros(len(values), side * side).scatter_reduce(1, index, levels, "amax")
        return canvas.view(-1, 1, side, side)

    def reach(self) -> Tensor:
        return self.drawn(torch.ones_like(self.weights)[None, None])[0, 0]


class RealOffGrid(OffGrid):
    """H = A for a real image: (B, 1, H, W) → (B, 2, shots, samples). Its `maps` are one coil that sees all alike."""

    is_complex = False
    inner_iterations = 32
    """The grey network learned with an exact data step. With 3 conjugate gradients it lost 9 dB on spiral arms."""

    def __init__(self, places: np.ndarray, maps: Tensor, weights: np.ndarray | None = None, scale: float = 1.0) -> None:
        super().__init__(places, maps, weights, scale)
        self.img_size = (1, *self.shape)

    def spread(self, x: Tensor) -> Tensor:
        return torch.complex(x, torch.zeros_like(x))

    def gather(self, images: Tensor) -> Tensor:
        return images.real

    def visible(self, x: Tensor) -> Tensor:
        return x

    def at_frequencies(self, chosen: np.ndarray) -> Any:
        return MaskedFourier(chosen, self.device)

    def by_frequency(self, score: np.ndarray, rows: int) -> Operator:
        return Sampling.by_frequency(self, score, rows)
