"""The Train tab: a G of one's own, for Explore's experiment."""

import asyncio
from collections.abc import AsyncGenerator, AsyncIterator, Callable
from contextlib import aclosing
from typing import Any

import gradio as gr

from ...core.errors import InputError
from ...export.run_files import parse_json
from ...networks.kinds import kinds_for
from ...training.presets import PRESETS
from ...weights.recipe import Recipe
from ..figures.training import versus_steps
from ..serving.hosting import Policy
from ..serving.scheduler import Snapshot
from ..serving.service import QUIET, Service, Work, news
from ..serving.visitors import Turn, Visitor
from ..widget import widget
from . import checkpoints
from .training_plan import Choices, plan

_AT_ONCE = 2


class Trainings:
    """The server's few places to train in. It alone says whether a visitor is waiting for one."""

    def __init__(self, service: Service) -> None:
        self.service, self.line = service, list[Turn]()

    async def run(self, visitor: Visitor, choices: Choices, resume: bool) -> AsyncGenerator[Snapshot, None]:
        if "train" in visitor.turns:
            yield news("running", "Stop this training before you start another.")
            return
        self.line.append(turn := visitor.begin("train"))
        try:
            if self.line.index(turn) >= _AT_ONCE:
                yield news("waiting", "Waiting for a free place to train…")
            while self.line.index(turn) >= _AT_ONCE and visitor.wants("train", turn):
                await asyncio.sleep(0.2)
            if not visitor.wants("train", turn):
                yield news("stopped", "Stopped.")
                return
            async with aclosing(self._train(visitor, turn, choices, resume)) as updates:
                async for update in updates:
                    yield update
        except InputError as error:
            yield news("error", str(error))
        finally:
            self.line.remove(turn)
            visitor.end("train", turn)

    async def _train(
        self, visitor: Visitor, turn: Turn, choices: Choices, resume: bool
    ) -> AsyncGenerator[Snapshot, None]:
        service, policy = self.service, self.service.policy
        yield news("waiting", "Reading the data…")
        work, train, val = await asyncio.to_thread(plan, choices, resume, visitor, policy)
        last = news("stopped", "Stopped.")
        about: Snapshot = {"skipped": list(train.skipped[:200]), "versus": None}
        async with aclosing(service.follow(visitor, "train", work, 0.2, turn)) as updates:
            async for last in updates:
                if last["state"] in ("waiting", "running"):
                    yield last | about
        # A training that was stopped before its first validation must not replace an earlier G.
        if last["data"] and last["data"]["checks"] and "training" in visitor.files:
            own = await asyncio.to_thread(checkpoints.adopt, visitor.files["training"], visitor, policy)
            about |= {"own": own}
            if last["state"] != "error":
                versus = Work(versus_steps, (visitor.files["g"], val), shared=False)
                async with aclosing(service.follow(visitor, "train", versus, 0.2)) as updates:
                    async for update in updates:
                        about |= {"versus": update["data"]}
                        yield news("running", "Comparing it with the shipped G…", last["data"]) | about
                        if update["state"] == "error":
                            last = last | {"message": f"Your G could not be compared. {update['message']}"}
        yield last | about


def _handler(trainings: Trainings, resume: bool) -> Callable[..., AsyncIterator[Snapshot]]:
    async def train(request: gr.Request, asked: str, *values: Any) -> AsyncIterator[Snapshot]:
        try:
            choices = Choices(parse_json(asked, "The experiment"), *values)
        except InputError as error:
            yield news("error", str(error))
            return
        async with aclosing(trainings.run(trainings.service.visitor(request), choices, resume)) as updates:
            async for update in updates:
                yield update

    return train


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

    data.change(show, data, [files, folder, raw], queue=False, **QUIET)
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
            view = widget("train", "training")
    with elsewhere:
        checkpoints.build(service, asked, view)

    async def stop(request: gr.Request) -> None:
        service.stop(service.visitor(request), "train")

    trainings = Trainings(service)
    once: dict[str, Any] = {**QUIET, "trigger_mode": "once"}
    begin.click(_handler(trainings, resume=False), inputs, view, js=checkpoints.WITH_EXPERIMENT, **once)
    resume.click(_handler(trainings, resume=True), inputs, view, js=checkpoints.WITH_EXPERIMENT, **once)
    halt.click(stop, queue=False, **QUIET)
