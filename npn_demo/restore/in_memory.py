"""`npn.restore`."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..core.files import AnyPath
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..solve import finish
from .restorer import Restorer
from .slices import Wanted
from .summary import planes, summarise


@dataclass(frozen=True, eq=False)
class Restoration:
    """What `restore` returns.

    Attributes:
        image: float32 on the processor: a scan's (slices, H, W), or a photo's (C, H, W).
        units: Those of `image` and `doubt`, in words.
        spacing: Millimetres from one slice, one row and one column to the next, or None if the file does not say.
        affine: 4×4, from (row, column, slice) to NIfTI's millimetres, or None if the file gives no position.
        doubt: Each pixel's likely error, (slices, H, W), if it was asked for.
        slices: The number of each slice in the file, from 1.
        failed: Those that could not be restored, and are zeros. `warnings` says why.
        notes, warnings: What was done to the input, and why the result may be wrong.
    """

    image: Tensor
    units: str
    spacing: tuple[float, float, float] | None
    affine: np.ndarray | None
    doubt: Tensor | None
    slices: range
    failed: list[int]
    notes: list[str]
    warnings: list[str]


def restore(
    experiment: Experiment, source: Source | AnyPath, slices: Wanted = None, doubt: bool = False, rings: bool = True
) -> Restoration:
    """NPN's image of a whole scan, at full resolution and in the file's units, or of a photo.

    Args:
        experiment: Its task says what kind of measurement this is. What it leaves out is decided from the data.
        source: A `Source` with a measurement, or just its file.
        slices: By default all. They count from 1: `"3:9"` and `range(3, 10)` are the same seven.
        doubt: Also estimate each pixel's likely error.
        rings: Whether to remove the rings of a CT scan.

    Returns:
        A `Restoration`, whose `image` is (slices, H, W), or a photo's (C, H, W). It also has `spacing`, `units`,
        `notes` and `warnings`.

    Example:
        >>> kspace = np.fft.fftshift(np.fft.fft2(npn.load_sample("brain-axial")[0, ::4, ::4].numpy()))
        >>> np.save("scan.npy", np.stack([kspace, 3 * kspace]))
        >>> source = npn.Source(measurement="scan.npy", axes="slice,row,column")
        >>> image = npn.restore(npn.Experiment(npn.MRI()), source).image
        >>> len(image), round(float(image[1].sum() / image[0].sum()), 2)
        (2, 3.0)
    """
    source = Source(measurement=Path(source)) if isinstance(source, str | os.PathLike) else source
    scan = Restorer(experiment, source, slices, doubt, rings)
    plan = finish(scan.plan())
    done = [each for batch in scan.batches(scan.numbers) for each in finish(scan.restore(plan, batch))]
    summary = summarise(plan, scan.numbers, done)

    def stacked(name: str) -> Tensor:
        values = torch.from_numpy(np.stack([*planes(done, name, summary)]))
        return values[:, 0] if values.shape[1] == 1 else values[0] if len(values) == 1 else values

    return Restoration(
        stacked("image"),
        plan.units,
        summary.layout.spacing,
        summary.layout.affine,
        stacked("doubt") if doubt else None,
        scan.numbers,
        summary.failed,
        summary.notes,
        summary.warnings,
    )
