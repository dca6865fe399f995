"""The Design S tab's four panels."""

import math
from typing import Any

import numpy as np
import torch
from PIL import ImageColor

from ...errors import InputError
from ...experiment import Experiment
from ...export.animation import NPN_COLOUR
from ...nullspace import DESIGNS
from ...nullspace.designs import room
from ...nullspace.spectra import DENSE_SIZE, singular_values
from ...operators import Matrix, Operator, Projections
from ...results import Result
from ...running import Run
from ...source import Source
from ...sweeps import side_by_side, sweep_steps
from ...theory import SAMPLED_ITERATES, measure
from ..serving.hosting import on_gpu
from ..serving.scheduler import Steps
from .encoding import Pace, image_url, short, shorts
from .run import prepare, title_of
from .spaces import reach

_ROWS_SHOWN, _SPECTRUM_POINTS = 8, 300


def _rows(A: Operator) -> list[str]:
    if not isinstance(A, Matrix):
        return []
    return [image_url(0.5 + row.view(1, *A.shape) / (2 * row.abs().max())) for row in A.matrix[:_ROWS_SHOWN]]


def _spectrum(values: np.ndarray) -> dict[str, Any]:
    kept = np.unique(np.linspace(0, len(values) - 1, _SPECTRUM_POINTS).round().astype(int))
    return {"x": shorts((kept + 1) / len(values)), "y": shorts(values[kept])}


@on_gpu()
def anatomy_steps(experiment: Experiment, source: Source) -> Steps:
    source.load(experiment)
    problem, _ = prepare(experiment, source)
    H, S = problem.H, problem.S
    tint = torch.tensor(ImageColor.getrgb(NPN_COLOUR), device=H.home)[:, None, None] / 255
    shown = {
        "title": title_of(experiment, problem),
        "space": "angles, 0° at the top" if isinstance(H, Projections) else experiment.task.space,
        "maps": {"H": image_url(reach(H)[None]), "S": image_url(tint * reach(S))},
        "rows": {"H": _rows(H), "S": _rows(S)},
        "m": H.rows,
        "p": S.rows,
        "room": short(room(H) / math.prod(H.shape)),
        "g_relative_error": short(problem.g_relative_error),
    }
    yield shown
    shown = shown | {"leakage": short(problem.leakage), "coverage": short(problem.coverage)}
    yield shown
    note = f"For the same angles on a {DENSE_SIZE}×{DENSE_SIZE} image." if isinstance(H, Projections) else ""
    yield shown | {
        "singular": {"H": _spectrum(singular_values(H)), "stack": _spectrum(singular_values(H, S)), "note": note}
    }


def _convergence(result: Result) -> dict[str, Any]:
    problem = result.problem
    return {
        "psnr": shorts(result.npn.psnr),
        "projection_error": shorts(result.npn.projection_error),
        "ratio": shorts(result.npn.ratio),
        "g_error": short(problem.g_error),
        "g_relative_error": short(problem.g_relative_error),
        "gamma": result.npn.settings["gamma"],
        "predicted": len(result.predicted_ciz),
        "observed": list(result.observed_ciz),
        "image": image_url(result.npn.image),
    }


def _baseline(result: Result) -> dict[str, Any]:
    curves = {name: shorts(getattr(result.baseline, name)) for name in ("psnr", "projection_error", "ratio")}
    return curves | {"image": image_url(result.baseline.image)}


@on_gpu()
def designs_steps(experiment: Experiment, source: Source, designs: tuple[str, ...]) -> Steps:
    def snapshot() -> dict[str, Any]:
        shown = [
            {"name": name, "title": DESIGNS[name].title, **_convergence(result)} for name, result in results.items()
        ]
        first = next(iter(results.values()))
        return {"baseline": _baseline(first), "designs": shown, "shape": list(first.linear.shape[1:])}

    pace = Pace(0.15)
    for results in side_by_side(experiment, source.load(experiment).pixels, designs, source.weights):  # noqa: B007
        yield snapshot() if pace() else None
    yield snapshot()


@on_gpu(120)
def sweep_figure_steps(experiment: Experiment, source: Source, over: str) -> Steps:
    points: list[dict[str, Any]] = []
    for point in sweep_steps(experiment, source.load(experiment).pixels, over, None, source.weights):
        if point is not None:
            figures = {
                name: short(getattr(point, name)) for name in ("value", "psnr", "baseline_psnr", "g_relative_error")
            }
            points = [*points, figures]
        yield None if point is None else {"design": experiment.design, "points": points}


@on_gpu()
def oracle_steps(experiment: Experiment, source: Source) -> Steps:
    if experiment.oracle is None:
        raise InputError("Set the oracle's error.")
    run, pace, iterates = Run(*prepare(experiment, source)), Pace(0.1), []
    result = run.result
    for frame in run:
        iterates += [frame.npn.x] * (frame.iteration <= SAMPLED_ITERATES)
        yield {"baseline": _baseline(result), "npn": _convergence(result)} if pace() else None
    shown = {"baseline": _baseline(result), "npn": _convergence(result), "verdict": result.verdict}
    yield shown
    theory = measure(result, iterates)
    quantities = [[quantity.symbol, short(quantity.value), quantity.meaning] for quantity in theory.quantities]
    yield shown | {"quantities": quantities, "conclusions": theory.conclusions}
