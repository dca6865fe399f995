"""One upright slice of a NIfTI volume, as a radiologist would hang it."""

import numpy as np
from PIL import Image

from ..core.errors import InputError
from .archive import Archive
from .levels import Decoded, check_pixels, pick_slice
from .placement import Placement

_VIEWS = {0: ("sagittal", 2, 1), 1: ("coronal", 2, 0), 2: ("axial", 1, 0)}
"""By the body's axis that is cut (right, front, head): the view, and the axes that fall down and along the picture."""


def _voxels(archive: Archive) -> np.ndarray:
    sizes = np.linalg.norm(archive.arrays["data@affine"][:3, :3], axis=0)
    return sizes if np.isfinite(sizes).all() and sizes.all() else np.ones(3)


def slice_axis(archive: Archive) -> tuple[int, int]:
    """The axis along which slices were taken, and their number: a flat axis, else the coarsest, else the third."""
    if "data" not in archive.arrays or archive.arrays["data"].ndim < 2:
        raise InputError("it has no pixels.")
    shape, sizes = (*archive.arrays["data"].shape, 1)[:3], _voxels(archive)
    axis = shape.index(1) if 1 in shape else int(sizes.argmax()) if sizes.max() > 1.15 * sizes[2] else 2
    return axis, shape[axis]


def read_slice(archive: Archive, wanted: int | None) -> Decoded:
    from nibabel.orientations import io_orientation

    cut, count = slice_axis(archive)
    stored, kept = archive.arrays["data"], [axis for axis in range(3) if axis != cut]
    check_pixels(*((*stored.shape, 1)[axis] for axis in kept))
    number, taken = pick_slice(count, wanted)
    index = [number if axis == cut else slice(None) if axis < 3 else 0 for axis in range(stored.ndim)]
    values = stored[tuple(index)].reshape([(*stored.shape, 1)[axis] for axis in kept])
    notes = [*taken]
    if max(stored.shape[3:], default=1) > 1:
        notes.append("Took the first volume of the series.")
    if values.dtype.kind == "c":
        values = np.abs(values)
        notes.append("Took the magnitude of complex values.")
    if np.isnan(values).any():  # the usual mark for what lies outside a mask
        values = np.where(np.isnan(values), 0, values)
        notes.append("Set NaN values to zero.")
    is_hounsfield = _is_hounsfield(values)
    if not is_hounsfield and values.min() < 0 and number != count // 2:  # this slice may hold no air, or only air
        is_hounsfield = _is_hounsfield(stored[tuple(count // 2 if a == cut else at for a, at in enumerate(index))])
    affine = archive.arrays["data@affine"][...]
    body, signs = io_orientation(affine), np.ones(2)
    if np.isfinite(body).all():
        view, down, _ = _VIEWS[int(body[cut, 0])]
        if body[kept[0], 0] != down:
            values, kept = values.T, kept[::-1]
        signs = -body[kept, 1]
        values = values[:: int(signs[0]), :: int(signs[1])]
        notes.append(f"Turned the {view} slice upright, as the file says.")
    sizes, middle = _voxels(archive)[kept], np.zeros(3)
    middle[kept], extents = (np.array(values.shape) - 1) / 2, affine[:3, kept] * signs * values.shape
    if 1.02 < sizes.max() / sizes.min() <= 16:
        height, width = (round(side) for side in values.shape * sizes / sizes.min())
        check_pixels(height, width)
        stretched = Image.fromarray(values.astype(np.float32)).resize((width, height), Image.Resampling.BILINEAR)
        values = np.asarray(stretched).astype(values.dtype)
        notes.append("Stretched it so that its pixels are square.")
    steps = np.column_stack([extents / values.shape, affine[:3, cut]])
    placement = Placement.of(steps, (affine @ [*middle, 1])[:3], np.append((np.array(values.shape) - 1) / 2, 0))
    is_placed = bool(np.isfinite(affine).all())
    return Decoded(values, tuple(notes), is_hounsfield=is_hounsfield, placement=placement if is_placed else None)


def _is_hounsfield(values: np.ndarray) -> bool:
    """NIfTI does not name the modality. CT has air at −1000, and below that only one value, which pads the circle."""
    if values.dtype.kind not in "if":
        return False
    below, air, lung = np.histogram(values[values > -3000], [-3000, -1100, -850, -600])[0]
    below -= (values == values.min()).sum() * (-3000 < values.min() < -1100)
    return bool(air > max(0.01 * values.size, 4 * below, lung / 2))
