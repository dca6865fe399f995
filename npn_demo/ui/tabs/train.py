"""The Train tab: a G of one's own, to use, keep and share."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from pathlib import Path
from typing import Any

import gradio as gr

from ...errors import InputError
from ...export.run_files import parse_json
from ...flat import from_flat
from ...recipe import Recipe
from ...tasks import TASKS
from ...training.presets import NETWORKS, PRESETS
from ...weights import sharing
from ..serving.hosting import Policy
from ..serving.service import QUIET, Service, news
from ..serving.visitors import Visitor
from ..widget import widget
from .training_plan import Choices, open_g, plan

_WITH_EXPERIMENT = "(_, ...others) => [JSON.stringify(window.npn.ask()), ...others]"
_AT_ONCE = 2


def _adopt(file: Path, visitor: Visitor, policy: Policy) -> tuple[dict[str, Any], Path]:
    """Make `file` the visitor's checkpoint, and describe it for the browser."""
    header = open_g(file, policy).header
    recipe = header.recipe
    settings: dict[str, Any] = {"task": next(name for name, task in TASKS.items() if task.family == recipe.family)}
    if recipe.sensing is not None:
        task = recipe.sensing.task.model_dump()
        settings = {"task": task.pop("name"), **task, **recipe.sensing.model_dump(exclude={"task"}, exclude_none=True)}
    kept = visitor.keep("checkpoint", file, f"g-{settings['task']}.safetensors")
    visitor.keep("g", kept)
    text = f"{recipe.architecture.kind}, {recipe.architecture.parameter_count():,} parameters, from step {header.step}"
    tasks = (
        [settings["task"]] if recipe.sensing else [name for name, task in TASKS.items() if task.family == recipe.family]
    )
    return {
        "id": uuid.uuid4().hex,
        "text": text,
        "settings": settings,
        "tasks": tasks,
        "dedicated": bool(recipe.sensing),
    }, kept


def _train(service: Service, resume: bool) -> Callable[..., AsyncIterator[tuple[Any, Any]]]:
    async def train(request: gr.Request, asked: str, *values: Any) -> AsyncIterator[tuple[Any, Any]]:
        visitor = service.visitor(request)
        service.stop(visitor, "train")
        yield news("waiting", "Reading the images…"), gr.skip()
        try:
            choices = Choices(parse_json(asked, "The experiment"), *values)
            work, pool = await asyncio.to_thread(plan, choices, resume, visitor, service.policy)
            out, update = visitor.files["training"], news("stopped")
            about = {"images": len(pool.pictures), "skipped": list(pool.skipped[:100])}
            async with aclosing(service.follow(visitor, "train", work, pause=0.2)) as updates:  # type: ignore[type-var]
                async for update in updates:
                    yield update | about, gr.skip()
            if out.exists():
                own, kept = await asyncio.to_thread(_adopt, out, visitor, service.policy)
                yield update | about | {"own": own}, gr.DownloadButton(value=str(kept), interactive=True)
        except InputError as error:
            yield news("error", str(error)), gr.skip()

    return train


def _sharing(service: Service, asked: gr.Textbox, outputs: list[Any]) -> None:
    policy = service.policy

    def attempt(request: gr.Request, fetch: Callable[[Visitor], Path]) -> tuple[Any, Any]:
        try:
            visitor = service.visitor(request)
            own, kept = _adopt(fetch(visitor), visitor, policy)
        except InputError as error:
            return news("error", str(error)), gr.skip()
        return news("done", "Loaded.") | {"own": own}, gr.DownloadButton(value=str(kept), interactive=True)

    def from_hub(request: gr.Request, experiment: str, repo: str, revision: str) -> tuple[Any, Any]:
        def fetch(visitor: Visitor) -> Path:
            if visitor.hub_downloads >= policy.hub_downloads:
                raise InputError(f"This server's limit is {policy.hub_downloads:g} downloads from the Hub a visit.")
            family = from_flat(dict(parse_json(experiment, "The experiment").get("settings") or {})).task.family
            file = sharing.pull_g(repo, revision.strip() or "main", family, policy.public, policy.checkpoint_bytes)
            visitor.hub_downloads += 1
            return file

        return attempt(request, fetch)

    def from_file(request: gr.Request, file: str) -> tuple[Any, Any]:
        return attempt(request, lambda _: Path(file))

    def push(request: gr.Request, repo: str) -> Any:
        try:
            if (file := service.visitor(request).files.get("checkpoint")) is None:
                raise InputError("There is no checkpoint to push yet. Train, or load one.")
            return news("done", f"Pushed to {sharing.push(repo, [file])}")
        except InputError as error:
            return news("error", str(error))

    upload = gr.UploadButton("Upload a checkpoint", size="sm", elem_id="upload-checkpoint")
    repo = gr.Textbox(label="Hub repository", info="As owner/name.", max_lines=1, max_length=300)
    revision = gr.Textbox("main", label="Revision", info="A branch, tag or commit.", max_lines=1, max_length=128)
    few: dict[str, Any] = QUIET | {"concurrency_limit": 4}
    upload.upload(from_file, upload, outputs, **few)
    gr.Button("Load from the Hub", size="sm").click(
        from_hub, [asked, repo, revision], outputs, js=_WITH_EXPERIMENT, **few
    )
    if not policy.public:  # it would use the host's token
        gr.Button("Push to the Hub", size="sm").click(push, repo, outputs[0], **few)


