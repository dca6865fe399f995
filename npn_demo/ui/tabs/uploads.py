"""The Explore tab's uploads. Each is checked, kept for its visitor, and described to the form, which puts it to use."""

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gradio as gr

from ...core.errors import InputError
from ...storage.run_files import parse_json
from ...tasks import task_named
from ..asking import own_file
from ..files.describing import Outcome, offers, with_axes
from ..files.holding import hold_all, release
from ..files.saved_runs import is_saved_run, open_run
from ..serving.hosting import Policy
from ..serving.service import QUIET, Service
from ..serving.visitors import Visitor
from ..widget import widget

_ONE_AT_A_TIME: dict[str, Any] = QUIET | {
    "concurrency_limit": 1,
    "concurrency_id": "uploads",
}  # decoding can take a gigabyte
_WITH_SITUATION = "(files) => [files, JSON.stringify(window.npn.situation())]"


def receive(
    files: list[Path], situation: dict[str, Any], visitor: Visitor, policy: Policy, role: str | None = None
) -> Outcome:
    """`situation` has the page's `task`, whether it has a `measured` file, and the keys of the files `held`."""
    held = situation.get("held")
    release(visitor, but=held if isinstance(held, list) else ())
    if role == "run" or any(map(is_saved_run, files)):
        if len(files) > 1:
            raise InputError("Drop a saved run on its own, and any other files after it.")
        return open_run(files[0], visitor, policy)
    arrived = {key: visitor.files[key] for key in hold_all(visitor, files, policy.upload_bytes)}
    return {"offers": offers(arrived, task_named(situation.get("task", "mri")), bool(situation.get("measured")), role)}


def _answer(act: Callable[[], Outcome]) -> Outcome:
    try:
        outcome = act()
    except InputError as error:
        outcome = {"error": str(error)}
    return {"id": uuid.uuid4().hex, **outcome}


def _connect(upload: Callable[..., Any], box: Any, service: Service, form: gr.HTML, role: str | None = None) -> Any:
    def handle(files: list[str] | None, situation: str, request: gr.Request) -> Outcome:
        def act() -> Outcome:
            page = parse_json(situation or "{}", "The page's state")
            return receive([*map(Path, files or ())], page, service.visitor(request), service.policy, role)

        return _answer(act if files else dict)

    return upload(handle, [box, gr.Textbox(visible=False)], form, js=_WITH_SITUATION, **_ONE_AT_A_TIME)


def build_box(service: Service, form: gr.HTML) -> None:
    """The box takes any files, and empties itself for the next."""
    box = gr.File(
        label="Your own file", show_label=False, file_count="multiple", elem_id="own-image", elem_classes="dropzone"
    )
    _connect(box.upload, box, service, form).then(None, None, box, js="() => null", api_visibility="private")

    def read_again(event: gr.EventData, request: gr.Request) -> Outcome:
        """With another array, or other axes, a file has other slices, and may be another kind of thing."""

        def act() -> Outcome:
            asked = event._data if isinstance(event._data, dict) else {}
            key, array, axes = (str(asked.get(name) or "") for name in ("id", "array", "axes"))
            file = own_file(service.visitor(request), key)
            about = with_axes(file, array or None, axes or None, task_named(asked.get("task")))
            return {"again": about | {"id": key}, "axes": axes or None}

        return _answer(act)

    form.select(read_again, None, form, **_ONE_AT_A_TIME)


def build_others(service: Service, form: gr.HTML) -> None:
    def button(label: str, elem_id: str, role: str, line: str, only_for: str = "") -> None:
        """`only_for` names the kinds of measurement beside which it shows."""
        classes = ["own-file", *(["beside", *only_for.split()] if only_for else [])]
        with gr.Column(min_width=0, elem_classes=classes):
            upload = gr.UploadButton(label, size="sm", file_count="multiple", elem_id=elem_id)
            gr.Markdown(line, elem_classes="help")
        _connect(upload.upload, upload, service, form, role)

    button("Load a measurement", "own-measurement", "measurement", "K-space, a sinogram, a photo, or your task's y.")
    with gr.Column(min_width=0, elem_classes=["beside", "k-space", "sinogram"]):
        widget("explore/own-files", "scan-axes", "mountAxes")
    line = "Where the file lacks them. A mask is white where measured; angles are in degrees."
    button("Load its mask or angles", "own-companion", "companion", line, "k-space sinogram photo")
    button("Load its coil maps", "own-maps", "coil_maps", "Otherwise they are estimated.", "k-space")
    button("Load its flat field", "own-flat", "flat", "The counts with no object in the beam.", "sinogram")
    button("Load its dark field", "own-dark", "dark", "The counts with the beam off.", "sinogram")
    with gr.Column(min_width=0, elem_classes=["beside", "sinogram"]):
        widget("explore/own-files", "scan-geometry", "mountGeometry")
    button("Load an MRI mask", "own-mask", "mri_mask", "A square picture or array, bright where k-space is sampled.")
    button("Load an inpainting mask", "own-pixels", "pixel_mask", "A picture or array, white where a pixel is kept.")
    button("Load a blur kernel", "own-kernel", "kernel", "A picture, table or array. It is scaled to sum to one.")
    button("Load an experiment", "own-experiment", "run", "A run's zip or `run.json`, or an experiment as JSON.")
