"""The Design S tab: experiments on what makes an S good."""

import math
from typing import Any

import gradio as gr
import numpy as np
import torch
from PIL import ImageColor

from ...core.errors import InputError
from ...nullspace import DESIGNS, designs_for
from ...operators.ranking import MOST_UNKNOWNS
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...solve import Result, Run, choose
from ...storage import NPN_COLOUR
from ...studies.comparison import projections
from ...studies.scores import reference_of
from ...studies.sweeps import Designs, Point, side_by_side, sweep_problem
from ...studies.theory import SAMPLED_ITERATES, theorems_on
from ..figures import Throttle, about, image_url, prepare, row_urls, short, shorts
from ..inputs import plan_of, read_request
from ..serving import Service, Steps, Visitor, Work
from ..widget import panel

_SPECTRUM_POINTS = 300
_SMALL_SIDE = 32
"""The size at which p/n is swept for a user's own H, whose null space must fit in a matrix. It is the smallest."""


def _spectrum(values: np.ndarray) -> dict[str, Any]:
    kept = np.unique(np.linspace(0, len(values) - 1, _SPECTRUM_POINTS).round().astype(int))
    return {"x": shorts((kept + 1) / len(values)), "y": shorts(values[kept])}


def anatomy_steps(experiment: Experiment, source: Source) -> Steps:
    """Yield pictures of H and S, and then their slower figures: leakage, coverage and singular values."""
    problem, method = prepare(experiment, source)
    H, S = problem.H, problem.S
    tint = torch.tensor(ImageColor.getrgb(NPN_COLOUR), device=H.device)[:, None, None] / 255
    shown = {
        "about": about(experiment, source, problem, method),
        "space": H.reach_title or experiment.task.space,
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


def designs_steps(experiment: Experiment, source: Source, designs: tuple[str, ...]) -> Steps:
    throttle = Throttle(0.15)
    for shown in side_by_side(prepare(experiment, source)[0], experiment, designs):
        yield _side_by_side(shown) if shown and throttle() else None
    yield _side_by_side(shown) if shown else None


def projections_steps(experiment: Experiment, source: Source) -> Steps:
    """Yield the true Sx beside each network's estimate of it."""
    truth, estimates = projections(prepare(experiment, source)[0])
    shown = [
        {"name": name, "title": each.title, "values": shorts(each.values), "error": short(each.relative_error)}
        for name, each in estimates.items()
    ]
    yield {"truth": shorts(truth), "estimates": shown}


def _point(point: Point) -> dict[str, Any]:
    figures = {name: short(getattr(point, name)) for name in ("value", "psnr", "baseline_psnr", "g_relative_error")}
    return figures | {"curve": shorts(point.curve)}


def sweep_figure_steps(experiment: Experiment, source: Source, over: str) -> Steps:
    points: list[dict[str, Any]] = []
    for point in sweep_problem(prepare(experiment, source)[0], experiment, over):
        if point is None:
            yield None
            continue
        points = [*points, _point(point)]
        swept = {"design": experiment.design, "size": experiment.size}
        yield swept | {"points": points, "baseline": shorts(point.baseline_curve)}


def oracle_steps(experiment: Experiment, source: Source) -> Steps:
    """Yield a run with the oracle for G, and then the quantities of the theorems."""
    if experiment.oracle is None:
        raise InputError("Set the oracle's error.")
    problem, method = prepare(experiment, source)
    reference_of(problem)
    method = yield from choose(method, problem)
    run, throttle, iterates = Run(problem, method), Throttle(0.1), []
    result = run.result
    for frame in run:
        if frame.iteration <= SAMPLED_ITERATES:
            iterates.append(frame.npn.x)
        yield {"baseline": _baseline(result), "npn": _convergence(result)} if throttle() else None
    shown = {"baseline": _baseline(result), "npn": _convergence(result), "verdict": result.verdict}
    yield shown
    theory = theorems_on(result, iterates)
    quantities = [[quantity.symbol, short(quantity.value), quantity.meaning] for quantity in theory.quantities]
    yield shown | {"quantities": quantities, "conclusions": theory.conclusions}


def _gamma_sweep(asked: dict[str, Any], visitor: Visitor) -> Work:
    experiment, source = read_request(asked, visitor)
    return Work(sweep_figure_steps, (experiment.replace(gamma=None), source, "gamma"), runs=5)


def _p_sweep(asked: dict[str, Any], visitor: Visitor) -> Work:
    """Sweep p/n. If the chosen design has a fixed size, the task's first design that has a p/n is swept."""
    experiment, source = read_request(asked, visitor)
    if not DESIGNS[experiment.design].sized:
        design = next((name for name in designs_for(experiment.task) if DESIGNS[name].sized), None)
        if design is None:
            raise InputError(f"No design for {experiment.task.title} has a p/n.")
        experiment = experiment.replace(s_design=design)
        if experiment.task.mixes_channels and 3 * experiment.side**2 > MOST_UNKNOWNS:
            experiment = experiment.replace(size=_SMALL_SIDE)
    return Work(sweep_figure_steps, (experiment.replace(p_ratio=None), source, "p_ratio"), runs=5)


def _oracle(asked: dict[str, Any], visitor: Visitor) -> Work:
    """Run PnP-FISTA with an oracle for G and a shared start, which is the setting of the paper's theorems."""
    experiment, source = read_request(asked, visitor)
    start = "both" if experiment.warm_start == "both" else "off"
    experiment = experiment.with_solver("pnp-fista").replace(warm_start=start)
    return Work(oracle_steps, (experiment.replace(oracle=asked.get("oracle")), source))


def build(service: Service) -> None:
    panel(service, plan_of(anatomy_steps, uses=("predictor",)), "anatomy", "anatomy")
    panel(service, plan_of(projections_steps, uses=("predictor",)), "design/projections", "projections")
    panel(service, plan_of(designs_steps, ticks=True, runs=3), "designs", "designs")
    with gr.Row():
        for over, plan in (("gamma", _gamma_sweep), ("p_ratio", _p_sweep)):
            with gr.Column(min_width=300):
                panel(service, plan, "sweep", f"sweep-{over}", over=over)
    panel(service, _oracle, "oracle", "oracle")
