"""Measurements, with their masks or angles, from files."""

import zipfile
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ..errors import InputError
from ..files import AnyPath, check_file
from ..images.read import explain, is_npy, load_array, read_image
from ..limits import FILE_BYTES
from ..tasks import CT, Task
from .angles import read_angles


@dataclass(frozen=True)
class Recording:
    """The arguments of `from_measurement`, and the reader's notes."""

    y: Tensor | np.ndarray
    mask: np.ndarray | None = None
    angles: np.ndarray | None = None
    notes: tuple[str, ...] = ()


def read_recording(task: Task, measurement: AnyPath, companion: AnyPath | None = None) -> Recording:
    """`companion` holds the mask for k-space, or the angles for a sinogram. One NPZ file may hold both."""
    if task.photographic:
        loaded = read_image(measurement)
        return Recording(loaded.pixels, notes=loaded.notes)
    y, extra = _read_npz(measurement) or (load_array(measurement), None)
    if isinstance(task, CT):
        return Recording(y, angles=extra if companion is None else read_angles(companion))
    return Recording(y, mask=extra if companion is None else load_array(companion))


def _read_npz(path: AnyPath) -> tuple[np.ndarray, np.ndarray | None] | None:
    file = check_file(path, FILE_BYTES)
    if is_npy(file) or not zipfile.is_zipfile(file):
        return None
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > 2 * FILE_BYTES:
                raise InputError("it unpacks to more than the limit of 100 MB.")
        with np.load(file, allow_pickle=False) as arrays:
            names = {name.lower(): name for name in arrays.files}
            extra = next((arrays[names.pop(key)] for key in ("mask", "angles", "theta") if key in names), None)
            main = [names[key] for key in ("y", "kspace", "sinogram") if key in names] or list(names.values())
            if len(main) != 1:
                raise InputError("name the measurement in it 'y', 'kspace' or 'sinogram'.")
            return arrays[main[0]], extra
    except Exception as error:
        raise explain(file, error) from None
