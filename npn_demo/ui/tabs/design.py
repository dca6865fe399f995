"""The Design S tab: experiments on what makes an S good."""

from typing import Any

import gradio as gr

from ...core.errors import InputError
from ...nullspace import DESIGNS
from ..asking import needed_downloads, read_ask, ticked
from ..figures.design import anatomy_steps, designs_steps, oracle_steps, projections_steps, sweep_figure_steps
from ..serving.service import Service, Work
from ..serving.visitors import Visitor
from ..widget import widget


def _anatomy(asked: dict[str, Any], visitor: Visitor) -> Work:
    return Work(anatomy_steps, read_ask(asked, visitor))


def _projections(asked: dict[str, Any], visitor: Visitor) -> Work:
    return Work(projections_steps, read_ask(asked, visitor))


def _designs(asked: dict[str, Any], visitor: Visitor) -> Work:
    experiment, source = read_ask(asked, visitor)
    return Work(designs_steps, (experiment, source, ticked(asked)), needed_downloads(experiment))


def _gamma_sweep(asked: dict[str, Any], visitor: Visitor) -> Work:
    experiment, source = read_ask(asked, visitor)
    return Work(sweep_figure_steps, (experiment.replace(gamma=None), source, "gamma"), needed_downloads(experiment))


def _p_sweep(asked: dict[str, Any], visitor: Visitor) -> Work:
    """A design with no p/n gives way to the task's first that has one."""
    experiment, source = read_ask(asked, visitor)
    if not DESIGNS[experiment.design].sized:
        design = next((name for name in experiment.task.designs if DESIGNS[name].sized), None)
        if design is None:
            raise InputError(f"No design for {experiment.task.title} has a p/n.")
        experiment = experiment.replace(s_design=design)
    return Work(sweep_figure_steps, (experiment.replace(p_ratio=None), source, "p_ratio"), needed_downloads(experiment))


def _oracle(asked: dict[str, Any], visitor: Visitor) -> Work:
    """The theorems are about PnP, so that is the solver here; and about the CIZ, so both sides start alike."""
    experiment, source = read_ask(asked, visitor)
    start = "both" if experiment.warm_start == "both" else "off"
    experiment = experiment.with_solver("pnp-fista").replace(warm_start=start)
    return Work(oracle_steps, (experiment.replace(oracle=asked.get("oracle")), source), needed_downloads(experiment))


def build(service: Service) -> None:
    service.connect(widget("anatomy", "anatomy"), "anatomy", _anatomy)
    service.connect(widget("design/projections", "projections"), "projections", _projections)
    service.connect(widget("designs", "designs"), "designs", _designs)
    with gr.Row():
        for over, plan in (("gamma", _gamma_sweep), ("p_ratio", _p_sweep)):
            with gr.Column(min_width=300):
                service.connect(widget("sweep", f"sweep-{over}", over=over), over, plan)
    service.connect(widget("oracle", "oracle"), "oracle", _oracle)
