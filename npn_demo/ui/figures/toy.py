"""The Geometry tab's two views."""

import functools
from typing import Any

import numpy as np

from ...studies.toy.networks import SEEDS, STEPS, Trained, train
from ...studies.toy.paths import solver_paths
from ...studies.toy.world import Scene, World
from ..serving.hosting import on_gpu
from ..serving.scheduler import Snapshot, Steps

_REGIONS = {"inside": "Inside the training disc", "outside": "Far outside it"}
_FAILURE = 0.1
"""A network fails if it leaves more than this share of the error that there is with none."""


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


def verdict(errors: dict[str, np.ndarray], unaided: float) -> str:
    """Which network is closer. That means little if both fail, or if the seeds disagree."""
    g, direct = errors["g"], errors["direct"]
    wins = int((g < direct).sum())
    if min(g.mean(), direct.mean()) > _FAILURE * unaided:
        return f"Both fail here: with no network at all the error is {unaided:.3f}."
    if wins >= SEEDS - 1:
        return f"G is closer for {wins} of {SEEDS} seeds."
    if wins <= 1:
        return f"The direct network is closer for {SEEDS - wins} of {SEEDS} seeds."
    return f"Neither is clearly better: G is closer for {wins} of {SEEDS} seeds."


def _region(trained: Trained, grid: np.ndarray) -> dict[str, Any]:
    """The truth and the first seed's estimates: as points, and as in the paper's Figure 1(a), Sx above y."""
    H, S = trained.world.matrices()
    guesses = {name: guess[0].reshape(grid.shape) for name, guess in trained.estimates(grid.reshape(-1, 3)).items()}
    points = {"truth": grid, **guesses}
    return {
        "points": {name: _sheet(x) for name, x in points.items()},
        "projections": {name: _sheet(np.concatenate([grid @ H.T, x @ S.T], axis=-1)) for name, x in points.items()},
    }


def _snapshot(trained: Trained, scene: Scene) -> Snapshot:
    regions, grids, unaided = {}, _grids(trained.world), trained.unaided()
    for region, errors in trained.errors().items():
        g, direct = (f"{errors[name].mean():.3f} ± {errors[name].std():.3f}" for name in ("g", "direct"))
        figures = f"{_REGIONS[region]}: error {g} with G and {direct} with the direct network."
        regions[region] = _region(trained, grids[region]) | {
            "sentence": f"{figures} {verdict(errors, unaided[region])}"
        }
    return {"step": trained.step, "steps": STEPS, "space": _space(trained, scene), "regions": regions}


@on_gpu()
def toy_steps(world: World, scene: Scene) -> Steps:
    shelf = _shelf(world)
    for trained in list(shelf) or train(world):
        yield _snapshot(trained, scene)
    shelf[:] = [trained]
