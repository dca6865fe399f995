"""The Explore tab's uploads. Each is checked, kept for its visitor, and announced to the form."""

import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gradio as gr

from ...calibration import kind_name
from ...core.errors import InputError
from ...core.files import check_file
from ...export.run_files import read_run, replay_warnings
from ...problems.source import Contents, inspect_file
from ...readers.archive import format_of, open_arrays
from ...readers.fit import with_longer_side
from ...readers.read import load_array, read_image
from ...tasks import MRI, TASKS, Deblur, Inpainting, arrays
from ..asking import own_file
from ..figures.encoding import image_url
from ..serving.service import QUIET, Service
from ..serving.visitors import Visitor
from ..widget import widget

Outcome = dict[str, Any]
Reader = Callable[[list[Path], Visitor, int], Outcome]
"""(files, visitor, the most bytes that a measurement may have)."""
_ONE_AT_A_TIME: dict[str, Any] = QUIET | {
    "concurrency_limit": 1,
    "concurrency_id": "uploads",
}  # decoding can take a gigabyte
_MOST_ARRAYS = 40


def _together(files: list[Path], visitor: Visitor, limit: int) -> Path:
    """One file, or a BART pair in one folder, checked for size. It replaces nothing that a run is using."""
    pair = {file.suffix.lower(): file for file in files}
    if len(files) > 2 or (len(files) == 2 and pair.keys() != {".cfl", ".hdr"}):
        raise InputError("Give one file at a time, or a BART pair: a .cfl with its .hdr.")
    if len(files) == 1 and files[0].suffix.lower() in (".cfl", ".hdr"):
        raise InputError(f"{files[0].name!r} is half of a BART pair. Choose or drop its .cfl and .hdr together.")
    kept = visitor.keep("arriving", check_file(pair.get(".cfl", files[0]), limit))
    if ".hdr" in pair:
        shutil.copyfile(check_file(pair[".hdr"], limit), kept.with_suffix(".hdr"))
    return kept


def _adopt(file: Path, kind: str, visitor: Visitor) -> None:
    kept = visitor.keep(kind, file)
    if (header := file.with_suffix(".hdr")).exists():
        shutil.copyfile(header, kept.with_suffix(".hdr"))


def _described(file: Path, contents: Contents, array: str | None = None) -> Outcome:
    return {
        "name": file.name,
        "task": contents.task,
        "kind": contents.task and kind_name(TASKS[contents.task]),
        "slices": contents.slices,
        "full": contents.is_full,
        "arrays": dict(list(contents.arrays.items())[:_MOST_ARRAYS]),
        "array": array,
        "question": contents.question,
    }


def _arrived(files: list[Path], visitor: Visitor, limit: int) -> Path:
    if format_of(file := _together(files, visitor, limit)) != "picture":
        with open_arrays(file, limit):  # it holds the arrays, unpacked, to this server's limit
            pass
    return file


def _recognised(file: Path, array: str | None = None) -> Outcome:
    """A measurement; or an image, which the visitor may then treat as a measurement too."""
    contents = inspect_file(file, array)
    about = _described(file, contents, array)
    if contents.is_measurement:
        return {"measurement": about}
    preview = image_url(with_longer_side(read_image(file, array=array).pixels, 384), exact=False)
    return {"measurement": about, "upload": about | {"preview": preview}}


def _anything(files: list[Path], visitor: Visitor, limit: int) -> Outcome:
    if len(files) == 1 and files[0].suffix.lower() == ".json":
        return _experiment(files, visitor, limit)
    outcome = _recognised(file := _arrived(files, visitor, limit))
    _adopt(file, "measurement", visitor)
    if "upload" in outcome:
        _adopt(file, "image", visitor)
    return outcome


def _measurement(files: list[Path], visitor: Visitor, limit: int) -> Outcome:
    contents = inspect_file(file := _arrived(files, visitor, limit))
    _adopt(file, "measurement", visitor)
    return {"measurement": _described(file, contents)}


def _beside(kind: str) -> Reader:
    def read(files: list[Path], visitor: Visitor, limit: int) -> Outcome:
        _adopt(file := _arrived(files, visitor, limit), kind, visitor)
        return {"beside": kind, "name": file.name}

    return read


