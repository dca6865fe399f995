"""One slice of a NIfTI volume, turned upright as radiologists view it."""

from dataclasses import replace

import numpy as np

from ..core.errors import InputError
from ..core.notes import NoteKind
from .archive import Archive, Stored
from .archive.nifti import GZIP
from .axes import Picker
from .levels import MAGNITUDE, check_pixels, stored_picture
from .placement import Placement
from .scan import Scan

_VIEWS = {0: ("sagittal", 2), 1: ("coronal", 2), 2: ("axial", 1)}
"""For the body's axis that is cut (right, front, head): the view's name, and the axis that runs down the picture."""
_NAN = NoteKind("Set NaN values to zero.")
_TURNED = NoteKind("Turned the {view} slice upright, as the file says.")


def _voxel_sizes(archive: Archive) -> np.ndarray:
    sizes = np.linalg.norm(archive.arrays["data@affine"][:3, :3], axis=0)
    return sizes if np.isfinite(sizes).all() and sizes.all() else np.ones(3)


def _slice_axis(archive: Archive) -> tuple[int, int]:
    """The axis along which slices were taken, and their number: a flat axis, else the coarsest, else the third."""
    if "data" not in archive.arrays or archive.arrays["data"].ndim < 2:
        raise InputError("it has no pixels.")
    shape, sizes = (*archive.arrays["data"].shape, 1)[:3], _voxel_sizes(archive)
    axis = shape.index(1) if 1 in shape else int(sizes.argmax()) if sizes.max() > 1.15 * sizes[2] else 2
    return axis, shape[axis]


def read_slice(archive: Archive, pick: Picker) -> Scan:
    """The slice keeps the file's own pixels, which may be oblong."""
    from nibabel.orientations import io_orientation

    cut, count = _slice_axis(archive)
    stored: Stored | np.ndarray = archive.arrays["data"]
    kept = [axis for axis in range(3) if axis != cut]
    check_pixels(*((*stored.shape, 1)[axis] for axis in kept))
    number, *volumes = pick.among([("slice", count), *(("volume", side) for side in stored.shape[:2:-1])])
    # Each slice of a compressed file costs unpacking all before it, so from the second on the whole is in memory.
    if pick.wanted and archive.start.startswith(GZIP):
        stored = pick.once("values", lambda: archive.arrays["data"][...])

    def plane(number: int) -> np.ndarray:
        index = [number if axis == cut else slice(None) for axis in range(min(stored.ndim, 3))]
        return stored[(*index, *volumes[::-1])].reshape([(*stored.shape, 1)[axis] for axis in kept])

    values, notes = plane(number), []
    if values.dtype.kind == "c":
        values = np.abs(values)
        notes.append(MAGNITUDE())
    if np.isnan(values).any():  # the usual mark for what lies outside a mask
        values = np.where(np.isnan(values), 0, values)
        notes.append(_NAN())
    # The middle slice decides for all, since another may hold no air, or only air.
    is_hounsfield = pick.once("hounsfield", lambda: _is_hounsfield(plane(count // 2)))
    affine = archive.arrays["data@affine"][...]
    body, signs, placement = io_orientation(np.nan_to_num(affine)), [1, 1], None
    if np.isfinite(body).all():
        view, down = _VIEWS[int(body[cut, 0])]
        if body[kept[0], 0] != down:
            values, kept = values.T, kept[::-1]
        signs = [-int(body[axis, 1]) for axis in kept]
        values = values[:: signs[0], :: signs[1]]
        notes.append(_TURNED(view=view))
    if np.isfinite(affine).all() and np.linalg.det(affine):
        corner = np.zeros(3)
        corner[kept] = [0 if sign > 0 else side - 1 for sign, side in zip(signs, values.shape, strict=True)]
        placement = replace(
            Placement.of(affine[:3, [*kept, cut]] * [*signs, 1], (affine @ [*corner, 1])[:3], np.zeros(3)),
            space=archive.texts["data@space"],
            stored_axes=(*zip(kept, signs, strict=True), (cut, 1)),
            seconds=archive.number("data@seconds") or 0,
        )
    return stored_picture(values, *notes, units="HU" if is_hounsfield else None, placement=placement, white=None)


def _is_hounsfield(values: np.ndarray) -> bool:
    """Whether a slice is CT, which NIfTI does not say: it has air near −1000, and below that only one padding value."""
    if values.dtype.kind not in "if":
        return False
    below, air, lung = np.histogram(values[values > -3000], [-3000, -1100, -850, -600])[0]
    below -= (values == values.min()).sum() * (-3000 < values.min() < -1100)
    return bool(air > max(0.01 * values.size, 4 * below, lung / 2))
