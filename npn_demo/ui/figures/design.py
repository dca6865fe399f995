"""The Design S tab's panels."""

import math
from typing import Any

import numpy as np
import torch
from PIL import ImageColor

from ...core.errors import InputError
from ...nullspace import DESIGNS
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...solve.results import Result
from ...solve.running import Run
from ...storage.animation import NPN_COLOUR
from ...studies.projections import projections
from ...studies.theory import SAMPLED_ITERATES, theorems_on
from ...studies.variants import Designs, Point, npn_lane, reference_of, side_by_side, sweep_problem
from ..serving.hosting import on_gpu
from ..serving.scheduler import Steps
from .about import about
from .encoding import Pace, image_url, row_urls, short, shorts
from .run import prepare

_SPECTRUM_POINTS = 300


def _spectrum(values: np.ndarray) -> dict[str, Any]:
    kept = np.unique(np.linspace(0, len(values) - 1, _SPECTRUM_POINTS).round().astype(int))
    return {"x": shorts((kept + 1) / len(values)), "y": shorts(values[kept])}


@on_gpu()
def anatomy_steps(experiment: Experiment, source: Source) -> Steps:
    problem, method = prepare(experiment, source)
    H, S = problem.H, problem.S
    tint = torch.tensor(ImageColor.getrgb(NPN_COLOUR), device=H.device)[:, None, None] / 255
    shown = {
        "about": about(experiment, source, problem, method),
        "space": experiment.task.reach_title or experiment.task.space,
        "maps": {"H": image_url(H.reach()[None]), "S": image_url(tint * S.reach())},
        "rows": {"H": row_urls(H), "S": row_urls(S)},
        "m": H.rows,
        "p": S.rows,
        "room": short(H.room / math.prod(H.shape)),
        "g_relative_error": short(problem.g_relative_error),
    }
    yield shown
    shown = shown | {"leakage": short(problem.leakage), "coverage": short(problem.coverage)}
    yield shown
    spectra = {"H": _spectrum(H.singular_values()), "stack": _spectrum(H.singular_values(S))}
    yield shown | {"singular": spectra | {"note": H.singular_note}}


def _convergence(result: Result) -> dict[str, Any]:
    problem = result.problem
    return {
        "psnr": shorts(result.npn.psnr),
        "projection_error": shorts(result.npn.projection_error),
        "ratio": shorts(result.npn.ratio),
        "g_error": short(problem.g_error),
        "g_relative_error": short(problem.g_relative_error),
        "gamma": result.npn.settings["gamma"],
        "shares_start": result.shares_start,
        "predicted": len(result.predicted_ciz),
        "observed": list(result.observed_ciz),
        "image": image_url(result.npn.image),
    }


def _baseline(result: Result) -> dict[str, Any]:
    curves = {name: shorts(getattr(result.baseline, name)) for name in ("psnr", "projection_error", "ratio")}
    return curves | {"image": image_url(result.baseline.image)}


def _side_by_side(designs: Designs) -> dict[str, Any]:
    first = next(iter(designs.results.values()))
    return {
        "baseline": _baseline(first),
        "designs": [{"name": n, "title": DESIGNS[n].title, **_convergence(r)} for n, r in designs.results.items()],
        "shape": list(first.npn.image.shape[1:]),
        "white": short(first.problem.white),
        "refused": [f"{DESIGNS[name].title} is left out. {why}" for name, why in designs.refused.items()],
    }


@on_gpu(runs=3)
def designs_steps(experiment: Experiment, source: Source, designs: tuple[str, ...]) -> Steps:
    pace = Pace(0.15)
    for shown in side_by_side(*prepare(experiment, source), designs):
        yield _side_by_side(shown) if shown and pace() else None
    yield _side_by_side(shown) if shown else None


@on_gpu()
def projections_steps(experiment: Experiment, source: Source) -> Steps:
    truth, estimates = projections(prepare(experiment, source)[0])
    shown = [
        {"name": name, "title": each.title, "values": shorts(each.values), "error": short(each.relative_error)}
        for name, each in estimates.items()
    ]
    yield {"truth": shorts(truth), "estimates": shown}


def _point(point: Point) -> dict[str, Any]:
    figures = {name: short(getattr(point, name)) for name in ("value", "psnr", "baseline_psnr", "g_relative_error")}
    return figures | {"curve": shorts(point.curve)}


@on_gpu(runs=5)
def sweep_figure_steps(experiment: Experiment, source: Source, over: str) -> Steps:
    points: list[dict[str, Any]] = []
    for point in sweep_problem(*prepare(experiment, source), over):
        if point is None:
            yield None
            continue
        points = [*points, _point(point)]
        yield {"design": experiment.design, "points": points, "baseline": shorts(point.baseline_curve)}


@on_gpu()
def oracle_steps(experiment: Experiment, source: Source) -> Steps:
    if experiment.oracle is None:
        raise InputError("Set the oracle's error.")
    problem, method = prepare(experiment, source)
    reference_of(problem)
    yield from npn_lane(problem, method)
    run, pace, iterates = Run(problem, method), Pace(0.1), []
    result = run.result
    for frame in run:
        if frame.iteration <= SAMPLED_ITERATES:
            iterates.append(frame.npn.x)
        yield {"baseline": _baseline(result), "npn": _convergence(result)} if pace() else None
    shown = {"baseline": _baseline(result), "npn": _convergence(result), "verdict": result.verdict}
    yield shown
    theory = theorems_on(result, iterates)
    quantities = [[quantity.symbol, short(quantity.value), quantity.meaning] for quantity in theory.quantities]
    yield shown | {"quantities": quantities, "conclusions": theory.conclusions}
