"""`npn.restore`: the method's result and nothing else, for every slice of a scan, at full size and on one scale."""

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
from .selection import Wanted
from .summary import summarise


@dataclass(frozen=True, eq=False)
class Restoration:
    """What `restore` returns.

    Attributes:
        image: float32 on the processor: a scan's (slices, H, W), or a photo's (C, H, W). Any further axes, such as
            echoes or frames, come first.
        axes: The name of each axis of `image`, such as `("echo", "slice", "row", "column")`.
        units: Those of `image` and `doubt`, in words.
        spacing: Millimetres from one slice, one row and one column to the next, or None if the file does not say.
        affine: 4×4, from (row, column, slice) to NIfTI's millimetres, or None if the file gives no position that
            holds for the whole volume. The slices count on from one slab into the next.
        affines: Each slice's own, ([slabs,] slices, 4, 4), from its (row, column, 0). None if the file gives none.
        doubt: Each pixel's likely error, if it was asked for. It has the axes of `image`, and no colours.
        alpha: A photo's opacity from 0 to 1, with the axes of `doubt`. None if it is opaque.
        slices: The number of each slice in the file, from 1.
        failed: Those with an image that could not be restored, and is zeros. `warnings` says which, and why.
        notes, warnings: What was done to the input, and why the result may be wrong.
    """

    image: Tensor
    axes: tuple[str, ...]
    units: str
    spacing: tuple[float, float, float] | None
    affine: np.ndarray | None
    affines: np.ndarray | None
    doubt: Tensor | None
    slices: range
    failed: list[int]
    notes: list[str]
    warnings: list[str]
    alpha: Tensor | None = None


def restore(
    experiment: Experiment, source: Source | AnyPath, slices: Wanted = None, doubt: bool = False, rings: bool = True
) -> Restoration:
    """NPN's image of a whole scan, at full resolution and in the file's units, or of a photo.

    Args:
        experiment: Its task says what kind of measurement this is. What it leaves out is decided from the data.
        source: A `Source` with a measurement, or just its file or folder.
        slices: By default all. They count from 1: `"3:9"` and `range(3, 10)` are the same seven. Each comes
            with all its echoes and frames.
        doubt: Also estimate each pixel's likely error.
        rings: Whether to remove the rings of a CT scan.

    Returns:
        A `Restoration`, whose `image` is (slices, H, W), or a photo's (C, H, W), with any further axes first. It
        also has `axes`, `spacing`, `units`, `notes` and `warnings`.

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
    done = {each.number: each for batch in scan.batches(scan.numbers) for each in finish(scan.restore(plan, batch))}
    summary = summarise(plan, scan.numbers, done.values())

    def stacked(name: str) -> Tensor:
        stack = summary.stack(name, done.__getitem__)
        return torch.from_numpy(np.stack([*stack.planes()]).reshape([*stack.array_axes.values()]))

    placement = summary.placement
    is_placed = placement is not None and placement.space != "unknown"
    return Restoration(
        stacked("image"),
        (*summary.stack("image", done.__getitem__).array_axes,),
        plan.units,
        summary.spacing,
        np.array(placement.affine) if is_placed and placement and placement.affine else None,
        summary.affines if is_placed else None,
        stacked("doubt") if doubt else None,
        scan.numbers.slices,
        summary.failed,
        summary.notes,
        summary.warnings,
        stacked("alpha") if "alpha" in summary.levels else None,
    )
