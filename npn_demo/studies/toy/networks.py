"""G and a direct network of the same size, each trained from several seeds at once.

Both see y, and both answers are added to the exact H†y. G's is one number along the null line; W's is three.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ...core.device import get_device, to_numpy, to_tensor
from .world import World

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
        """The same for H†y with no network, by region."""
        S = self.world.matrices()[1]
        return {region: float(np.sqrt(((x @ S.T) ** 2).mean())) for region, x in self._fresh().items()}

    def _fresh(self) -> dict[str, np.ndarray]:
        rng = np.random.default_rng(99)
        return {"inside": self.world.inside(500, rng), "outside": self.world.outside(500, rng)}


def train(world: World) -> Iterator[Trained]:
    """The same points, optimiser and steps for both. Yields the networks as they stand, ten times on the way."""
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
