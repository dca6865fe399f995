"""Photos: a camera's picture as a measurement of a sharper, larger or whole scene.

`model` makes H and y, with the `holes` and the `noise`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from torch import Tensor

from ...core.errors import InputError
from ...io.archive import reading
from ...io.axes import Picker
from ...io.levels import IMAGE_AXES, REDUCED, colours_of, from_array, to_unclipped
from ...io.read import decode, image_input, read_array
from ...io.scan import Scan
from ..base import Files, Modality, Shared, as_array, with_arrays
from ..measurement import Measurement
from . import model
from .noise import without_lone_pixels


class Photo(Modality):
    takes = ("mask",)

    @staticmethod
    def read(files: Files, pick: Picker) -> Scan:
        with reading(file := image_input(files.measurement, is_measurement=True)):
            scan = _measured(decode(file, pick, files.array, files.axes))
        if files.companion is None:
            return scan
        return replace(scan, mask=read_array(files.companion, ("mask",), max(4 * scan.y[0].size, 2**20)))

    @staticmethod
    def from_arrays(y: Any, axes: str | None = None, **known: Any) -> Scan:
        values = as_array(y.float() if isinstance(y, Tensor) and y.is_floating_point() else y, "photo")
        if is_planes := isinstance(y, Tensor) and not axes and y.ndim == 3 and len(y) in (1, 3):
            axes = ",".join(IMAGE_AXES)
        read = from_array(values, axes, _measured)
        image = np.repeat(read.y, len(values) // len(read.y), axis=0) if is_planes else read.y
        found: dict[str, Any] = {"levels": read.levels, "alpha": read.alpha, "remarks": read.remarks}
        return Scan(image, IMAGE_AXES, **found | with_arrays(known))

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
        """A restored picture as it is seen, even if its file stores white as zero. Only 8 or 16 bits bound it."""
        if not scan.white:
            return super().in_units(image, unit, scan, shared)
        return (image * abs(unit) + min(scan.levels)).clip(0, scan.white) * shared.factor

    def _check_size(self, scan: Scan) -> None:
        """Refuse a photo that cannot be restored whole. A single run keeps its middle, but an output may not."""
        height, width = scan.y.shape[1:]
        for whole in (note.figures for note in scan.remarks if note.kind == REDUCED):
            if (height, width) == (whole["height"] // whole["factor"], whole["width"] // whole["factor"]):
                height, width = whole["height"], whole["width"]
        factor = self.sensing.task.enlargement
        if height * width > (self.most_pixels or model.LARGEST_RESULT) // factor**2:
            limit = "a quarter of a megapixel for this solver" if self.most_pixels else "4 megapixels"
            raise InputError(
                f"The result would be {width * factor}×{height * factor} pixels, over the limit of {limit}. "
                "Restore it in parts with --crop, or shrink it."
            )


def _measured(stored: Scan) -> Scan:
    """A stored picture with all its values, on a scale that its lone bright pixels do not set."""
    return to_unclipped(stored, None if stored.y.dtype == np.uint8 else without_lone_pixels(colours_of(stored)))
