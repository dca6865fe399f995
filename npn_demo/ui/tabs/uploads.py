"""The Explore tab's upload box and buttons. Each upload is checked, stored, and described to the form.

Each gets a new key and replaces no earlier file, so the page can go back if a run refuses it. A saved run is opened
instead: a `run.json`, or the page's zip with the run's input inside.
"""

import functools
import shutil
import uuid
import zipfile
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import gradio as gr

from ...core.errors import InputError
from ...core.files import check_file
from ...core.limits import MEASUREMENT_BYTES, MEGABYTE
from ...io.archive import format_of, open_arrays
from ...io.folders import members_of
from ...problems.experiment import Experiment
from ...problems.source import Source
from ...storage import parse_json, read_run, replay_warnings
from ...tasks import task_named
from ..gradio_internals import Payload
from ..inputs import own_file, read_link
from ..offers import Outcome, contents_of, offers, own_array, with_axes
from ..serving import Policy, Service, Visitor, temporary_folder
from ..widget import PRIVATE_EVENT, widget
from .train.checkpoints import open_g

_RECORD, _PREFIX = "run.json", "dropped-"
_MOST_AT_ONCE, _MOST_STORED = 8, 24
"""Chosen by hand: a scan with all that can go with it, and three such uploads."""
_ONE_AT_A_TIME: dict[str, Any] = PRIVATE_EVENT | {"concurrency_limit": 1, "concurrency_id": "uploads"}
"""Decoding an upload can take a gigabyte, so only one is read at a time."""
_WITH_SITUATION = "(files) => [files, JSON.stringify(window.npn.situation())]"


def _store(visitor: Visitor, file: Path, name: str | None = None) -> str:
    visitor.add_file(key := _PREFIX + uuid.uuid4().hex, file, name)
    return key


def _store_all(visitor: Visitor, files: Sequence[Path], limit: int) -> list[str]:
    """Store the files unchanged, and return a key for each file or BART pair."""
    headers = {file.stem: file for file in files if file.suffix.lower() == ".hdr"}
    data = {file.stem for file in files if file.suffix.lower() == ".cfl"}
    halves = [file for file in files if file.suffix.lower() in (".cfl", ".hdr") and file.stem in data ^ headers.keys()]
    if halves:
        raise InputError(f"{halves[0].name!r} is half of a BART pair. Choose or drop its .cfl and .hdr together.")
    if len(files) - len(headers) > _MOST_AT_ONCE:
        raise InputError(f"Give at most {_MOST_AT_ONCE} files at a time: an image or a scan, and what goes with it.")
    keys = []
    for file in (file for file in files if file not in headers.values()):
        keys.append(key := _store(visitor, check_file(file, limit)))
        if file.suffix.lower() == ".cfl":
            header = check_file(headers[file.stem], limit)
            shutil.copyfile(header, visitor.files[key].with_name(header.name))
        _check_unpacked(visitor.files[key], limit)
    return keys


def _check_unpacked(file: Path, limit: int) -> None:
    """Refuse a file whose arrays unpack to more than `limit`, where that is below the readers' own limit."""
    if limit < MEASUREMENT_BYTES and format_of(file) != "picture":
        with open_arrays(file, limit):
            pass


