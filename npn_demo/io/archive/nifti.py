"""NIfTI 1 and 2, compressed or not. The array is `data`, in the file's own axes, and `data@affine` places it, in mm."""

import gzip
import math
from dataclasses import replace
from pathlib import Path

import nibabel
import numpy as np

from ...core.errors import InputError
from ...core.notes import NoteKind
from ..axes import Picker
from ..levels import MAGNITUDE, check_pixels, stored_picture
from ..scan import Placement, Scan
from . import GZIP, nifti_version, open_arrays
from .base import NUMERIC, UNPACKED_BYTES, Archive, Stored

_VIEWS = {0: ("sagittal", 2), 1: ("coronal", 2), 2: ("axial", 1)}
"""For the body's axis that is cut (right, front, head): the view's name, and the axis that runs down the picture."""
_NAN = NoteKind("Set NaN values to zero.")
_TURNED = NoteKind("Turned the {view} slice upright, as the file says.")


def open_nifti(archive: Archive) -> None:
    raw = archive.closing.enter_context(archive.file.open("rb"))
    stream = archive.closing.enter_context(gzip.GzipFile(fileobj=raw)) if archive.start.startswith(GZIP) else raw
    kind = nibabel.Nifti1Image if nifti_version(archive.file, archive.start) == 1 else nibabel.Nifti2Image
    image = kind.from_stream(stream)
    dtype, proxy = image.get_data_dtype(), image.dataobj
    if dtype.kind not in NUMERIC:
        raise InputError("it holds colours. Save it as one channel of numbers.")
    archive.check_whole(math.prod(image.shape) * dtype.itemsize)
    scaled = (proxy.slope, proxy.inter) != (1, 0)
    archive.add("data", image.shape, np.result_type(dtype, np.float32) if scaled else dtype, proxy.__getitem__)
    header, (length, time) = image.header, image.header.get_xyzt_units()
    unit, tick = {"meter": 1e3, "micron": 1e-3}.get(length, 1), {"sec": 1, "msec": 1e-3, "usec": 1e-6}.get(time, 0)
    archive.hold("data@space", header.get_value_label("sform_code" if header["sform_code"] else "qform_code"))
    archive.hold("data@seconds", tick * float(header["pixdim"][4]))
    archive.hold("data@affine", np.diag([unit, unit, unit, 1]) @ image.affine)


def decode(file: Path, pick: Picker, most: int) -> Scan:
    """One slice, turned upright as radiologists view it. It keeps the file's own pixels, which may be oblong."""
    with open_arrays(file, UNPACKED_BYTES) as archive:
        if "data" not in archive.arrays or archive.arrays["data"].ndim < 2:
            raise InputError("it has no pixels.")
        return _upright_slice(archive, pick)


def _upright_slice(archive: Archive, pick: Picker) -> Scan:
    stored: Stored | np.ndarray = archive.arrays["data"]
    shape, affine = (*stored.shape, 1)[:3], archive.arrays["data@affine"][...]
    sizes = np.linalg.norm(affine[:3, :3], axis=0)
    # The slices run along a flat axis, or else along the coarsest, or else along the third.
    has_a_coarser_axis = np.isfinite(sizes).all() and sizes.all() and sizes.max() > 1.15 * sizes[2]
    cut = shape.index(1) if 1 in shape else int(sizes.argmax()) if has_a_coarser_axis else 2
    kept = [axis for axis in range(3) if axis != cut]
    check_pixels(*(shape[axis] for axis in kept))
    number, *volumes = pick.among([("slice", shape[cut]), *(("volume", side) for side in stored.shape[:2:-1])])
    # Each slice of a compressed file costs unpacking all before it, so from the second on the whole is in memory.
    if pick.wanted and archive.start.startswith(GZIP):
        stored = pick.once("values", lambda: archive.arrays["data"][...])

    def plane(number: int) -> np.ndarray:
        index = [number if axis == cut else slice(None) for axis in range(min(stored.ndim, 3))]
        return stored[(*index, *volumes[::-1])].reshape([shape[axis] for axis in kept])

    values, notes = plane(number), []
    if values.dtype.kind == "c":
        values = np.abs(values)
        notes.append(MAGNITUDE())
    if np.isnan(values).any():  # the usual mark for what lies outside a mask
        values = np.where(np.isnan(values), 0, values)
        notes.append(_NAN())
    # The middle slice decides for all, since another may hold no air, or only air.
    is_hounsfield = pick.once("hounsfield", lambda: _is_hounsfield(plane(shape[cut] // 2)))
    body, signs, placement = nibabel.io_orientation(np.nan_to_num(affine)), [1, 1], None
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
