"""The Train tab: train a G for Explore's experiment, and keep, load and share checkpoints. These are its controls."""

from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from pathlib import Path
from typing import Any

import gradio as gr

from ....checkpoints import Recipe
from ....checkpoints.hub import Report
from ....core import InputError
from ....networks import kinds_for
from ....storage import parse_json
from ....training import PRESETS
from ...gradio_internals import Payload
from ...serving import Policy, Service, Snapshot, Visitor, status
from ...widget import PRIVATE_EVENT, widget
from .checkpoints import permanent_folder
from .jobs import Choices
from .trainings import Trainings

_WITH_EXPERIMENT = "(_, ...others) => [JSON.stringify({ ...window.npn.ask(), owner: window.npnOwner }), ...others]"
"""Fills an event's first input with Explore's experiment and the browser's key."""
Fields = dict[str, Any]
Handler = Callable[..., AsyncIterator[Snapshot]]


def _training_controls(policy: Policy) -> list[Any]:
    """The controls, in the order of the fields of `Choices`."""
    start = gr.Radio(
        [("Shipped", "shipped"), ("Yours", "own"), ("Scratch", "scratch")],
        value="shipped",
        label="Start from",
        info="Improve the network that comes with the app, or one of yours; or watch a new one learn.",
    )
    network = gr.Dropdown(
        [(kind.title, name) for name, kind in kinds_for("g").items()],
        label="Network",
        info="A cascade works in stages, and checks against the measurement between them. Deep is a larger cascade. "
        "U-Net and ConvNeXt have one stage. Straight gives the missing part directly, with no image first.",
        filterable=False,
        visible="hidden",
    )
    presets = [(preset.title, name) for name, preset in PRESETS.items() if preset.seconds <= policy.training_seconds]
    preset = gr.Dropdown(presets, label="Size and time", info="Larger networks need longer.", filterable=False)
    data = gr.Radio(
        [("Built in", "built-in"), ("Upload", "upload"), *([] if policy.public else [("A folder", "folder")])],
        value="built-in",
        label="Images",
        info="The examples to learn from. Built in has photos and drawn test shapes. Yours may be images, or whole raw "
        "MRI or CT scans.",
    )
    files = gr.File(
        label="Images, raw scans or a zip", file_count="multiple", visible=False, height=140, elem_id="training-files"
    )
    folder = gr.Textbox(label="Folder", info="A path on this machine.", visible=False, max_lines=1)
    raw = gr.Checkbox(label="Raw scans", info="Tick this if your arrays are raw scans, not images.", visible=False)
    with gr.Accordion("For a learned missing part", open=False, elem_classes="fold"):
        fields = [Recipe.model_fields[name] for name in ("lambda1", "lambda2")]
        lines = (
            "How much it counts that the measured and the missing part together give back the whole image.",
            "How much it counts that the missing part does not repeat itself, or what is measured.",
        )
        lambdas = [
            gr.Number(field.default, label=field.title, info=line, step=0.001)
            for field, line in zip(fields, lines, strict=True)
        ]

    def show_for(source: str) -> list[Any]:
        return [gr.update(visible=shown) for shown in (source == "upload", source == "folder", source != "built-in")]

    data.change(show_for, data, [files, folder, raw], queue=False, **PRIVATE_EVENT)
    start.change(lambda chosen: gr.update(visible=chosen == "scratch"), start, network, queue=False, **PRIVATE_EVENT)
    return [network, preset, start, data, files, folder, *lambdas, raw]


