"""Describes uploaded files to the browser: the roles that each can have, and its contents in each role.

Roles follow from a file's content alone. Where there are several, the page asks.
"""

import contextlib
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import InputError
from ..core.limits import MEGABYTE
from ..io.archive import format_of, is_dicom, open_arrays
from ..io.fit import with_longer_side
from ..io.read import load_array, read_image
from ..modalities import kind_name
from ..modalities.mri import NeedsTrajectory, is_trajectory
from ..problems.source import Contents, Source, inspect_file, task_for
from ..tasks import MRI, TASKS, Deblur, Inpainting, Task, arrays
from .figures import image_url

_SMALLEST_IMAGE, _LARGEST_KERNEL, _LARGEST_PLANE = 32, 128, 2048**2
"""The smallest working size; and two bounds chosen by hand, as are the thresholds in `_is_mask` and `_is_kernel`."""
_LARGEST_DRAWING = 2 * MEGABYTE
"""A larger picture is a photo, and is not decoded only to find that out."""
Outcome = dict[str, Any]
_MOST_ARRAYS = 40
_OF_A_PICTURE = ("restore", "enlarge", "image")
Roles = tuple[list[str], list[str]]
"""The roles that a file's content points to, and its other possible ones. `explore/questions.js` explains each."""


def _plane(file: Path) -> np.ndarray | None:
    """The file's values if they are one small real array, or else None. Any error is left for its reader to report."""
    if format_of(file) == "picture" and file.stat().st_size > _LARGEST_DRAWING:
        return None
    try:
        with open_arrays(file, most_pixels=_LARGEST_PLANE) as archive:
            shapes = [[side for side in shape if side > 1] for shape in archive.shapes().values()]
            if len(shapes) != 1 or len(shapes[0]) > 2 or np.prod(shapes[0]) > _LARGEST_PLANE:
                return None
            values = np.squeeze(archive.arrays[next(iter(archive.shapes()))][...])
    except InputError:
        return None
    return np.atleast_1d(values.real.astype(float)) if np.isfinite(values).all() and not values.imag.any() else None


def _is_mask(values: np.ndarray) -> bool:
    """Whether nearly all values lie near the lowest or the highest, as in a mask, even one saved as a JPEG."""
    if not (span := np.ptp(values)):
        return False
    levels = (values - values.min()) / span
    return bool((np.minimum(levels, 1 - levels) < 0.1).mean() > 0.95)


def _is_kernel(plane: np.ndarray) -> bool:
    """Whether it is small, and either sums to one or is a peak on a flat background."""
    if max(plane.shape) > _LARGEST_KERNEL:
        return False
    border = np.r_[plane[[0, -1]].ravel(), plane[:, [0, -1]].ravel()]
    above = np.abs(plane - np.median(border))
    has_background = np.ptp(border) < 0.2 * above.max() and above.mean() < 0.25 * above.max()
    return bool(has_background or abs(plane.sum() - 1) < 0.01)


def _is_medical_image(file: Path) -> bool:
    with file.open("rb") as opened:
        return format_of(file) == "nifti" or is_dicom(opened.read(4096))


