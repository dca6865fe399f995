"""The paper's toy in ℝ³: two measurements, one null direction, and data on a surface.

G and a direct network W of the same size are each trained from several seeds at once. Both see y, and both answers are
added to the exact H†y. G's is one number along the null line, and W's is three. The solver is the package's own
PnP-FISTA, with a point of ℝ³ as an image of three pixels.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Literal, TypeVar

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

from ..core.device import get_device, to_numpy, to_tensor
from ..core.settings import Settings
from ..operators import Matrix
from ..solvers.base import Setup
from ..solvers.data_term import DataTerm
from ..solvers.pnp_fista import pnp_fista

SURFACES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "bowl": lambda u, v: 0.3 + 0.55 * (u**2 + v**2),
    "plane": lambda u, v: 0.55 + 0.4 * u - 0.25 * v,
    "saddle": lambda u, v: 0.55 + 0.5 * (u**2 - v**2),
    "wave": lambda u, v: 0.6 + 0.3 * np.sin(3 * u) * np.cos(2 * v),
}


class World(Settings):
    """The surface and H, which are all that the two networks' training depends on."""

    surface: Literal["bowl", "plane", "saddle", "wave"] = Field(
        default="bowl", title="Surface", description="Every possible true point lies on it."
    )
    tilt: float = Field(
        default=20, ge=0, le=90, title="Tilt", description="Tilts the two measurements (H), in degrees."
    )
    turn: float = Field(
        default=40, ge=0, le=360, title="Turn", description="Turns them around the vertical, in degrees."
    )

    def matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """H, 2×3, with unit rows 70° apart; and S, 1×3, from the QR decomposition of Hᵀ."""
        tilt, turn, apart = map(math.radians, (self.tilt, self.turn, 70))
        first = np.array([math.cos(tilt) * math.cos(turn), math.cos(tilt) * math.sin(turn), -math.sin(tilt)])
        across = np.array([-math.sin(turn), math.cos(turn), 0])
        H = np.stack([first, math.cos(apart) * first + math.sin(apart) * across])
        S = np.linalg.qr(H.T, mode="complete").Q[:, 2:].T
        return H, S * np.sign(S @ np.cross(*H))

    def lift(self, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        """The points of the surface above (u, v), as (…, 3)."""
        return np.stack([u, v, SURFACES[self.surface](u, v)], axis=-1)

    def inside(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random points above the unit disc, where the networks train."""
        radius, angle = np.sqrt(rng.random(count)), rng.uniform(0, 2 * np.pi, count)
        return self.lift(radius * np.cos(angle), radius * np.sin(angle))

    def outside(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Random points above [2, 4]²."""
        return self.lift(*rng.uniform(2, 4, (2, count)))


class Scene(Settings):
    """The point to recover, and NPN's weight."""

    u: float = Field(
        default=0.6,
        ge=-1.5,
        le=1.5,
        title="Point, x₁",
        description="Moves the true point. The network trained within 1 of the centre.",
    )
    v: float = Field(
        default=-0.5, ge=-1.5, le=1.5, title="Point, x₂", description="Moves it the other way along the surface."
    )
    gamma: float = Field(
        default=0.5, ge=0, le=2, title="Trust, γ", description="How hard NPN pulls towards the network's guess."
    )


SEEDS, STEPS = 5, 600
HIDDEN_G, HIDDEN_DIRECT = 50, 33
"""Both networks then have 201 parameters."""
_POINTS = 256
Values = TypeVar("Values", Tensor, np.ndarray)


def _start(hidden: int, outputs: int, rng: np.random.Generator) -> list[np.ndarray]:
    shapes = [((2, hidden), 2), ((1, hidden), 2), ((hidden, outputs), hidden), ((1, outputs), hidden)]
    return [rng.uniform(-1, 1, (SEEDS, *shape)) / fan_in**0.5 for shape, fan_in in shapes]


def _two_layers(weights: list[Values], y: Values) -> Values:
    """V·relu(W y + b) + c for each seed: (points, 2) → (seeds, points, outputs)."""
    W, b, V, c = weights
    return (y @ W + b).clip(0) @ V + c


@dataclass(frozen=True)
class Trained:
    """Both networks' weights after `step` steps, for every seed."""

    world: World
    step: int
    g_weights: list[np.ndarray]
    direct_weights: list[np.ndarray]

    def G(self, y: np.ndarray) -> np.ndarray:
        return _two_layers(self.g_weights, y)

    def estimates(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """H†y + SᵀG(y), and the direct network's H†y + W(y), for y = Hx: each (seeds, points, 3)."""
        H, S = self.world.matrices()
        y = x @ H.T
        measured = y @ np.linalg.pinv(H).T
        return {"g": measured + self.G(y) @ S, "direct": measured + _two_layers(self.direct_weights, y)}

    def errors(self) -> dict[str, dict[str, np.ndarray]]:
        """Root mean square distance from the true point on fresh data, by region and network, for each seed."""
        return {
            region: {name: np.sqrt(((guess - x) ** 2).sum(-1).mean(-1)) for name, guess in self.estimates(x).items()}
            for region, x in self._fresh().items()
        }

    def unaided(self) -> dict[str, float]:
        """The root-mean-square error of H†y with no network, by region."""
        S = self.world.matrices()[1]
        return {region: float(np.sqrt(((x @ S.T) ** 2).mean())) for region, x in self._fresh().items()}

    def _fresh(self) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(99)
        return {"inside": self.world.inside(500, rng), "outside": self.world.outside(500, rng)}


def train(world: World) -> Iterator[Trained]:
    """Train both networks on the same points with the same optimiser, and yield them ten times on the way."""
    device, rng = get_device(), np.random.default_rng(0)
    H, S = (to_tensor(matrix, device) for matrix in world.matrices())
    x = to_tensor(np.stack([world.inside(_POINTS, rng) for _ in range(SEEDS)]), device)
    y, hidden = x @ H.T, x @ S.T
    g, direct = (
        [to_tensor(values, device).requires_grad_() for values in _start(*shape, rng)]
        for shape in ((HIDDEN_G, 1), (HIDDEN_DIRECT, 3))
    )
    optimiser = torch.optim.Adam(g + direct)
    for step in range(1, STEPS + 1):
        optimiser.param_groups[0]["lr"] = 0.02 * min(1, 2 * (1 - (step - 1) / STEPS))
        optimiser.zero_grad()
        with torch.enable_grad():
            loss = (_two_layers(g, y) - hidden).square().sum() + (_two_layers(direct, y) - hidden @ S).square().sum()
            (loss / _POINTS).backward()
        optimiser.step()
        if step % (STEPS // 10) == 0:
            yield Trained(world, step, *([to_numpy(weight).copy() for weight in net] for net in (g, direct)))


_SHRINK = 0.004
"""The toy's denoiser pulls a little towards the origin: a prior that knows nothing of the surface."""


def solver_paths(trained: Trained, truth: np.ndarray, gamma: float) -> tuple[np.ndarray, np.ndarray, float]:
    """The baseline's and NPN's iterates from the origin, each (steps, 3), and G(y) from the first seed."""
    device = get_device()
    H, S = trained.world.matrices()
    y = H @ truth
    s_estimate = trained.G(y[None])[0, 0]
    first, second = (Matrix(to_tensor(matrix, device), (1, 3)) for matrix in (H, S))
    data = DataTerm(first, second, to_tensor([[y]], device), to_tensor([[s_estimate]], device), [0, gamma])
    setup = Setup(60, {"strength": data.A.gamma}, lambda x, _: (1 - _SHRINK) * x, step=0.25)
    baseline, npn = np.stack([np.zeros((2, 3)), *(to_numpy(x).reshape(2, 3) for x in pnp_fista(data, setup))], axis=1)
    return baseline, npn, float(s_estimate[0])
