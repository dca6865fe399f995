"""The Explore tab's uploads. Each is checked, kept for its visitor, and announced to the form."""

import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gradio as gr

from ...errors import InputError
from ...export.run_files import read_run
from ...files import check_file
from ...images.fit import with_longer_side
from ...images.read import load_array, read_image
from ...limits import FILE_BYTES
from ...tasks import MRI, Deblur, arrays
from ..figures.encoding import image_url
from ..serving.service import QUIET, Service
from ..serving.visitors import Visitor

Reader = Callable[[Path, Visitor], dict[str, Any]]
_ONE_AT_A_TIME: dict[str, Any] = QUIET | {
    "concurrency_limit": 1,
    "concurrency_id": "uploads",
}  # decoding can take a gigabyte


def _image(file: Path, visitor: Visitor) -> dict[str, Any]:
    loaded = read_image(file)
    visitor.keep("image", file)
    return {"upload": {"name": file.name, "preview": image_url(with_longer_side(loaded.pixels, 384), exact=False)}}


def _mask(file: Path, visitor: Visitor) -> dict[str, Any]:
    plane = arrays.as_plane(load_array(file), "mask")
    task, size = MRI().replace(mask=plane), min(max(len(plane), 32), 512)
    task.check_size(size)
    return {"merge": {"task": "mri", "mask": task.mask, "size": size}}


def _kernel(file: Path, visitor: Visitor) -> dict[str, Any]:
    return {"merge": {"task": "deblur", "kernel": Deblur().replace(kernel=load_array(file)).kernel}}


def _experiment(file: Path, visitor: Visitor) -> dict[str, Any]:
    experiment, source = read_run(file)
    return {"open": {"settings": experiment.flat(), "image": source.sample, "crop": source.crop}}


def _measurement(file: Path, visitor: Visitor) -> dict[str, Any]:
    visitor.keep("measurement", check_file(file, FILE_BYTES))
    return {"measurement": {"name": file.name}}


def _companion(file: Path, visitor: Visitor) -> dict[str, Any]:
    visitor.keep("companion", check_file(file, FILE_BYTES))
    return {"companion": {"name": file.name}}


def _handler(service: Service, read: Reader) -> Callable[[str | None, gr.Request], dict[str, Any]]:
    def handle(file: str | None, request: gr.Request) -> dict[str, Any]:
        try:
            outcome = read(Path(file), service.visitor(request)) if file else {}
        except InputError as error:
            outcome = {"error": str(error)}
        return {"id": uuid.uuid4().hex, **outcome}

    return handle


def connect_image(service: Service, box: gr.File, form: gr.HTML) -> None:
    """The box empties itself, so that it is ready for the next image."""
    box.upload(_handler(service, _image), box, form, **_ONE_AT_A_TIME).then(
        None, None, box, js="() => null", api_visibility="private"
    )


def build_others(service: Service, form: gr.HTML) -> None:
    def button(label: str, elem_id: str, read: Reader, line: str) -> None:
        upload = gr.UploadButton(label, size="sm", elem_id=elem_id)
        gr.Markdown(line, elem_classes="help")
        upload.upload(_handler(service, read), upload, form, **_ONE_AT_A_TIME)

    def forget_companion(request: gr.Request) -> dict[str, Any]:
        service.visitor(request).files.pop("companion", None)
        return {"id": uuid.uuid4().hex, "companion": None}

    button("Load an MRI mask", "own-mask", _mask, "A square PNG or NPY file, bright where k-space is sampled.")
    button("Load a blur kernel", "own-kernel", _kernel, "A PNG or NPY file. It is scaled to sum to one.")
    button("Load an experiment", "own-experiment", _experiment, "A `run.json`, or an experiment as JSON.")
    button(
        "Load a measurement",
        "own-measurement",
        _measurement,
        "Choose the task first. Then load a blurred or small photo, complex k-space (NPY, NPZ) or a sinogram.",
    )
    button(
        "Load its mask or angles", "own-companion", _companion, "A mask for k-space, or a list of angles in degrees."
    )
    form.clear(forget_companion, None, form, **QUIET)
