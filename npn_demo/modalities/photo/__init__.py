"""Photos: a camera's picture as a measurement of a sharper, larger or whole scene.

`model` makes H and y, with the `holes`, the `noise`, a margin from `completion`, and the checks of `kernel_fit`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from ...core.device import to_numpy
from ...core.errors import InputError
from ...core.notes import NoteKind
from ...io.archive import reading
from ...io.axes import Picker
from ...io.fit import as_image
from ...io.levels import IMAGE_AXES, OVER_WHITE, REDUCED, from_array, to_unit_range
from ...io.read import decode, image_input, read_array
from ...io.scan import Scan
from ..base import Files, Modality, Shared, as_array, with_arrays
from ..measurement import Measurement
from . import model

__all__ = ["Photo"]

_RARE = 0.001
"""Hot pixels are at most this share of a photo. Chosen by hand."""
_NEIGHBOURS = np.array([(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across])
_TRANSPARENT = NoteKind("Took the pixels that are not opaque as missing: {share:.1%} of the photo.")


def _hot_in_words(count: int) -> str:
    return f"Replaced {count} hot pixel{'s' if count > 1 else ''} from the neighbours."


_HOT = NoteKind(_hot_in_words)


class Photo(Modality):
    takes = ("mask",)

    @staticmethod
    def read(files: Files, pick: Picker) -> Scan:
        """Transparent pixels count as not measured, and hot ones are mended."""
        with reading(file := image_input(files.measurement)):
            scan = to_unit_range(_without_hot_pixels(decode(file, pick, files.array, files.axes)))
        if files.companion is not None:
            return replace(scan, mask=read_array(files.companion, ("mask",), max(4 * scan.y[0].size, 2**20)))
        if scan.mask is None:
            return scan
        missing = _TRANSPARENT(share=1 - scan.mask.mean())
        notes = [missing if note.kind == OVER_WHITE else note for note in scan.remarks]
        return replace(scan, y=scan.y * scan.mask, remarks=notes)

    @staticmethod
    def from_arrays(y: Any, axes: str | None = None, **known: Any) -> Scan:
        image: Tensor = from_array(as_array(y, "photo"), axes).pixels if axes else as_image(y)
        return Scan(to_numpy(image), IMAGE_AXES, **with_arrays(known))

    def model(self, scan: Scan) -> Measurement:
        return model.measurement(self.sensing, scan, self.most_pixels)

    def share(self, scans: Sequence[Scan]) -> Shared:
        self._check_size(first := scans[0])
        placement = first.placement and first.placement.enlarged(self.sensing.task.enlargement)
        if first.white:
            return Shared("0 to 1, black to white", 1 / first.white, placement)
        return Shared(placement=placement)

    def measure_slice(self, scan: Scan, shared: Shared) -> tuple[Measurement, Measurement | None]:
        self._check_size(scan)
        return super().measure_slice(scan, shared)

    def in_units(self, image: np.ndarray, unit: float, scan: Scan, shared: Shared) -> np.ndarray:
        """A picture file that stores white as zero comes out as it is seen."""
        black, span = (min(scan.levels), abs(unit)) if scan.white else (scan.levels[0], unit)
        return (image.clip(0, 1) * span + black) * shared.factor

    def _check_size(self, scan: Scan) -> None:
        """Refuse a photo that cannot be restored whole. A single run keeps its middle, but an output may not."""
        height, width = scan.y.shape[1:]
        if reduced := next((note.figures for note in scan.remarks if note.kind == REDUCED), None):
            is_whole = (height, width) == (
                reduced["height"] // reduced["factor"],
                reduced["width"] // reduced["factor"],
            )
            height, width = (reduced["height"], reduced["width"]) if is_whole else (height, width)
        factor = self.sensing.task.enlargement
        if height * width > (self.most_pixels or model.LARGEST_RESULT) // factor**2:
            limit = "a quarter of a megapixel for this solver" if self.most_pixels else "4 megapixels"
            raise InputError(
                f"The result would be {width * factor}×{height * factor} pixels, over the limit of {limit}. "
                "Restore it in parts with --crop, or shrink it."
            )


def _without_hot_pixels(scan: Scan) -> Scan:
    """Mend lone pixels at over twice the scene's brightest, which would set its scale. A star lights its neighbours."""
    values = scan.y
    if values.shape[2] in (2, 4) or min(values.shape[:2]) < 3 or values.dtype.kind == "b":
        return scan
    step = max(1, max(values.shape) // 512)
    with np.errstate(invalid="ignore"):
        dark, top = np.quantile(values[::step, ::step], [0.01, 1 - _RARE])
    if not top > max(dark, 0) or not 0 < (bright := values > 2 * top).mean() <= _RARE:
        return scan
    rows, columns, channels = np.nonzero(bright)
    near = (np.abs(at[:, None] + by) for at, by in zip((rows, columns), _NEIGHBOURS.T, strict=True))
    down, across = (np.minimum(at, 2 * (side - 1) - at) for at, side in zip(near, values.shape, strict=False))
    around = np.sort(values[down, across, channels[:, None]], axis=1)
    # One neighbour may be hot too.
    hot = around[:, -2] < top + 0.02 * (values[bright] - top)
    hot &= around[:, -2] - around[:, 0].astype(float) < 0.25 * values[bright]
    if not hot.any():
        return scan
    values = values.copy()
    values[rows[hot], columns[hot], channels[hot]] = around[hot, 3]
    return replace(scan, y=values).with_notes(_HOT(count=int(hot.sum())))
