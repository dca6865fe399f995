"""The Explore tab: the controls, and one run with and without NPN."""

from typing import Any

import gradio as gr

from ...errors import unknown
from ...experiment import Experiment
from ...samples import default_sample
from ...source import Source
from ...tasks import MRI
from .. import exports
from ..asking import needed_denoiser, read_ask, read_link
from ..figures.run import run_steps
from ..schema import schema
from ..serving.service import QUIET, Service, Work
from ..serving.visitors import Visitor
from ..widget import widget
from . import uploads

_LATEX: list[dict[str, Any]] = [{"left": "$$", "right": "$$", "display": False}]


def first_run() -> Work:
    """What the page opens with."""
    return Work(run_steps, (Experiment(MRI()), Source(sample=default_sample(MRI()))), animated=True)


def _plan_run(asked: dict[str, Any], visitor: Visitor) -> Work:
    experiment, source = read_ask(asked, visitor)
    return Work(run_steps, (experiment, source), needed_denoiser(experiment), animated=True)


def _plan_export(asked: dict[str, Any], visitor: Visitor) -> Work:
    experiment, source = read_ask(asked, visitor)
    if not isinstance(kind := asked.get("kind"), str) or kind not in exports.KINDS:
        raise unknown("kind of download", kind, exports.KINDS)
    reached = experiment.replace(iterations=asked.get("iterations")).iterations or 10**6
    return Work(exports.export_steps, (experiment, source, kind, reached), needed_denoiser(experiment), shared=False)


def build(service: Service) -> None:
    with gr.Row(elem_id="explore"):
        with gr.Column(scale=0, min_width=280, elem_id="explore-controls"):
            form = widget("form", "form", schema=schema())
            image = gr.File(label="Your own image", show_label=False, elem_id="own-image", elem_classes="dropzone")
            with gr.Accordion("More settings", open=False, elem_classes="fold"):
                widget("form", "more-settings", "mountMore")
            with gr.Accordion("Your own mask or measurement", open=False, elem_classes="fold"):
                uploads.build_others(service, form)
        with gr.Column(scale=1, min_width=300, elem_id="explore-run"):
            viewer = widget("explore", "viewer")
            formula = gr.Markdown(latex_delimiters=_LATEX, elem_id="formula")
            sharing = widget("share", "share")

    async def open_link(event: gr.EventData) -> dict[str, Any]:
        return {"link": read_link(str(event._data))}

    form.apply(open_link, None, form, queue=False, **QUIET)
    viewer.select(None, None, formula, js="() => window.npn.formula()", api_visibility="private")
    uploads.connect_image(service, image, form)
    service.connect(viewer, "explore", _plan_run)
    service.connect(sharing, "share", _plan_export)
