"""The Explore tab's upload box and buttons. Each upload is checked, stored, and described to the form."""

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gradio as gr

from ...core.errors import InputError
from ...storage import parse_json
from ...tasks import task_named
from ..files import MOST_STORED, Outcome, receive, with_axes
from ..gradio_internals import Payload
from ..inputs import own_file, read_link
from ..serving import Service
from ..widget import PRIVATE_EVENT, widget

_ONE_AT_A_TIME: dict[str, Any] = PRIVATE_EVENT | {"concurrency_limit": 1, "concurrency_id": "uploads"}
"""Decoding an upload can take a gigabyte, so only one is read at a time."""
_WITH_SITUATION = "(files) => [files, JSON.stringify(window.npn.situation())]"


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
            return receive([*map(Path, files or ())], page, service.visitor(request, page), service.policy, role)

        return _answer(act if files else dict)

    return upload(handle, [box, gr.Textbox(visible=False)], form, js=_WITH_SITUATION, **_ONE_AT_A_TIME)


def connect_link(service: Service, form: gr.HTML) -> None:
    """Answer a page that has just loaded: read its link, and hand back the files that it had before a reload."""

    def open_link(event: Payload, request: gr.Request) -> Outcome:
        asked = event.fields
        keys = [*map(str, asked["held"][:MOST_STORED])] if isinstance(asked.get("held"), list) else []
        kept = service.visitors.reclaim(service.visitor(request, asked), keys)
        return {"link": read_link(str(asked.get("query")), service.course.samples), "kept": kept}

    form.apply(open_link, None, form, queue=False, **PRIVATE_EVENT)


def build_box(service: Service, form: gr.HTML) -> None:
    """Add the box that takes any files, and empties itself for the next upload."""
    box = gr.File(
        label="Your own file", show_label=False, file_count="multiple", elem_id="own-image", elem_classes="dropzone"
    )
    _connect(box.upload, box, service, form).then(None, None, box, js="() => null", api_visibility="private")

    def read_again(event: Payload, request: gr.Request) -> Outcome:
        """Describe a file again with another array or other axes, which can change its slices and its kind."""

        def act() -> Outcome:
            asked = event.fields
            key, array, axes = (str(asked.get(name) or "") for name in ("id", "array", "axes"))
            file = own_file(service.visitor(request), key)
            about = with_axes(file, array or None, axes or None, task_named(asked.get("task")))
            return {"again": about | {"id": key}, "axes": axes or None}

        return _answer(act)

    form.select(read_again, None, form, **_ONE_AT_A_TIME)


def build_buttons(service: Service, form: gr.HTML) -> None:
    """Add one upload button for each role that a file can have."""

    def button(label: str, elem_id: str, role: str, line: str, only_for: str = "") -> None:
        """Add a button. With `only_for`, it shows only while a measurement of one of those kinds is loaded."""
        classes = ["own-file", *(["beside", *only_for.split()] if only_for else [])]
        with gr.Column(min_width=0, elem_classes=classes):
            upload = gr.UploadButton(label, size="sm", file_count="multiple", elem_id=elem_id)
            gr.Markdown(line, elem_classes="help")
        _connect(upload.upload, upload, service, form, role)

    line = "Raw MRI data (k-space), raw CT data (a sinogram), a photo to restore, or data for a task of your own."
    button("Load a measurement", "own-measurement", "measurement", line)
    with gr.Column(min_width=0, elem_classes=["beside", "k-space", "sinogram"]):
        widget("explore/own-files", "scan-axes", "mountAxes")
    line = "Only needed if your file lacks them. A mask is white where it was measured. Angles are in degrees."
    button("Load its mask or angles", "own-companion", "companion", line, "k-space sinogram photo")
    line = "Where in k-space each sample of a radial or spiral scan lies."
    button("Load its trajectory", "own-trajectory", "trajectory", line, "k-space")
    line = "How well each coil sees each pixel. Without a file, this is estimated from the scan."
    button("Load its coil maps", "own-maps", "coil_maps", line, "k-space")
    button("Load its flat field", "own-flat", "flat", "The counts with no object in the beam.", "sinogram")
    button("Load its dark field", "own-dark", "dark", "The counts with the beam off.", "sinogram")
    with gr.Column(min_width=0, elem_classes=["beside", "sinogram"]):
        widget("explore/own-files", "scan-geometry", "mountGeometry")
    button("Load an MRI mask", "own-mask", "mri_mask", "A square picture or array, white where k-space is measured.")
    button("Load an inpainting mask", "own-pixels", "pixel_mask", "A picture or array, white where a pixel is kept.")
    button("Load a blur kernel", "own-kernel", "kernel", "How one point is smeared, as a picture, table or array.")
    button("Load an experiment", "own-experiment", "run", "A run that you saved, as its zip or its `run.json`.")
