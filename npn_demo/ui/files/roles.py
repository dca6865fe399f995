"""Lists the roles that an uploaded file can have, from its content alone. Where there are several, the page asks."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.errors import InputError
from ...core.limits import MEGABYTE
from ...io.archive import format_of, is_dicom, open_arrays
from ...modalities import kind_name
from ...modalities.mri import is_trajectory
from ...problems.source import task_for
from ...tasks import TASKS

_SMALLEST_IMAGE, _LARGEST_KERNEL, _LARGEST_PLANE = 32, 128, 2048**2
"""The smallest working size; and two bounds chosen by hand, as are the thresholds in `_is_mask` and `_is_kernel`."""
_LARGEST_DRAWING = 2 * MEGABYTE
"""A larger picture is a photo, and is not decoded only to find that out."""


@dataclass(frozen=True)
class Roles:
    """What a file can be. `static/explore/questions.js` explains each role."""

    evident: tuple[str, ...]
    """The roles that its content points to."""
    possible: tuple[str, ...] = ()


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


def _roles_of_list(values: np.ndarray) -> Roles:
    if _is_mask(values):
        return Roles(("mask",))
    is_ordered = (np.diff(values) > 0).all() or (np.diff(values) < 0).all()
    return Roles(("angles",)) if is_ordered else Roles((), ("flat", "dark", "angles"))


def roles_of(file: Path) -> Roles:
    """The roles of a file, whatever its name. The page leaves out those that suit no measurement at hand."""
    if is_trajectory(file):  # first, since a complex one looks like k-space
        return Roles(("trajectory",))
    if task := task_for(file):
        return Roles(("measurement",), ("coil_maps",) if kind_name(TASKS[task]) == "k-space" else ())
    if _is_medical_image(file):
        return Roles(("image",))
    plane, usual = _plane(file), ("restore", "enlarge", "image", "sinogram", "flat", "dark")
    if plane is None:
        return Roles((), usual)
    if plane.ndim < 2:
        return _roles_of_list(plane)
    is_small, masks = max(plane.shape) < _SMALLEST_IMAGE, ("mask", "mri_mask", "pixel_mask") if _is_mask(plane) else ()
    if _is_kernel(plane):
        return Roles(("kernel",), () if is_small else (*masks, *usual))
    return Roles(masks, (*usual, "kernel") if is_small else usual)
