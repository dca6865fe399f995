"""The Train tab's checkpoints: choosing one, loading one from a file or the Hub, downloading, pushing and deleting."""

import uuid
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Any

import gradio as gr

from ...checkpoints import sharing
from ...checkpoints.hub import Report
from ...core.errors import InputError
from ...problems.flat import from_flat
from ...storage import parse_json
from ..downloads import as_download
from ..gradio_internals import Payload
from ..serving import PRIVATE_EVENT, BackgroundCall, Service, Snapshot, Visitor, status
from . import own_g
from .trainings import Trainings

WITH_EXPERIMENT = "(_, ...others) => [JSON.stringify({ ...window.npn.ask(), owner: window.npnOwner }), ...others]"
"""Fills an event's first input with Explore's experiment, and the browser's key."""
Asked = dict[str, Any]


def visitor_of(service: Service, request: gr.Request, asked: Asked) -> Visitor:
    """With no key from a browser, the tab is its own owner."""
    visitor, key = service.visitor(request), asked.get("owner")
    visitor.owner = f"browser {key[:64]}" if isinstance(key, str) and len(key) >= 16 else visitor.owner
    return visitor


class Checkpoints:
    """Each act returns news for the list of checkpoints, which has a line for messages apart from the training's."""

    def __init__(self, trainings: Trainings) -> None:
        self.trainings, self.shelves, self.policy = trainings, trainings.shelves, trainings.service.policy

    def load(self, visitor: Visitor, file: Path, name: str) -> Snapshot:
        task = own_g.tasks_served(own_g.open_g(file, self.policy).header.recipe)[0]
        kept = self.shelves.with_room(visitor.owner).add(file, task.name, f"from {name}")
        own_g.adopt(kept, visitor, self.policy)
        return status("done", "Loaded.")

    def fetch(self, visitor: Visitor, asked: Asked, repo: str, revision: str, report: Report) -> Snapshot:
        policy = self.policy
        if visitor.hub_downloads >= policy.hub_downloads:
            raise InputError(f"This server's limit is {policy.hub_downloads:g} downloads from the Hub a visit.")
        family = from_flat(asked["settings"] if isinstance(asked.get("settings"), dict) else {}).task.family
        file = sharing.pull_g(repo, revision.strip() or "main", family, policy.public, policy.checkpoint_bytes, report)
        visitor.hub_downloads += 1
        return self.load(visitor, file, repo.strip().rpartition("huggingface.co/")[2])

    def push(self, visitor: Visitor, repo: str, revision: str, private: bool, replace: object = None) -> Snapshot:
        """To replace a file, it must be told the id of the G that the visitor was asked about."""
        if self.policy.public:
            raise InputError("A public server does not push, since it would use the host's account.")
        file, revision = own_g.own_file(visitor), revision.strip() or "main"
        assert visitor.g is not None
        try:
            address = sharing.push(repo, [file], private, revision, replace == visitor.g["id"])
        except sharing.WouldReplace as error:
            again = {"repo": repo, "revision": revision, "private": private, "replace": visitor.g["id"]}
            return status("stopped", f"{error} Nothing has been pushed yet.") | {"confirm": again}
        return status("done", f"Pushed to {address}")

    def act(self, visitor: Visitor, asked: Asked) -> Snapshot:
        """What the list's own buttons ask for."""
        if (act := asked.get("act")) == "push":
            repo, revision = (str(asked.get(name, ""))[:300] for name in ("repo", "revision"))
            return self.push(visitor, repo, revision, bool(asked.get("private")), asked.get("replace"))
        if act == "download":
            data = (file := own_g.own_file(visitor)).read_bytes()
            return status("done") | {"file": as_download(file.name, "application/octet-stream", data)}
        file = self.shelves.of(visitor.owner).named(asked.get("name"))
        if act != "delete":
            own_g.adopt(file, visitor, self.policy)
            return status("done")
        if self.trainings.is_writing(file):
            raise InputError("That checkpoint is being trained. Stop the training first.")
        file.unlink(missing_ok=True)
        if visitor.g and visitor.g["name"] == file.name:
            visitor.g = None
            visitor.files.pop("g").unlink(missing_ok=True)
        return status("done", "Deleted.")

    async def answer(self, visitor: Visitor, act: Callable[[Report], Snapshot]) -> AsyncIterator[Snapshot]:
        def attempt(report: Report) -> Snapshot:
            try:
                outcome = act(report)
            except InputError as error:
                outcome = status("error", str(error))
            listed = own_g.listing(self.shelves.of(visitor.owner))
            self.trainings.relist(visitor.owner, listed)
            return {"aside": outcome | {"id": uuid.uuid4().hex}, "own": visitor.g, "shelf": listed}

        async for update in (errand := BackgroundCall(attempt, "")):
            if update["message"]:
                yield {"aside": update | {"id": uuid.uuid4().hex}}
        yield errand.outcome.result()


def build(trainings: Trainings, asked: gr.Textbox, view: gr.HTML) -> None:
    service, checkpoints = trainings.service, Checkpoints(trainings)

    def handler(act: Callable[..., Snapshot]) -> Callable[..., AsyncIterator[Snapshot]]:
        async def handle(request: gr.Request, experiment: str, *values: Any) -> AsyncIterator[Snapshot]:
            visitor = visitor_of(service, request, question := parse_json(experiment, "The experiment"))
            async for update in checkpoints.answer(visitor, lambda report: act(visitor, question, report, *values)):
                yield update

        return handle

    @handler
    def from_file(visitor: Visitor, _: Asked, __: Report, file: str) -> Snapshot:
        return checkpoints.load(visitor, Path(file), Path(file).name)

    @handler
    def from_hub(visitor: Visitor, question: Asked, report: Report, repo: str, revision: str) -> Snapshot:
        report("Asking the Hub…")
        return checkpoints.fetch(visitor, question, repo, revision, report)

    @handler
    def push(visitor: Visitor, _: Asked, report: Report, repo: str, revision: str, private: bool) -> Snapshot:
        report("Pushing…")
        return checkpoints.push(visitor, repo, revision, private)

    async def from_list(event: Payload, request: gr.Request) -> AsyncIterator[Snapshot]:
        visitor = visitor_of(service, request, event.fields)
        async for update in checkpoints.answer(visitor, lambda _: checkpoints.act(visitor, event.fields)):
            yield update

    upload = gr.UploadButton("Upload a checkpoint", size="sm")
    repo = gr.Textbox(label="Hub repository", info="As owner/name.", max_lines=1, max_length=300)
    about = "A branch, tag or commit."
    if not service.policy.public:
        about += " A push needs a branch, and creates it."
    revision = gr.Textbox("main", label="Revision", info=about, max_lines=1, max_length=128)
    few: dict[str, Any] = PRIVATE_EVENT | {"concurrency_limit": 4}
    upload.upload(from_file, [asked, upload], view, js=WITH_EXPERIMENT, **few)
    view.apply(from_list, None, view, **few)
    gr.Button("Load from the Hub", size="sm").click(from_hub, [asked, repo, revision], view, js=WITH_EXPERIMENT, **few)
    if not service.policy.public:  # it would use the host's token
        private = gr.Checkbox(label="Private", info="Create the repository as private, and refuse a public one.")
        button = gr.Button("Push to the Hub", size="sm")
        button.click(push, [asked, repo, revision, private], view, js=WITH_EXPERIMENT, **few)
