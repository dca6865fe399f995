"""The Geometry tab's two views."""

import functools
from typing import Any

import numpy as np

from ...toy.networks import SEEDS, STEPS, Trained, train
from ...toy.paths import solver_paths
from ...toy.world import Scene, World
from ..serving.hosting import on_gpu
from ..serving.scheduler import Snapshot, Steps

_REGIONS = {"inside": "Inside the training disc", "outside": "Out in [2, 4]²"}


@functools.lru_cache(maxsize=32)
def _shelf(world: World) -> list[Trained]:
    """Holds the finished networks, so that moving the point or γ trains nothing."""
    return []


def _plain(values: np.ndarray) -> Any:
    return np.round(values, 4).tolist()


def _patch(centre: np.ndarray, first: np.ndarray, second: np.ndarray, reach: float) -> Any:
    """The corners of a square, as x, y and z lists."""
    return _plain(
        np.stack([centre + reach * (a * first + b * second) for a, b in ((-1, -1), (1, -1), (1, 1), (-1, 1))]).T
    )


def _sheet(points: np.ndarray) -> Any:
    return _plain(np.moveaxis(points, -1, 0))


def _space(trained: Trained, scene: Scene) -> dict[str, Any]:
    world = trained.world
    H, (null,) = world.matrices()
    truth = world.lift(np.array(scene.u), np.array(scene.v))
    baseline, npn, s_estimate = solver_paths(trained, truth, scene.gamma)
    foot = truth - (null @ truth) * null
    return {
        "truth": _plain(truth),
        "planes": [_patch(foot + 0.4 * null, null, np.cross(row, null), 0.7) for row in H],
        "line": _plain(np.stack([foot - 0.7 * null, foot + max(1.6, null @ truth + 0.3) * null]).T),
        "added": _patch(foot + s_estimate * null, H[0], np.cross(null, H[0]), 0.6),
        "baseline": _plain(baseline.T),
        "npn": _plain(npn.T),
        "misses": [float(np.linalg.norm(path[-1] - truth)) for path in (baseline, npn)],
    }


def _grids(world: World) -> dict[str, np.ndarray]:
    radius, angle = np.meshgrid(np.linspace(0, 1, 9), np.linspace(0, 2 * np.pi, 25))
    square = np.meshgrid(np.linspace(2, 4, 15), np.linspace(2, 4, 15))
    return {"inside": world.lift(radius * np.cos(angle), radius * np.sin(angle)), "outside": world.lift(*square)}


def _sentence(region: str, errors: dict[str, np.ndarray]) -> str:
    g, direct = errors["g"], errors["direct"]
    wins = int((g < direct).sum())
    winner = f"G is closer for {wins}" if 2 * wins > SEEDS else f"The direct network is closer for {SEEDS - wins}"
    return (
        f"{_REGIONS[region]}: error {g.mean():.3f} ± {g.std():.3f} with G and {direct.mean():.3f} ± {direct.std():.3f} "
        f"with the direct network. {winner} of {SEEDS} seeds."
    )


def _snapshot(trained: Trained, scene: Scene) -> Snapshot:
    regions = {}
    for (region, grid), errors in zip(_grids(trained.world).items(), trained.errors().values(), strict=True):
        guesses = {
            name: _sheet(guess[0].reshape(grid.shape)) for name, guess in trained.estimates(grid.reshape(-1, 3)).items()
        }
        regions[region] = {"truth": _sheet(grid), **guesses, "sentence": _sentence(region, errors)}
    return {"step": trained.step, "steps": STEPS, "space": _space(trained, scene), "regions": regions}


@on_gpu()
def toy_steps(world: World, scene: Scene) -> Steps:
    shelf = _shelf(world)
    for trained in list(shelf) or train(world):
        yield _snapshot(trained, scene)
    shelf[:] = [trained]