def _roles_of(file: Path) -> Roles:
    """The roles of a file, whatever its name. The page leaves out those that suit no measurement at hand."""
    if is_trajectory(file):  # first, since a complex one looks like k-space
        return ["trajectory"], []
    if task := task_for(file):
        return ["measurement"], ["coil_maps"] if kind_name(TASKS[task]) == "k-space" else []
    if _is_medical_image(file):
        return ["image"], []
    plane, usual = _plane(file), [*_OF_A_PICTURE, "sinogram", "flat", "dark"]
    if plane is None:
        return [], usual
    if plane.ndim < 2:
        if _is_mask(plane):
            return ["mask"], []
        is_ordered = (np.diff(plane) > 0).all() or (np.diff(plane) < 0).all()
        return (["angles"], []) if is_ordered else ([], ["flat", "dark", "angles"])
    is_small, masks = max(plane.shape) < _SMALLEST_IMAGE, ["mask", "mri_mask", "pixel_mask"] if _is_mask(plane) else []
    if _is_kernel(plane):
        return ["kernel"], [] if is_small else [*masks, *usual]
    return masks, [*usual, "kernel"] if is_small else usual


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
    kind = contents.task and kind_name(TASKS[contents.task])
    about: Outcome = {
        "task": contents.task,
        "kind": kind,
        "slices": contents.slices,
        "full": contents.is_full,
        "arrays": dict(list(contents.arrays.items())[:_MOST_ARRAYS]),
        "array": array,
        "question": contents.question,
        "needs_trajectory": bool(contents.question) and kind == "k-space" and _lacks_trajectory(file, array, axes),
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


def _reading(role: str, file: Path, task: type[Task]) -> Outcome:
    """The file's contents in `role`, or an `error`. A mask or a kernel also becomes `settings` for a simulation."""
    try:
        match role:
            case "measurement":
                return contents_of(file)
            case "array":
                return own_array(file, task)
            case "kernel":
                return {"settings": {"kernel": Deblur().replace(kernel=load_array(file)).kernel}}
            case "pixel_mask":
                inpainting = Inpainting().replace(mask=load_array(file))
                return {"settings": {"task": inpainting.name, "mask": inpainting.mask}}
            case "mri_mask":
                plane = arrays.as_plane(load_array(file), "mask")
                mri, size = MRI().replace(mask=plane), min(max(len(plane), 32), 512)
                mri.check_size(size)
                return {"settings": {"task": mri.name, "mask": mri.mask, "size": size}}
        if format_of(file) != "picture":  # a picture is decoded later by its run, which knows the size limit
            with open_arrays(file):
                pass
        return {}
    except InputError as error:
        return {"error": str(error)}


def _suits(role: str, contents: Outcome) -> bool:
    """Whether a file with these `contents` can have the role. It has none if it cannot be read as a main file."""
    if role in _OF_A_PICTURE:
        return bool(contents.get("preview"))
    if role == "coil_maps":
        return len(contents.get("arrays", ())) == 1
    return not (role in ("sinogram", "flat", "dark") and contents.get("colour"))


def _offer(key: str, file: Path, task: type[Task], role: str | None = None) -> Outcome:
    """Describe a file in each role that it can have, given the page's task. An upload button fixes the `role`."""
    is_own = kind_name(task) == "array"
    evident, possible = (["array" if is_own and role == "measurement" else role], []) if role else _roles_of(file)
    names = [*(["array"] if is_own and not role else []), *evident, *possible]
    is_main = {*_OF_A_PICTURE, "sinogram", "measurement"}.__contains__
    contents = _reading("measurement", file, task) if any(map(is_main, names)) else {}
    if contents.get("question") and not role:  # the Array control comes first, and its answer decides the rest
        names = evident = ["array" if is_own else "measurement"]
    readings = {name: contents if is_main(name) else _reading(name, file, task) for name in names}
    usable = [name for name in names if "error" not in readings[name] and _suits(name, contents)]
    if "error" in contents and not {*usable} & {*evident, "array", "kernel"}:
        raise InputError(contents["error"])
    if not usable:
        raise InputError(readings[names[0]].get("error", f"{file.name!r} holds no image and no measurement."))
    return {
        "id": key,
        "name": file.name,
        "roles": usable,
        "evident": [name for name in usable if name in evident],
        "stated": role is not None,
        "contents": contents,
        "readings": {name: readings[name] for name in usable if not is_main(name)},
    }


def offers(files: dict[str, Path], task: type[Task], role: str | None = None) -> list[Outcome]:
    """An offer for each file. The one that is most like an image or a scan comes first, since the others go with it."""
    found = [_offer(key, file, task, role if len(files) == 1 else None) for key, file in files.items()]

    def rank(each: Outcome) -> tuple[bool, bool, int]:
        is_scan = "measurement" in each["evident"]
        return is_scan, not each["evident"] or "image" in each["evident"], files[each["id"]].stat().st_size

    return sorted(found, key=rank, reverse=True)
