"""The Geometry tab: the whole method in three dimensions."""

from typing import Any

import gradio as gr
import numpy as np

from ...core.errors import InputError
from ...core.limits import MEGABYTE
from ...core.settings import Settings
from ...studies.toy import SEEDS, STEPS, Scene, Trained, World, solver_paths, train
from ..schema import describe_field, labelled_errors
from ..serving import CACHE, Service, Snapshot, Steps, Visitor, Work, cache_key
from ..widget import panel

_FAILURE = 0.1
"""A network fails if it leaves more than this share of the error that there is with none. Chosen by hand."""


def _plain(values: np.ndarray) -> Any:
    return np.round(values, 4).tolist()


def _patch(centre: np.ndarray, first: np.ndarray, second: np.ndarray, reach: float) -> Any:
    """The corners of a square, as x, y and z lists."""
    return _plain(
        np.stack([centre + reach * (a * first + b * second) for a, b in ((-1, -1), (1, -1), (1, 1), (-1, 1))]).T
    )


def _coordinates(points: np.ndarray) -> Any:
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
    """A sentence on which network is closer, unless both fail or the seeds disagree."""
    g, direct = errors["g"], errors["direct"]
    wins = int((g < direct).sum())
    if min(g.mean(), direct.mean()) > _FAILURE * unaided:
        return f"Both fail here: with no network at all the error is {unaided:.3f}."
    if wins >= SEEDS - 1:
        return f"NPN's network is closer in {wins} of {SEEDS} trainings."
    if wins <= 1:
        return f"The direct network is closer in {SEEDS - wins} of {SEEDS} trainings."
    return f"Neither is clearly better: NPN's network is closer in {wins} of {SEEDS} trainings."


def _region(trained: Trained, grid: np.ndarray) -> dict[str, Any]:
    """The truth and the first seed's estimates: as points, and as in the paper's Figure 1(a), Sx above y."""
    H, S = trained.world.matrices()
    guesses = {name: guess[0].reshape(grid.shape) for name, guess in trained.estimates(grid.reshape(-1, 3)).items()}
    points = {"truth": grid, **guesses}
    return {
        "points": {name: _coordinates(x) for name, x in points.items()},
        "projections": {
            name: _coordinates(np.concatenate([grid @ H.T, x @ S.T], axis=-1)) for name, x in points.items()
        },
    }


def _snapshot(trained: Trained, scene: Scene) -> Snapshot:
    regions, grids, unaided = {}, _grids(trained.world), trained.unaided()
    for region, errors in trained.errors().items():
        g, direct = (f"{errors[name].mean():.3f} ± {errors[name].std():.3f}" for name in ("g", "direct"))
        figures = f"The error is {g} with NPN's network, and {direct} with the direct network."
        regions[region] = _region(trained, grids[region]) | {
            "sentence": f"{figures} {verdict(errors, unaided[region])}"
        }
    return {"step": trained.step, "steps": STEPS, "space": _space(trained, scene), "regions": regions}


def toy_steps(world: World, scene: Scene) -> Steps:
    """Yield the views while the networks train. The trained ones are cached, so moving the point trains nothing."""
    cached = CACHE.get(key := cache_key("toy", world))
    for trained in [cached] if cached else train(world):
        yield _snapshot(trained, scene)
    CACHE.put(key, trained, MEGABYTE)


def _read(model: type[Settings], values: dict[str, Any]) -> Settings:
    with labelled_errors(model):
        return model(**{name: value for name, value in values.items() if name in model.model_fields})


def _plan(asked: dict[str, Any], visitor: Visitor) -> Work:
    values = asked.get("toy")
    if not isinstance(values, dict):
        raise InputError("The toy's settings are missing.")
    return Work(toy_steps, (_read(World, values), _read(Scene, values)))


def build(service: Service) -> None:
    fields = [describe_field(model, name) for model in (World, Scene) for name in model.model_fields]
    panel(service, _plan, "geometry", "geometry", fields=fields)
    gr.Markdown(
        "Here the image is only three numbers: a point on a surface. The instrument measures two numbers, and each "
        "confines the point to a grey plane. The two planes meet in the **null line**, and every point on that line "
        "fits the measurement equally well. The network has learned the surface, so it can guess where on the line "
        "the point lies. That guess is the orange plane.\n\nThe two small charts compare NPN's network, which guesses "
        "only the missing number, with a **direct network**, which guesses all three. Both have 201 weights and get "
        "the same input. Each is trained five times from a random start, and the charts show the first training. "
        "An error is the typical distance from the true point, ± its spread over the five trainings. Lower is better.",
        elem_classes="aside",
    )
