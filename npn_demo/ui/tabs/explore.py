"""The Explore tab: the controls, and one run with and without NPN."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import gradio as gr

from ...core.errors import unknown
from ...io.samples import default_sample
from ...modalities import kind_name
from ...problems.experiment import Experiment
from ...problems.flat import from_flat
from ...problems.source import Source
from ...studies.margins import read_margins
from .. import exports, restoring
from ..asking import OPENING, needed_downloads, read_ask, read_details, read_link
from ..figures.extras import EXTRAS, extra_steps
from ..figures.run import run_steps
from ..lessons import load_lessons
from ..room import invitations
from ..schema import schema
from ..serving.hosting import Policy
from ..serving.scheduler import Steps
from ..serving.service import QUIET, Plan, Service, Work
from ..serving.visitors import Visitor
from ..widget import widget
from . import uploads
from .benefit import plan_for_lessons

_LATEX: list[dict[str, Any]] = [{"left": "$$", "right": "$$", "display": False}]


def _work(function: Callable[..., Steps], experiment: Experiment, source: Source, *more: Hashable, **how: Any) -> Work:
    return Work(function, (experiment, source, *more), needed_downloads(experiment), **how)


def first_run() -> Work:
    """What the page opens with."""
    return Work(run_steps, (opening := from_flat(OPENING), Source(sample=default_sample(opening.task))))


def _plan_run(asked: dict[str, Any], visitor: Visitor) -> Work:
    return _work(run_steps, *read_ask(asked, visitor))


def _plan_extra(asked: dict[str, Any], visitor: Visitor, plan_map: Plan) -> Work:
    if asked.get("name") == "map":
        return plan_map(asked, visitor)
    if not isinstance(name := asked.get("name"), str) or name not in EXTRAS:
        raise unknown("figure", name, EXTRAS)
    details = read_details(asked.get("details")) if name == "plant" else ()
    return _work(extra_steps, *read_ask(asked, visitor), name, *details, background=name == "rival")


def _plan_export(asked: dict[str, Any], visitor: Visitor) -> Work:
    experiment, source = read_ask(asked, visitor)
    if not isinstance(kind := asked.get("kind"), str) or kind not in exports.KINDS:
        raise unknown("kind of download", kind, exports.KINDS)
    if kind == "png" and source.measurement is not None and kind_name(experiment.task) == "photo":
        return _work(restoring.photo_steps, experiment, source, shared=False)
    reached = experiment.replace(iterations=asked.get("iterations")).iterations
    return _work(exports.export_steps, experiment, source, kind, reached, shared=False)


def _plan_volume(asked: dict[str, Any], visitor: Visitor, policy: Policy) -> Work:
    experiment, source = read_ask(asked, visitor)
    if policy.public and kind_name(experiment.task) == "sinogram":  # at full size its projector takes over 1 GB
        experiment = experiment.replace(size=experiment.size or experiment.task.largest_size)
    return _work(restoring.volume_steps, experiment, source, policy.job_seconds, shared=False, background=True)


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
                    uploads.build_others(service, form)
        with gr.Column(scale=1, min_width=300, elem_id="explore-run"):
            viewer = widget("explore", "viewer", margins=read_margins())
            formula = gr.Markdown(latex_delimiters=_LATEX, elem_id="formula")
            sharing = widget("share", "share")
            volume = widget("explore/restoring", "restoring")
            extras = widget("explore/extras", "extras")

    async def open_link(event: gr.EventData) -> dict[str, Any]:
        return {"link": read_link(str(event._data), service.course.samples)}

    def invite(event: gr.EventData, request: gr.Request) -> dict[str, Any]:
        return {"invitations": invitations(str(event._data), service.host, request.client.host)}

    form.apply(open_link, None, form, queue=False, **QUIET)
    tour.apply(invite, None, tour, queue=False, **QUIET)
    viewer.select(None, None, formula, js="() => window.npn.formula()", api_visibility="private")
    service.connect(viewer, "explore", _plan_run)
    service.connect(extras, "extras", partial(_plan_extra, plan_map=plan_for_lessons(service)))
    service.connect(volume, "restoring", partial(_plan_volume, policy=service.policy))
    service.connect(sharing, "share", _plan_export)
