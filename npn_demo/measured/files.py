"""Measurements, masks and lists of angles from files."""

import re
import zipfile
from dataclasses import dataclass

import numpy as np
from torch import Tensor

from ..errors import InputError
from ..files import AnyPath, check_file, read_text
from ..images.read import explain, is_npy, load_array, read_image
from ..limits import FILE_BYTES
from ..tasks import CT, Task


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
        return Recording(y, angles=extra if companion is None else read_numbers(companion))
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


def read_numbers(path: AnyPath) -> np.ndarray:
    """An NPY file, or text with one number a line or cell, under an optional heading."""
    file = check_file(path, FILE_BYTES)
    if is_npy(file):
        return load_array(file)
    lines = [line.replace("°", "").replace('"', "").strip() for line in read_text(file).splitlines()]
    lines = [line for line in lines if line and not line.startswith(("#", "sep="))]
    text = "\n".join(lines[1:] if lines and re.match(r"[^\W\d]", lines[0]) else lines)
    if ";" in text or (len(lines) > 2 and all(line.count(",") <= 1 and "." not in line for line in lines)):
        text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # decimal commas
    try:
        return np.array([float(word) for word in re.split(r"[\s,;\[\]]+", text) if word])
    except ValueError:
        raise InputError(
            f"Cannot read {file.name!r}: expected a list of angles, one a line or with commas between."
        ) from None
