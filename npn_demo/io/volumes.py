"""One slice of a NIfTI volume, turned upright as radiologists view it."""

import numpy as np
from PIL import Image

from ..core.errors import InputError
from ..core.notes import NoteKind
from .archive import Archive
from .axes import Picker
from .levels import MAGNITUDE, check_pixels, stored_picture
from .scan import Placement, Scan

_VIEWS = {0: ("sagittal", 2), 1: ("coronal", 2), 2: ("axial", 1)}
"""For the body's axis that is cut (right, front, head): the view's name, and the axis that runs down the picture."""
_NAN = NoteKind("Set NaN values to zero.")
_TURNED = NoteKind("Turned the {view} slice upright, as the file says.")
_STRETCHED = NoteKind("Stretched the slice so that its pixels are square.")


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
    from nibabel.orientations import io_orientation

    cut, count = _slice_axis(archive)
    stored, kept = archive.arrays["data"], [axis for axis in range(3) if axis != cut]
    check_pixels(*((*stored.shape, 1)[axis] for axis in kept))
    number = pick.numbered("slice", count)
    index = [number if axis == cut else slice(None) for axis in range(min(stored.ndim, 3))]
    index += [pick.other("volume", side) for side in stored.shape[3:]]
    values = stored[tuple(index)].reshape([(*stored.shape, 1)[axis] for axis in kept])
    notes = []
    if values.dtype.kind == "c":
        values = np.abs(values)
        notes.append(MAGNITUDE())
    if np.isnan(values).any():  # the usual mark for what lies outside a mask
        values = np.where(np.isnan(values), 0, values)
        notes.append(_NAN())
    is_hounsfield = _is_hounsfield(values)
    if not is_hounsfield and values.min() < 0 and number != count // 2:  # this slice may hold no air, or only air
        is_hounsfield = _is_hounsfield(stored[tuple(count // 2 if a == cut else at for a, at in enumerate(index))])
    affine = archive.arrays["data@affine"][...]
    body, signs = io_orientation(affine), np.ones(2)
    if np.isfinite(body).all():
        view, down = _VIEWS[int(body[cut, 0])]
        if body[kept[0], 0] != down:
            values, kept = values.T, kept[::-1]
        signs = -body[kept, 1]
        values = values[:: int(signs[0]), :: int(signs[1])]
        notes.append(_TURNED(view=view))
    sizes, middle = _voxel_sizes(archive)[kept], np.zeros(3)
    middle[kept], extents = (np.array(values.shape) - 1) / 2, affine[:3, kept] * signs * values.shape
    if 1.02 < sizes.max() / sizes.min() <= 16:
        height, width = (round(side) for side in values.shape * sizes / sizes.min())
        check_pixels(height, width)
        stretched = Image.fromarray(values.astype(np.float32)).resize((width, height), Image.Resampling.BILINEAR)
        values = np.asarray(stretched).astype(values.dtype)
        notes.append(_STRETCHED())
    steps = np.column_stack([extents / values.shape, affine[:3, cut]])
    placement = Placement.of(steps, (affine @ [*middle, 1])[:3], np.append((np.array(values.shape) - 1) / 2, 0))
    known = placement if np.isfinite(affine).all() else None
    return stored_picture(values, *notes, units="HU" if is_hounsfield else None, placement=known, white=None)


def _is_hounsfield(values: np.ndarray) -> bool:
    """Whether a slice is CT, which NIfTI does not say: it has air near −1000, and below that only one padding value."""
    if values.dtype.kind not in "if":
        return False
    below, air, lung = np.histogram(values[values > -3000], [-3000, -1100, -850, -600])[0]
    below -= (values == values.min()).sum() * (-3000 < values.min() < -1100)
    return bool(air > max(0.01 * values.size, 4 * below, lung / 2))
