"""Describes uploaded files to the browser: the roles that each can have, and its contents in each role."""

import contextlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...io.archive import format_of, open_arrays
from ...io.fit import with_longer_side
from ...io.read import load_array, read_image
from ...modalities import kind_name
from ...problems.source import Contents, Source, inspect_file, task_for
from ...tasks import MRI, TASKS, Deblur, Inpainting, Task, arrays
from ..figures import image_url
from .roles import MAIN, Context, Summary, looks_auxiliary, roles_of, summarise

Outcome = dict[str, Any]
_MOST_ARRAYS = 40


def contents_of(file: Path, array: str | None = None, axes: str | None = None) -> Outcome:
    """Describe an image or a scan. An unreadable scan is still offered, since stating its axes may fix it."""
    try:
        contents = inspect_file(file, array, axes=axes)
    except InputError:
        if (task := task_for(file)) is None:
            raise
        contents = Contents(True, task)
    about = {
        "task": contents.task,
        "kind": contents.task and kind_name(TASKS[contents.task]),
        "slices": contents.slices,
        "full": contents.is_full,
        "arrays": dict(list(contents.arrays.items())[:_MOST_ARRAYS]),
        "array": array,
        "question": contents.question,
        "preview": None,
    }
    if not contents.is_measurement:
        about["preview"] = image_url(
            with_longer_side(read_image(file, array=array, axes=axes).pixels, 384), exact=False
        )
    return about


def with_axes(file: Path, array: str | None, axes: str | None, task: type[Task]) -> Outcome:
    """Describe a file with stated axes. A bare array names no task, so its axes are read as those of `task`."""
    if not axes or task_for(file):
        return contents_of(file, array, axes)
    about = contents_of(file, array)
    with contextlib.suppress(InputError):  # its run will name the fault
        about["slices"] = Source(measurement=file, array=array, axes=axes).recording(task()).slices
    return about


def own_array(file: Path, task: type[Task]) -> Outcome:
    """Describe a file as the y of a user's own task. It may have any shape, so only the run can check it."""
    about = {"task": task.model_fields["name"].default, "kind": kind_name(task), "slices": 1}
    if format_of(file) == "picture":
        return contents_of(file) | about
    with open_arrays(file) as archive:
        return about | {"arrays": dict(list(archive.shapes().items())[:_MOST_ARRAYS])}


def _mri_mask(file: Path) -> Outcome:
    plane = arrays.as_plane(load_array(file), "mask")
    task, size = MRI().replace(mask=plane), min(max(len(plane), 32), 512)
    task.check_size(size)
    return {"settings": {"task": task.name, "mask": task.mask, "size": size}}


def _pixel_mask(file: Path) -> Outcome:
    task = Inpainting().replace(mask=load_array(file))
    return {"settings": {"task": task.name, "mask": task.mask}}


def _kernel(file: Path) -> Outcome:
    return {"settings": {"kernel": Deblur().replace(kernel=load_array(file)).kernel}}


def _readable(file: Path) -> Outcome:
    """Check that a file of arrays opens. A picture is decoded later by its run, which knows the size limit."""
    if format_of(file) != "picture":
        with open_arrays(file):
            pass
    return {}


def _reading(role: str, file: Path, task: type[Task]) -> Outcome:
    """The file's contents in `role`, or an `error`. A mask or a kernel also becomes `settings` for a simulation."""
    readers: dict[str, Callable[[Path], Outcome]] = {
        "image": contents_of,
        "measurement": contents_of,
        "array": lambda file: own_array(file, task),
        "kernel": _kernel,
        "mask": _mri_mask if kind_name(task) == "k-space" else _pixel_mask,
        "mri_mask": _mri_mask,
        "pixel_mask": _pixel_mask,
    }
    try:
        return readers.get(role, _readable)(file)
    except InputError as error:
        return {"error": str(error)}


def _offer(key: str, file: Path, roles: Sequence[str], sure: bool, task: type[Task]) -> Outcome:
    """Describe the file in each of the `roles` in which it can be read."""
    if not roles:
        raise InputError(
            f"{file.name!r} is a list of numbers. As angles it goes with a sinogram, and as a mask with k-space: "
            "drop it with that file, or after it."
        )
    readings: dict[str, Outcome] = {}
    for role in roles:
        twin = {"image": "measurement", "measurement": "image"}.get(role, "")
        readings[role] = readings.get(twin) or _reading(role, file, task)
    usable = [role for role in roles if "error" not in readings[role] or (role == "mask" and _can_open(file))]
    usable = [role for role in usable if role != "image" or readings[role]["preview"]]
    if "error" in readings[roles[0]] and (not usable or (sure and roles[0] not in usable)):
        raise InputError(readings[roles[0]]["error"])
    return {"id": key, "name": file.name, "roles": usable, "sure": sure, "readings": readings}


def _can_open(file: Path) -> bool:
    return "error" not in _reading("flat", file, MRI)


def _main_of(summaries: Sequence[Summary], files: Sequence[Path]) -> int | None:
    """Which of several files is the image or the scan: the largest that looks like no mask, kernel or the like."""
    plain = [at for at, summary in enumerate(summaries) if not looks_auxiliary(summary)]
    return max(plain, key=lambda at: (summaries[at].task is not None, files[at].stat().st_size), default=None)


def offers(files: dict[str, Path], task: type[Task], measured: bool, role: str | None = None) -> list[Outcome]:
    """An offer for each file, given the page's task and whether it has a measurement. A button fixes the `role`."""
    keys, paths, takes = list(files), list(files.values()), kind_name(task)
    if role and len(files) == 1:
        return [_offer(keys[0], paths[0], ["array" if role in MAIN and takes == "array" else role], True, task)]
    summaries = [summarise(file) for file in paths]
    main, kind = _main_of(summaries, paths) if len(files) > 1 else None, takes if measured else None
    if main is not None:
        kind = _kind_of(summaries[main], [summary for summary in summaries if summary is not summaries[main]], takes)
    found = []
    for at, summary in enumerate(summaries):
        roles, sure = roles_of(summary, Context(kind, takes, main not in (None, at)))
        if at == main:  # with a kernel, a mask or angles beside it, it is no true image
            roles = sorted(roles, key=lambda role: (role not in MAIN, role == "image"))
            sure = takes != "array"
        if sure and len(files) == 1:  # nothing will be asked, and each reading decodes the file again
            roles = [role for role in roles if role == roles[0] or {role, roles[0]} <= set(MAIN)]
        found.append(_offer(keys[at], paths[at], roles, sure, task))
        if at == main and kind == "sinogram":
            found[-1]["task"] = next(name for name, each in TASKS.items() if kind_name(each) == kind)
    return found


def _kind_of(main: Summary, others: Sequence[Summary], takes: str | None) -> str | None:
    """The main file's kind of measurement. A table or a picture with angles or flat fields is a sinogram."""
    if main.task is not None:
        return kind_name(TASKS[main.task])
    for other in others:
        roles, sure = roles_of(other, Context("sinogram", takes, True))
        if sure and roles[0] in ("angles", "flat", "dark"):
            return "sinogram"
    return "array" if takes == "array" else "photo"
