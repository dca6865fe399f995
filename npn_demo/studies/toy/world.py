"""The toy's settings, its H and S, and its data."""

import math
from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field

from ...core.settings import Settings

SURFACES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "bowl": lambda u, v: 0.3 + 0.55 * (u**2 + v**2),
    "plane": lambda u, v: 0.55 + 0.4 * u - 0.25 * v,
    "saddle": lambda u, v: 0.55 + 0.5 * (u**2 - v**2),
    "wave": lambda u, v: 0.6 + 0.3 * np.sin(3 * u) * np.cos(2 * v),
}


class World(Settings):
    """All that the two networks' training depends on."""

    surface: Literal["bowl", "plane", "saddle", "wave"] = Field(
        default="bowl", title="Surface", description="Where the data lie."
    )
    tilt: float = Field(
        default=20, ge=0, le=90, title="Tilt of H", description="Degrees between the null line and the vertical."
    )
    turn: float = Field(default=40, ge=0, le=360, title="Turn of H", description="Degrees around the vertical.")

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
        default=0.6, ge=-1.5, le=1.5, title="Point, x₁", description="Training data reach 1 from the centre."
    )
    v: float = Field(default=-0.5, ge=-1.5, le=1.5, title="Point, x₂", description="The point stays on the surface.")
    gamma: float = Field(default=0.5, ge=0, le=2, title="Toy γ", description="How hard NPN pulls towards G's plane.")
