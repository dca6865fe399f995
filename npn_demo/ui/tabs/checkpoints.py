"""The Train tab's checkpoint: loading it from a file or the Hub, downloading it and pushing it."""

import uuid
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

import gradio as gr

from ...core.errors import InputError
from ...core.files import check_file
from ...export.run_files import parse_json
from ...weights import sharing
from ...weights.checkpoint import Checkpoint, load_checkpoint
from ...weights.hub import Report
from ...weights.recipe import Recipe, tasks_of
from ..asking import read_ask
from ..exports import as_download
from ..serving.hosting import Policy
from ..serving.scheduler import Snapshot
from ..serving.service import QUIET, Errand, Service, news
from ..serving.visitors import Visitor

WITH_EXPERIMENT = "(_, ...others) => [JSON.stringify(window.npn.ask()), ...others]"
"""Fills an event's first input with Explore's experiment."""


def check_size(recipe: Recipe, policy: Policy) -> None:
    if (count := recipe.architecture.parameter_count()) > policy.parameters:
        raise InputError(f"This network has {count:,} parameters, over this server's limit of {policy.parameters:,}.")


def open_g(file: Path, policy: Policy) -> Checkpoint:
    checkpoint = load_checkpoint(check_file(file, policy.checkpoint_bytes))
    if (role := checkpoint.header.recipe.role) != "g":
        raise InputError(f"{file.name!r} is a checkpoint for the role {role!r}, not a G.")
    check_size(checkpoint.header.recipe, policy)
    return checkpoint


def own_file(visitor: Visitor) -> Path:
    if "g" not in visitor.files:
        raise InputError("There is no checkpoint yet. Train, or load one.")
    return visitor.files["g"]


def adopt(file: Path, visitor: Visitor, policy: Policy) -> Snapshot:
    """Make `file` the visitor's G, and describe it for the browser."""
    header = open_g(file, policy).header
    sensing, shape = header.recipe.sensing, header.recipe.architecture
    family = [task().name for task in tasks_of(header.recipe.family)]
    tasks = [sensing.task.name] if sensing else family
    visitor.keep("g", file, f"g-{tasks[0]}.safetensors")
    return {
        "id": uuid.uuid4().hex,
        "text": f"{shape.kind}, {shape.parameter_count():,} parameters, from step {header.step}",
        "settings": sensing.flat() if sensing else {"task": tasks[0]},
        "tasks": tasks,
        "dedicated": sensing is not None,
    }


def build(service: Service, asked: gr.Textbox, view: gr.HTML) -> None:
    policy = service.policy

    def answer(request: gr.Request, act: Callable[[Visitor], Snapshot]) -> Snapshot:
        try:
            return act(service.visitor(request))
        except InputError as error:
            return news("error", str(error))

    def loaded(file: Path, visitor: Visitor) -> Snapshot:
        return news("done", "Loaded.") | {"own": adopt(file, visitor, policy)}

    def from_file(request: gr.Request, file: str) -> Snapshot:
        return answer(request, lambda visitor: loaded(Path(file), visitor))

    async def slowly(request: gr.Request, act: Callable[[Visitor, Report], Snapshot]) -> AsyncIterator[Snapshot]:
        async for update in (errand := Errand(lambda report: answer(request, lambda visitor: act(visitor, report)))):
            yield update
        yield errand.outcome.result()

    async def from_hub(request: gr.Request, experiment: str, repo: str, revision: str) -> AsyncIterator[Snapshot]:
        def fetch(visitor: Visitor, report: Report) -> Snapshot:
            if visitor.hub_downloads >= policy.hub_downloads:
                raise InputError(f"This server's limit is {policy.hub_downloads:g} downloads from the Hub a visit.")
            family = read_ask(parse_json(experiment, "The experiment"), visitor)[0].task.family
            file = sharing.pull_g(
                repo, revision.strip() or "main", family, policy.public, policy.checkpoint_bytes, report
            )
            visitor.hub_downloads += 1
            return loaded(file, visitor)

        async for update in slowly(request, fetch):
            yield update

    async def push(request: gr.Request, repo: str) -> AsyncIterator[Snapshot]:
        def send(visitor: Visitor, _: Report) -> Snapshot:
            return news("done", f"Pushed to {sharing.push(repo, [own_file(visitor)])}")

        async for update in slowly(request, send):
            yield update

    def download(request: gr.Request) -> Snapshot:
        def send(visitor: Visitor) -> Snapshot:
            file = own_file(visitor)
            return {
                "id": uuid.uuid4().hex,
                "file": as_download(file.name, "application/octet-stream", file.read_bytes()),
            }

        return answer(request, send)

    upload = gr.UploadButton("Upload a checkpoint", size="sm")
    repo = gr.Textbox(label="Hub repository", info="As owner/name.", max_lines=1, max_length=300)
    revision = gr.Textbox("main", label="Revision", info="A branch, tag or commit.", max_lines=1, max_length=128)
    few: dict[str, Any] = QUIET | {"concurrency_limit": 4}
    upload.upload(from_file, upload, view, **few)
    view.apply(download, None, view, **few)
    gr.Button("Load from the Hub", size="sm").click(from_hub, [asked, repo, revision], view, js=WITH_EXPERIMENT, **few)
    if not policy.public:  # it would use the host's token
        gr.Button("Push to the Hub", size="sm").click(push, repo, view, **few)