def _mri_mask(files: list[Path], visitor: Visitor, limit: int) -> Outcome:
    plane = arrays.as_plane(load_array(_together(files, visitor, limit)), "mask")
    task, size = MRI().replace(mask=plane), min(max(len(plane), 32), 512)
    task.check_size(size)
    return {"merge": {"task": "mri", "mask": task.mask, "size": size}}


def _pixel_mask(files: list[Path], visitor: Visitor, limit: int) -> Outcome:
    task = Inpainting().replace(mask=load_array(_together(files, visitor, limit)))
    return {"merge": {"task": task.name, "mask": task.mask}}


def _kernel(files: list[Path], visitor: Visitor, limit: int) -> Outcome:
    return {"kernel": Deblur().replace(kernel=load_array(_together(files, visitor, limit))).kernel}


def _experiment(files: list[Path], visitor: Visitor, limit: int) -> Outcome:
    experiment, source = read_run(files[0])
    warnings = replay_warnings(files[0], own_weights=False)
    if source.files():
        warnings.append("The run's own files do not come with it. Drop them on the page.")
    opened = {"settings": experiment.flat(), "image": source.sample, "crop": source.crop}
    return {"open": opened, "warning": " ".join(warnings)}


def _answer(act: Callable[[], Outcome]) -> Outcome:
    try:
        outcome = act()
    except InputError as error:
        outcome = {"error": str(error)}
    return {"id": uuid.uuid4().hex, **outcome}


def _handler(service: Service, read: Reader) -> Callable[[list[str] | None, gr.Request], Outcome]:
    def handle(files: list[str] | None, request: gr.Request) -> Outcome:
        visitor, limit = service.visitor(request), service.policy.upload_bytes
        return _answer(lambda: read([*map(Path, files)], visitor, limit) if files else {})

    return handle


def build_box(service: Service, form: gr.HTML) -> None:
    """The box takes any file, and empties itself for the next."""
    box = gr.File(
        label="Your own file", show_label=False, file_count="multiple", elem_id="own-image", elem_classes="dropzone"
    )
    box.upload(_handler(service, _anything), box, form, **_ONE_AT_A_TIME).then(
        None, None, box, js="() => null", api_visibility="private"
    )

    def choose_array(event: gr.EventData, request: gr.Request) -> Outcome:
        def describe() -> Outcome:
            file = own_file(visitor := service.visitor(request), "measurement")
            if "upload" in (outcome := _recognised(file, str(event._data or "") or None)):
                _adopt(file, "image", visitor)
            return outcome

        return _answer(describe)

    form.select(choose_array, None, form, **_ONE_AT_A_TIME)


def build_others(service: Service, form: gr.HTML) -> None:
    def button(label: str, elem_id: str, read: Reader, line: str, only_for: str = "") -> None:
        """`only_for` names the kinds of measurement beside which it shows."""
        classes = ["own-file", *(["beside", *only_for.split()] if only_for else [])]
        with gr.Column(min_width=0, elem_classes=classes):
            upload = gr.UploadButton(label, size="sm", file_count="multiple", elem_id=elem_id)
            gr.Markdown(line, elem_classes="help")
        upload.upload(_handler(service, read), upload, form, **_ONE_AT_A_TIME)

    button("Load a measurement", "own-measurement", _measurement, "K-space, a sinogram, or a photo to restore.")
    line = "Where the file lacks them. A mask is white where measured; angles are in degrees."
    button("Load its mask or angles", "own-companion", _beside("companion"), line, "k-space sinogram photo")
    button("Load its coil maps", "own-maps", _beside("coil_maps"), "Otherwise they are estimated.", "k-space")
    button("Load its flat field", "own-flat", _beside("flat"), "The counts with no object in the beam.", "sinogram")
    button("Load its dark field", "own-dark", _beside("dark"), "The counts with the beam off.", "sinogram")
    with gr.Column(min_width=0, elem_classes=["beside", "sinogram"]):
        widget("explore/own-files", "scan-geometry", "mountGeometry")
    button("Load an MRI mask", "own-mask", _mri_mask, "A square picture or array, bright where k-space is sampled.")
    button("Load an inpainting mask", "own-pixels", _pixel_mask, "A picture or array, white where a pixel is kept.")
    button("Load a blur kernel", "own-kernel", _kernel, "A picture, table or array. It is scaled to sum to one.")
    button("Load an experiment", "own-experiment", _experiment, "A `run.json`, or an experiment as JSON.")
