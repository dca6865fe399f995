"""The Explore tab: the controls, and one run with and without NPN."""

from functools import partial
from typing import Any

import gradio as gr

from ...core.errors import unknown
from ...io.samples import default_sample
from ...modalities import kind_name
from ...problems.experiment import from_flat
from ...problems.source import Source
from ...studies.benefit import read_margins
from .. import downloads
from ..figures import EXTRAS, extra_steps, run_steps
from ..gradio_internals import Payload
from ..inputs import OPENING, plan_of, read_details, read_request
from ..lessons import load_lessons
from ..schema import schema
from ..serving import Plan, Policy, Service, Visitor, Work
from ..serving.hosting import invitations
from ..widget import PRIVATE_EVENT, panel, widget
from . import uploads
from .benefit import plan_for_lessons

_LATEX: list[dict[str, Any]] = [{"left": "$$", "right": "$$", "display": False}]


def first_run() -> Work:
    """The run that the page opens with, which the server starts before anyone asks."""
    return Work(run_steps, (opening := from_flat(OPENING), Source(sample=default_sample(opening.task))))


def _plan_extra(asked: dict[str, Any], visitor: Visitor, plan_map: Plan) -> Work:
    if asked.get("name") == "map":
        return plan_map(asked, visitor)
    if not isinstance(name := asked.get("name"), str) or name not in EXTRAS:
        raise unknown("figure", name, EXTRAS)
    details = read_details(asked.get("details")) if name == "plant" else ()
    return Work(extra_steps, (*read_request(asked, visitor), name, *details), runs=3, background=name == "rival")


def _plan_export(asked: dict[str, Any], visitor: Visitor) -> Work:
    experiment, source = read_request(asked, visitor)
    if not isinstance(kind := asked.get("kind"), str) or kind not in downloads.KINDS:
        raise unknown("kind of download", kind, downloads.KINDS)
    if kind == "png" and source.measurement is not None and kind_name(experiment.task) == "photo":
        return Work(downloads.photo_steps, (experiment, source), shared=False)
    reached = experiment.replace(iterations=asked.get("iterations")).iterations
    return Work(downloads.export_steps, (experiment, source, kind, reached), shared=False)


def _plan_volume(asked: dict[str, Any], visitor: Visitor, policy: Policy) -> Work:
    experiment, source = read_request(asked, visitor)
    if policy.public and kind_name(experiment.task) == "sinogram":  # at full size its projector takes over 1 GB
        experiment = experiment.replace(size=experiment.size or experiment.task.sizes.largest)
    return Work(downloads.volume_steps, (experiment, source, policy.job_seconds), shared=False, background=True)


def build(service: Service) -> None:
    with gr.Row(elem_id="explore"):
        with gr.Column(scale=0, min_width=280, elem_id="explore-side"):
            tours = [[step.model_dump() for step in steps] for steps in (load_lessons(), service.course.lessons)]
            tour = widget("tour/live", "tour", tours=tours)
            with gr.Column(min_width=0, elem_id="explore-controls"):
                form = widget(
                    "form", "form", schema=schema(service.course), opening=OPENING, limit=service.policy.upload_bytes
                )
                uploads.build_box(service, form)
                with gr.Accordion("More settings", open=False, elem_classes="fold"):
                    widget("form", "more-settings", "mountMore")
                with gr.Accordion("Your own mask or measurement", open=False, elem_classes="fold"):
                    uploads.build_buttons(service, form)
        with gr.Column(scale=1, min_width=300, elem_id="explore-run"):
            viewer = panel(service, plan_of(run_steps), "explore", "viewer", margins=read_margins())
            formula = gr.Markdown(latex_delimiters=_LATEX, elem_id="formula")
            panel(service, _plan_export, "share", "share")
            panel(service, partial(_plan_volume, policy=service.policy), "explore/restoring", "restoring")
            panel(service, partial(_plan_extra, plan_map=plan_for_lessons(service.course)), "explore/extras", "extras")

    def invite(event: Payload, request: gr.Request) -> dict[str, Any]:
        return {"invitations": invitations(str(event.value), service.host, request.client.host)}

    tour.apply(invite, None, tour, queue=False, **PRIVATE_EVENT)
    viewer.select(None, None, formula, js="() => window.npn.formula()", api_visibility="private")