def _is_saved_run(file: Path) -> bool:
    if file.suffix.lower() == ".json":
        return True
    try:
        with zipfile.ZipFile(file) as archive:
            return any(PurePosixPath(name).name == _RECORD for name in archive.namelist())
    except (zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return False


def _opened(experiment: Experiment, source: Source, warnings: list[str], **own: Any) -> Outcome:
    opened = {"settings": experiment.flat(), "image": source.sample, "crop": source.crop}
    return {"open": opened | own, "warning": " ".join(warnings)}


def _open_run(file: Path, visitor: Visitor, policy: Policy) -> Outcome:
    if zipfile.is_zipfile(file):
        try:
            with zipfile.ZipFile(file) as archive, temporary_folder() as folder:
                return _from_zip(archive, Path(folder), file.stem, visitor, policy)
        except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
            raise InputError(f"Cannot read {file.name!r}: it is damaged or encrypted. Download it again.") from None
    experiment, source = read_run(file)
    warnings = replay_warnings(file, own_weights=False)
    if source.files():
        warnings.append("The run's own files do not come with it. Drop them on the page, or drop the run's whole zip.")
    return _opened(experiment, source, warnings)


def _from_zip(archive: zipfile.ZipFile, folder: Path, title: str, visitor: Visitor, policy: Policy) -> Outcome:
    members = {PurePosixPath(member.filename): member for member in members_of(archive)}
    record = min((path for path in members if path.name == _RECORD), key=lambda path: len(path.parts), default=None)
    inside = {path.name: member for path, member in members.items() if record and path.parent == record.parent}

    def extracted(file: Path) -> Path:
        """Extract a file that the record names. It may name any path, but only members beside it are opened."""
        if file.parent != folder or file.name not in inside:
            raise InputError(f"The zip lacks {file.name[:60]!r}, which its run needs. Download the run again.")
        if (size := inside[file.name].file_size) > policy.upload_bytes:
            raise InputError(
                f"{file.name!r} unpacks to {size // MEGABYTE:,} MB, over this server's limit of "
                f"{policy.upload_bytes // MEGABYTE:,} MB. Repeat the run with npn-demo run --from."
            )
        with archive.open(inside[file.name]) as member, file.open("wb") as copy:
            shutil.copyfileobj(member, copy)
        return file

    experiment, source = read_run(extracted(folder / _RECORD))
    if len(source.weights) > 1 or len(source.files()) - len(source.weights) > 1:
        raise InputError("This run has more files than the page can take. Repeat it with npn-demo run --from.")
    files: dict[str, Outcome] = {}
    own: Outcome = {}
    for file in source.weights:
        open_g(extracted(file), policy)
        files["weights"] = {"id": _store(visitor, file, name := f"{title}-g.safetensors"), "name": name}
    if file := source.measurement or source.image:  # type: ignore[assignment]
        _check_unpacked(extracted(file), policy.upload_bytes)
        is_array = source.measurement and experiment.task.real_data.kind == "array"
        about = own_array(file, type(experiment.task)) if is_array else contents_of(file)
        files["measurement"] = about | {"id": _store(visitor, file, name := title + file.suffix), "name": name}
        stated = source.model_dump(
            mode="json", include={"undersample", "axis", "geometry", "trajectory"}, exclude_defaults=True
        )
        own = {"image": "measurement" if source.measurement else "upload", "scan": stated}
    return _opened(experiment, source, replay_warnings(folder / _RECORD), files=files, **own)


def receive(
    files: list[Path], situation: dict[str, Any], visitor: Visitor, policy: Policy, role: str | None = None
) -> Outcome:
    """Store uploaded files, and return a saved run to open, or the roles to offer for each file.

    `situation` has the page's `task`, and the keys of the files that it still uses, as `held`. The other
    uploads are removed. `role` is that of the button that was pressed, if any.
    """
    held = situation["held"] if isinstance(situation.get("held"), list) else []
    stored = [key for key in visitor.files if key.startswith(_PREFIX)]
    for key in set(stored).difference([key for key in stored if key in held][-_MOST_STORED:]):
        visitor.remove_file(key)
    if role == "run" or any(map(_is_saved_run, files)):
        if len(files) > 1:
            raise InputError("Drop a saved run on its own, and any other files after it.")
        return _open_run(files[0], visitor, policy)
    arrived = {key: visitor.files[key] for key in _store_all(visitor, files, policy.upload_bytes)}
    return {"offers": offers(arrived, task_named(situation.get("task", "mri")), role)}


def _answering(handler: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """`handler`, with its `InputError` as an answer. Each answer has a new id, so that the form sees it as a change."""

    @functools.wraps(handler)
    def answer(*values: Any) -> Outcome:
        try:
            outcome = handler(*values)
        except InputError as error:
            outcome = {"error": str(error)}
        return {"id": uuid.uuid4().hex, **outcome}

    return answer


def _connect(box: gr.File | gr.UploadButton, service: Service, form: gr.HTML, role: str | None = None) -> Any:
    @_answering
    def handle(files: list[str] | None, situation: str, request: gr.Request) -> Outcome:
        if not files:
            return {}
        page = parse_json(situation or "{}", "The page's state")
        return receive([*map(Path, files)], page, service.visitor(request, page), service.policy, role)

    return box.upload(handle, [box, gr.Textbox(visible=False)], form, js=_WITH_SITUATION, **_ONE_AT_A_TIME)


def build_box(service: Service, form: gr.HTML) -> None:
    """Add the box that takes any files and then empties itself, and answer the form's questions about files."""

    def open_link(event: Payload, request: gr.Request) -> Outcome:
        """Read the link of a page that has just loaded, and hand back the files that it had before a reload."""
        asked = event.fields
        keys = [*map(str, asked["held"][:_MOST_STORED])] if isinstance(asked.get("held"), list) else []
        kept = service.visitors.reclaim(service.visitor(request, asked), keys)
        return {"link": read_link(str(asked.get("query")), service.course.samples), "kept": kept}

    @_answering
    def read_again(event: Payload, request: gr.Request) -> Outcome:
        """Describe a file again with another array or other axes, which can change its slices and its kind."""
        key, array, axes = (str(event.fields.get(name) or "") for name in ("id", "array", "axes"))
        file = own_file(service.visitor(request), key)
        about = with_axes(file, array or None, axes or None, task_named(event.fields.get("task")))
        return {"again": about | {"id": key}, "axes": axes or None}

    box = gr.File(
        label="Your own file", show_label=False, file_count="multiple", elem_id="own-image", elem_classes="dropzone"
    )
    _connect(box, service, form).then(None, None, box, js="() => null", api_visibility="private")
    form.apply(open_link, None, form, queue=False, **PRIVATE_EVENT)
    form.select(read_again, None, form, **_ONE_AT_A_TIME)


def build_buttons(service: Service, form: gr.HTML) -> None:
    """Add one upload button for each role that a file can have."""

    def button(label: str, elem_id: str, role: str, line: str, only_for: str = "") -> None:
        """Add a button. With `only_for`, it shows only while a measurement of one of those kinds is loaded."""
        classes = ["own-file", *(["beside", *only_for.split()] if only_for else [])]
        with gr.Column(min_width=0, elem_classes=classes):
            upload = gr.UploadButton(label, size="sm", file_count="multiple", elem_id=elem_id)
            gr.Markdown(line, elem_classes="help")
        _connect(upload, service, form, role)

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