def _choices(policy: Policy) -> list[Any]:
    presets = [(preset.title, name) for name, preset in PRESETS.items() if preset.seconds <= policy.training_seconds]
    sources = [("Built in", "built-in"), ("Upload", "upload"), *([] if policy.public else [("A folder", "folder")])]
    network = gr.Dropdown(
        [(title, name) for name, title in NETWORKS.items()], label="Network", info="The f in G = S·f.", filterable=False
    )
    preset = gr.Dropdown(presets, label="Size and time", info="Larger networks need longer.", filterable=False)
    start = gr.Radio(
        [("Scratch", "scratch"), ("Shipped weights", "shipped")],
        value="scratch",
        label="Start from",
        info="Shipped weights keep their own network.",
    )
    data = gr.Radio(sources, value="built-in", label="Images", info="Built in: packaged photos and phantoms.")
    files = gr.File(label="Images or a zip", file_count="multiple", visible=False, height=140, elem_id="training-files")
    folder = gr.Textbox(label="Folder", info="A path on this machine.", visible=False, max_lines=1)
    with gr.Accordion("When S is learned too", open=False, elem_classes="fold"):
        fields = [Recipe.model_fields[name] for name in ("lambda1", "lambda2")]
        lambdas = [gr.Number(field.default, label=field.title, info=field.description, step=0.001) for field in fields]

    def show(chosen: str) -> tuple[Any, Any]:
        return gr.update(visible=chosen == "upload"), gr.update(visible=chosen == "folder")

    data.change(show, data, [files, folder], queue=False, **QUIET)
    return [network, preset, start, data, files, folder, *lambdas]


def build(service: Service) -> None:
    asked = gr.Textbox(visible=False)
    with gr.Row(elem_id="train"):
        with gr.Column(scale=0, min_width=300):
            inputs = [asked, *_choices(service.policy)]
            with gr.Row(elem_classes="buttons"):
                begin, halt, resume = (
                    gr.Button(label, variant="primary" if label == "Train" else "secondary", size="md", min_width=60)
                    for label in ("Train", "Stop", "Resume")
                )
            download = gr.DownloadButton("Download the checkpoint", size="sm", interactive=False)
            elsewhere = gr.Accordion("Load or share a checkpoint", open=False, elem_classes="fold")
        with gr.Column(scale=1, min_width=300):
            outputs = [widget("train", "training"), download]
    with elsewhere:
        _sharing(service, asked, outputs)

    async def stop(request: gr.Request) -> None:
        service.stop(service.visitor(request), "train")

    limited: dict[str, Any] = QUIET | {
        "concurrency_limit": _AT_ONCE,
        "concurrency_id": "training",
        "trigger_mode": "once",
        "js": _WITH_EXPERIMENT,
    }
    begin.click(_train(service, resume=False), inputs, outputs, **limited)
    resume.click(_train(service, resume=True), inputs, outputs, **limited)
    halt.click(stop, queue=False, **QUIET)
    gr.on([begin.click, resume.click], None, js="() => window.npn.emit('training-asked')", api_visibility="private")
