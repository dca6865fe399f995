"""The Train tab: a G of one's own, for Explore's experiment."""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import aclosing
from typing import Any

import gradio as gr

from ...errors import InputError
from ...export.run_files import parse_json
from ...recipe import Recipe
from ...training.presets import NETWORKS, PRESETS
from ..serving.hosting import Policy
from ..serving.scheduler import Snapshot
from ..serving.service import QUIET, Service, news
from ..widget import widget
from . import checkpoints
from .training_plan import Choices, plan

_AT_ONCE = 2


def _train(service: Service, resume: bool) -> Callable[..., AsyncIterator[Snapshot]]:
    async def train(request: gr.Request, asked: str, *values: Any) -> AsyncIterator[Snapshot]:
        visitor = service.visitor(request)
        if "train" in visitor.turns:
            yield news("running", "Stop this training before you start another.")
            return
        visitor.turns["train"] = preparing = object()
        try:
            yield news("waiting", "Reading the images…")
            choices = Choices(parse_json(asked, "The experiment"), *values)
            work, pool = await asyncio.to_thread(plan, choices, resume, visitor, service.policy)
            update = news("stopped", "Stopped.")
            about: Snapshot = {"skipped": list(pool.skipped[:200])}
            if visitor.turns.get("train") is preparing:
                async with aclosing(service.follow(visitor, "train", work, pause=0.2)) as updates:
                    async for update in updates:
                        yield update | about
            # A training that was stopped before its first validation must not replace an earlier G.
            if update["data"] and update["data"]["checks"] and "training" in visitor.files:
                own = await asyncio.to_thread(checkpoints.adopt, visitor.files["training"], visitor, service.policy)
                about |= {"own": own}
            yield update | about
        except InputError as error:
            yield news("error", str(error))
        finally:
            visitor.turns.pop("train", None)

    return train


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
                begin = gr.Button("Train", variant="primary", size="md", min_width=60)
                halt, resume = (gr.Button(label, size="md", min_width=60) for label in ("Stop", "Resume"))
            elsewhere = gr.Accordion("Load or share a checkpoint", open=False, elem_classes="fold")
        with gr.Column(scale=1, min_width=300):
            view = widget("train", "training")
    with elsewhere:
        checkpoints.build(service, asked, view)

    async def stop(request: gr.Request) -> None:
        service.stop(service.visitor(request), "train")

    limited: dict[str, Any] = QUIET | {
        "concurrency_limit": _AT_ONCE,
        "concurrency_id": "training",
        "trigger_mode": "once",
    }
    begin.click(_train(service, resume=False), inputs, view, js=checkpoints.WITH_EXPERIMENT, **limited)
    resume.click(_train(service, resume=True), inputs, view, js=checkpoints.WITH_EXPERIMENT, **limited)
    halt.click(stop, queue=False, **QUIET)
    gr.on([begin.click, resume.click], None, js="() => window.npn.emit('training-asked')", api_visibility="private")
