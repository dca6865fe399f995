"""The Train tab: a G of one's own, for Explore's experiment."""

from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from pathlib import Path
from typing import Any

import gradio as gr

from ...checkpoints.recipe import Recipe
from ...core.errors import InputError
from ...networks import kinds_for
from ...storage import parse_json
from ...training.presets import PRESETS
from ..gradio_internals import Payload
from ..serving import PRIVATE_EVENT, Policy, Service, Snapshot, status
from ..serving.shelves import lasting_folder
from ..widget import widget
from . import checkpoints
from .checkpoints import WITH_EXPERIMENT, visitor_of
from .training_plan import Choices
from .trainings import Trainings


def _handler(trainings: Trainings, resume: bool) -> Callable[..., AsyncIterator[Snapshot]]:
    async def train(request: gr.Request, asked: str, *values: Any) -> AsyncIterator[Snapshot]:
        try:
            choices = Choices(parse_json(asked, "The experiment"), *values)
        except InputError as error:
            yield status("error", str(error))
            return
        visitor = visitor_of(trainings.service, request, choices.asked)
        async with aclosing(trainings.run(visitor, choices, resume)) as updates:
            async for update in updates:
                yield update

    return train


def _shown(folder: Path) -> str:
    return str("~" / folder.relative_to(Path.home()) if folder.is_relative_to(Path.home()) else folder)


def _choices(policy: Policy) -> list[Any]:
    presets = [(preset.title, name) for name, preset in PRESETS.items() if preset.seconds <= policy.training_seconds]
    sources = [("Built in", "built-in"), ("Upload", "upload"), *([] if policy.public else [("A folder", "folder")])]
    network = gr.Dropdown(
        [(kind.title, name) for name, kind in kinds_for("g").items()],
        label="Network",
        info="The f in G = S·f, or a G that maps straight to the values of S.",
        filterable=False,
    )
    preset = gr.Dropdown(presets, label="Size and time", info="Larger networks need longer.", filterable=False)
    start = gr.Radio(
        [("Scratch", "scratch"), ("Shipped weights", "shipped")],
        value="scratch",
        label="Start from",
        info="Shipped weights keep their own network.",
    )
    data = gr.Radio(
        sources,
        value="built-in",
        label="Images",
        info="Built in: packaged photos and phantoms. Your own may be images, or full scans as k-space or sinograms.",
    )
    files = gr.File(
        label="Images, raw scans or a zip", file_count="multiple", visible=False, height=140, elem_id="training-files"
    )
    folder = gr.Textbox(label="Folder", info="A path on this machine.", visible=False, max_lines=1)
    raw = gr.Checkbox(label="Raw scans", info="Tick it if the files do not say so, as with bare arrays.", visible=False)
    with gr.Accordion("When S is learned too", open=False, elem_classes="fold"):
        fields = [Recipe.model_fields[name] for name in ("lambda1", "lambda2")]
        lambdas = [gr.Number(field.default, label=field.title, info=field.description, step=0.001) for field in fields]

    def show(chosen: str) -> list[Any]:
        return [gr.update(visible=shown) for shown in (chosen == "upload", chosen == "folder", chosen != "built-in")]

    data.change(show, data, [files, folder, raw], queue=False, **PRIVATE_EVENT)
    return [network, preset, start, data, files, folder, *lambdas, raw]


def build(service: Service) -> None:
    asked = gr.Textbox(visible=False)
    with gr.Row(elem_id="train"):
        with gr.Column(scale=0, min_width=300):
            inputs = [asked, *_choices(service.policy)]
            with gr.Row(elem_classes="buttons"):
                begin = gr.Button("Train", variant="primary", size="md", min_width=60)
                halt, resume = (gr.Button(label, size="md", min_width=60) for label in ("Stop", "Resume"))
            elsewhere = gr.Accordion("Load or share a checkpoint", open=False, elem_classes="fold")
        with gr.Column(scale=1, min_width=300):
            view = widget("train", "training", folder=None if service.policy.public else _shown(lasting_folder()))
    trainings = Trainings(service)
    with elsewhere:
        checkpoints.build(trainings, asked, view)

    async def attach(event: Payload, request: gr.Request) -> AsyncIterator[Snapshot]:
        visitor = visitor_of(service, request, event.fields)
        async with aclosing(trainings.attach(visitor, event.fields.get("chosen"))) as updates:
            async for update in updates:
                yield update

    async def stop(request: gr.Request, asked: str) -> None:
        trainings.stop(visitor_of(service, request, parse_json(asked, "The experiment")))

    once: dict[str, Any] = {**PRIVATE_EVENT, "trigger_mode": "once"}
    view.submit(attach, None, view, **PRIVATE_EVENT)
    begin.click(_handler(trainings, resume=False), inputs, view, js=WITH_EXPERIMENT, **once)
    resume.click(_handler(trainings, resume=True), inputs, view, js=WITH_EXPERIMENT, **once)
    halt.click(stop, asked, js=WITH_EXPERIMENT, queue=False, **PRIVATE_EVENT)
