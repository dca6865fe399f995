"""Describes uploaded files to the browser: the roles that each can have, and its contents in each role."""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...io.archive import format_of, open_arrays
from ...io.fit import with_longer_side
from ...io.read import load_array, read_image
from ...modalities import kind_name
from ...modalities.mri import NeedsTrajectory
from ...problems.source import Contents, Source, inspect_file, task_for
from ...tasks import MRI, TASKS, Deblur, Inpainting, Task, arrays
from ..figures import image_url
from .roles import Roles, roles_of

Outcome = dict[str, Any]
_MOST_ARRAYS = 40
_OF_A_PICTURE = ("restore", "enlarge", "image")


def _lacks_trajectory(file: Path, array: str | None, axes: str | None) -> bool:
    try:
        Source(measurement=file, array=array, axes=axes).recording(MRI())
    except InputError as error:
        return isinstance(error, NeedsTrajectory)
    return False


def contents_of(file: Path, array: str | None = None, axes: str | None = None) -> Outcome:
    """Describe an image or a scan. An unreadable scan is still offered, since stating its axes may fix it."""
    try:
        contents = inspect_file(file, array, axes=axes)
    except InputError:
        if (task := task_for(file)) is None:
            raise
        contents = Contents(True, task)
    about: Outcome = {
        "task": contents.task,
        "kind": contents.task and kind_name(TASKS[contents.task]),
        "slices": contents.slices,
        "full": contents.is_full,
        "arrays": dict(list(contents.arrays.items())[:_MOST_ARRAYS]),
        "array": array,
        "question": contents.question,
        "needs_trajectory": bool(contents.question) and _is_k_space(contents) and _lacks_trajectory(file, array, axes),
        "preview": None,
    }
    if not contents.is_measurement:
        pixels = read_image(file, array=array, axes=axes).pixels
        about["preview"] = image_url(with_longer_side(pixels, 384), exact=False)
        about |= {"size": pixels.shape[:0:-1], "colour": len(pixels) > 1}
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
        "measurement": contents_of,
        "array": lambda file: own_array(file, task),
        "kernel": _kernel,
        "mri_mask": _mri_mask,
        "pixel_mask": _pixel_mask,
    }
    try:
        return readers.get(role, _readable)(file)
    except InputError as error:
        return {"error": str(error)}


def _suits(role: str, contents: Outcome) -> bool:
    """Whether a file with these `contents` can have the role. It has none if it cannot be read as a main file."""
    if role in _OF_A_PICTURE:
        return bool(contents.get("preview"))
    if role == "coil_maps":
        return len(contents.get("arrays", ())) == 1
    return not (role in ("sinogram", "flat", "dark") and contents.get("colour"))


def offer(key: str, file: Path, task: type[Task], role: str | None = None) -> Outcome:
    """Describe a file in each role that it can have, given the page's task. An upload button fixes the `role`."""
    is_own = kind_name(task) == "array"
    roles = Roles(("array" if is_own and role == "measurement" else role,)) if role else roles_of(file)
    names = [*(["array"] if is_own and not role else []), *roles.evident, *roles.possible]
    is_main = {*_OF_A_PICTURE, "sinogram", "measurement"}.__contains__
    contents = _reading("measurement", file, task) if any(map(is_main, names)) else {}
    if contents.get("question") and not role:  # the Array control comes first, and its answer decides the rest
        names, roles = ["array" if is_own else "measurement"], Roles(("array", "measurement"))
    readings = {name: contents if is_main(name) else _reading(name, file, task) for name in names}
    usable = [name for name in names if "error" not in readings[name] and _suits(name, contents)]
    if "error" in contents and not {*usable} & {*roles.evident, "array", "kernel"}:
        raise InputError(contents["error"])
    if not usable:
        raise InputError(readings[names[0]].get("error", f"{file.name!r} holds no image and no measurement."))
    return {
        "id": key,
        "name": file.name,
        "roles": usable,
        "evident": [name for name in usable if name in roles.evident],
        "stated": role is not None,
        "contents": contents,
        "readings": {name: readings[name] for name in usable if not is_main(name)},
    }


def offers(files: dict[str, Path], task: type[Task], role: str | None = None) -> list[Outcome]:
    """An offer for each file. The one that is most like an image or a scan comes first, since the others go with it."""
    found = [offer(key, file, task, role if len(files) == 1 else None) for key, file in files.items()]

    def rank(each: Outcome) -> tuple[bool, bool, int]:
        is_scan = "measurement" in each["evident"]
        return is_scan, not each["evident"] or "image" in each["evident"], files[each["id"]].stat().st_size

    return sorted(found, key=rank, reverse=True)


def _is_k_space(contents: Contents) -> bool:
    return contents.task is not None and TASKS[contents.task].real_data.kind == "k-space"
