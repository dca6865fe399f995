"""A photo as a measurement: its transparent pixels were not measured, and its hot ones are no part of the scene."""

from dataclasses import replace

import numpy as np
import torch

from ...core.files import check_file
from ...core.limits import FILE_BYTES
from ...io.archive import reading
from ...io.levels import OVER_WHITE, Decoded, to_loaded
from ...io.read import decode, read_array
from ..recording import Files, Recording

_RARE = 0.001
_NEIGHBOURS = np.array([(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across])


def read(files: Files) -> Recording:
    with reading(file := check_file(files.measurement, FILE_BYTES)):
        loaded = to_loaded(_without_hot_pixels(decode(file, files.slice_number, files.array, files.axes)))
    pixels, mask, notes = loaded.pixels, None, loaded.notes
    if files.companion is not None:
        mask = read_array(files.companion, ("mask",), max(4 * pixels[0].numel(), 2**20))
    elif (mask := loaded.opaque) is not None:
        said = f"Took the pixels that are not opaque as missing: {1 - mask.mean():.1%} of the photo."
        pixels, notes = pixels * torch.from_numpy(mask), tuple(said if note == OVER_WHITE else note for note in notes)
    return Recording(pixels, mask, slices=loaded.slices, notes=notes, placement=loaded.placement, levels=loaded.levels)


def _without_hot_pixels(decoded: Decoded) -> Decoded:
    """They stand alone, at over twice the scene's brightest, and would set its scale. A star lights its neighbours."""
    values = np.atleast_3d(decoded.values)
    if values.shape[2] in (2, 4) or min(values.shape[:2]) < 3 or values.dtype.kind == "b":
        return decoded
    step = max(1, max(values.shape) // 512)
    with np.errstate(invalid="ignore"):
        dark, top = np.quantile(values[::step, ::step], [0.01, 1 - _RARE])
    if not top > max(dark, 0) or not 0 < (bright := values > 2 * top).mean() <= _RARE:
        return decoded
    rows, columns, channels = np.nonzero(bright)
    near = (np.abs(at[:, None] + by) for at, by in zip((rows, columns), _NEIGHBOURS.T, strict=True))
    down, across = (np.minimum(at, 2 * (side - 1) - at) for at, side in zip(near, values.shape, strict=False))
    around = np.sort(values[down, across, channels[:, None]], axis=1)
    # One neighbour may be hot too.
    hot = around[:, -2] < top + 0.02 * (values[bright] - top)
    hot &= around[:, -2] - around[:, 0].astype(float) < 0.25 * values[bright]
    if not hot.any():
        return decoded
    values = values.copy()
    values[rows[hot], columns[hot], channels[hot]] = around[hot, 3]
    note = f"Replaced {hot.sum()} hot pixel{'s' if hot.sum() > 1 else ''} from the neighbours."
    return replace(decoded, values=values, notes=(*decoded.notes, note))