def _checkpoint_controls(trainings: Trainings, experiment: gr.Textbox, view: gr.HTML) -> None:
    """The controls that load a checkpoint from a file or the Hub, and push one."""
    service, store = trainings.service, trainings.store

    def handler(action: Callable[..., Snapshot]) -> Handler:
        async def handle(request: gr.Request, text: str, *values: Any) -> AsyncIterator[Snapshot]:
            visitor = service.visitor(request, fields := parse_json(text, "The experiment"))
            async for update in trainings.act(visitor, lambda report: action(visitor, fields, report, *values)):
                yield update

        return handle

    @handler
    def from_file(visitor: Visitor, _: Fields, __: Report, file: str) -> Snapshot:
        return store.load(visitor, Path(file), Path(file).name)

    @handler
    def from_hub(visitor: Visitor, fields: Fields, report: Report, repo: str, revision: str) -> Snapshot:
        report("Asking the Hub…")
        return store.pull(visitor, fields.get("settings"), repo, revision, report)

    @handler
    def push(visitor: Visitor, _: Fields, report: Report, repo: str, revision: str, private: bool) -> Snapshot:
        report("Pushing…")
        return store.push(visitor, repo, revision, private)

    async def from_list(event: Payload, request: gr.Request) -> AsyncIterator[Snapshot]:
        visitor = service.visitor(request, event.fields)
        async for update in trainings.act(visitor, lambda _: store.from_list(visitor, event.fields)):
            yield update

    upload = gr.UploadButton("Upload a checkpoint", size="sm")
    repo = gr.Textbox(
        label="Hub repository", info="Its name on the Hugging Face Hub, as owner/name.", max_lines=1, max_length=300
    )
    about = "A branch, tag or commit."
    if not service.policy.public:
        about += " A push needs a branch, and creates it."
    revision = gr.Textbox("main", label="Revision", info=about, max_lines=1, max_length=128)
    few: dict[str, Any] = PRIVATE_EVENT | {"concurrency_limit": 4}  # these run in threads, outside the queue
    upload.upload(from_file, [experiment, upload], view, js=_WITH_EXPERIMENT, **few)
    view.apply(from_list, None, view, **few)
    button = gr.Button("Load from the Hub", size="sm")
    button.click(from_hub, [experiment, repo, revision], view, js=_WITH_EXPERIMENT, **few)
    if not service.policy.public:  # a push would use the host's token
        private = gr.Checkbox(label="Private", info="Create the repository as private, and refuse a public one.")
        button = gr.Button("Push to the Hub", size="sm")
        button.click(push, [experiment, repo, revision, private], view, js=_WITH_EXPERIMENT, **few)


def _start_handler(trainings: Trainings, resume: bool) -> Handler:
    async def train(request: gr.Request, text: str, *values: Any) -> AsyncIterator[Snapshot]:
        try:
            choices = Choices(parse_json(text, "The experiment"), *values)
        except InputError as error:
            yield status("error", str(error))
            return
        visitor = trainings.service.visitor(request, choices.experiment)
        async with aclosing(trainings.start(visitor, choices, resume)) as updates:
            async for update in updates:
                yield update

    return train


def build(service: Service) -> None:
    """Lay out the tab."""
    folder, home = permanent_folder(), Path.home()
    shown_folder = str("~" / folder.relative_to(home) if folder.is_relative_to(home) else folder)
    experiment, trainings = gr.Textbox(visible=False), Trainings(service)
    with gr.Row(elem_id="train"):
        with gr.Column(scale=0, min_width=300):
            inputs = [experiment, *_training_controls(service.policy)]
            with gr.Row(elem_classes="buttons"):
                train_button = gr.Button("Train", variant="primary", size="md", min_width=60)
                stop_button, resume_button = (gr.Button(label, size="md", min_width=60) for label in ("Stop", "Resume"))
            sharing = gr.Accordion("Load or share a checkpoint", open=False, elem_classes="fold")
        with gr.Column(scale=1, min_width=300):
            view = widget("train", "training", folder=None if service.policy.public else shown_folder)
    with sharing:
        _checkpoint_controls(trainings, experiment, view)

    async def attach(event: Payload, request: gr.Request) -> AsyncIterator[Snapshot]:
        visitor = service.visitor(request, event.fields)
        async with aclosing(trainings.attach(visitor, event.fields.get("chosen"))) as updates:
            async for update in updates:
                yield update

    async def stop(request: gr.Request, text: str) -> None:
        trainings.stop(service.visitor(request, parse_json(text, "The experiment")))

    once: dict[str, Any] = PRIVATE_EVENT | {"trigger_mode": "once"}
    view.submit(attach, None, view, **PRIVATE_EVENT)
    train_button.click(_start_handler(trainings, resume=False), inputs, view, js=_WITH_EXPERIMENT, **once)
    resume_button.click(_start_handler(trainings, resume=True), inputs, view, js=_WITH_EXPERIMENT, **once)
    stop_button.click(stop, experiment, js=_WITH_EXPERIMENT, queue=False, **PRIVATE_EVENT)
