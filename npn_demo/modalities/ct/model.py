"""A sinogram as H and y."""

import functools
import math
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from torch import Tensor

from ...checkpoints.predictor import predict, shipped_g
from ...core.device import get_device, to_tensor
from ...core.errors import InputError
from ...operators import Projections, Spread, separation, unseen_directions
from ...tasks import CT, FEWEST_VIEWS, MOST_NOISE, MOST_VIEWS, Sensing, caption
from ..levels import unit_scale
from ..measurement import Measurement
from ..recording import Recording
from .raw import Prepared, Raw
from .resampling import Grid, within_memory
from .sinogram import Remarks

_LEAST_NOISE = 0.002
_ENOUGH_VIEWS = 90
"""For a scan's own reconstruction to be a good reference."""


def is_full(recording: Recording) -> bool:
    remarks = Remarks()
    try:
        spread = Spread.of(Raw(recording, CT().degrees, remarks).angles)
    except InputError:
        return False
    return not spread.is_arc and len(spread.directions) >= _ENOUGH_VIEWS and not remarks.warnings


def calibrate(sensing: Sensing, recording: Recording, undersample: bool) -> Measurement:
    task, remarks = cast(CT, sensing.task), Remarks()
    raw = Raw(recording, task.degrees, remarks)
    kept = raw.prepared(chosen_views(raw, task, remarks) if undersample else slice(None), remarks)
    grid = Grid.of(sensing, raw.detectors)
    if grid.pitch > 1:
        remarks.notes.append(f"Binned the {raw.detectors:,} detectors to {grid.size}.")
    made = measured(sensing, kept, grid, remarks)
    if not undersample:
        return made
    return replace(
        made, tuned_as=task, description=caption(task, made.H), truth=_full_image(raw, kept, grid) / made.unit
    )


def measured(sensing: Sensing, kept: Prepared, grid: Grid, remarks: Remarks) -> Measurement:
    task = cast(CT, sensing.task)
    H, y = _on_grid(kept, kept.axis, grid, remarks)
    # Views that were averaged have less noise.
    noise = grid.noise(kept.scan) * math.sqrt(len(H.angles) / len(kept.scan.angles) / grid.size)
    # Line integrals in pixels keep their level, and so do H's own values. Those of counts have none to keep.
    usual = (1, math.sqrt(grid.size)) if grid.pitch == 1 else (1,)
    scale, scaled = unit_scale(_peak(H, y, noise), () if kept.from_counts else usual, "sinogram")
    remarks.notes += scaled
    level = sensing.noise if sensing.noise_given else _stated(scale * noise, remarks)
    for first, last in unseen_directions(H):
        remarks.notes.append(
            f"No ray runs between {first:.0f}° and {last:.0f}°, anticlockwise from the vertical. A crack or an edge "
            "in those directions can be missing from an image that looks clean."
        )
    remarks.notes.append(f"Reconstructing {grid.size}×{grid.size} pixels.")
    return Measurement.of(
        task,
        H,
        scale * y,
        level,
        origin="sinogram",
        noise_found=scale * noise,
        tuned_as=_nearest_task(H),
        description=task.describe(H),
        unit=1 / scale,
        notes=remarks.notes,
        warnings=remarks.warnings,
    )


def chosen_views(raw: Raw, task: CT, remarks: Remarks) -> np.ndarray:
    """The views nearest to the task's angles, which count from the start of a scan that is no whole turn."""
    if (directions := Spread.of(raw.angles)).is_arc:
        raise InputError(
            f"undersample needs a full scan, and this one covers {directions.span:.0f}° of 180°. Leave it out."
        )
    if len(directions.directions) < _ENOUGH_VIEWS:
        remarks.warnings.append(
            f"The reference comes from only {len(directions.directions)} views and has streaks of its own, so the "
            "PSNR says little. Use a denser scan."
        )
    period = 180 if raw.source is None else 360
    spread = Spread.of(raw.angles, period)
    wanted = task.degrees + spread.directions[0] * spread.is_arc
    apart = separation(wanted, raw.angles, period) + 1e-6 * np.abs(np.subtract.outer(wanted, raw.angles))
    chosen = np.unique(apart.argmin(1))
    remarks.notes.append(f"Kept {len(chosen)} of the scan's {len(raw.angles):,} views. All of them give the reference.")
    return chosen


def _on_grid(prepared: Prepared, axis: float | np.ndarray, grid: Grid, remarks: Remarks) -> tuple[Projections, Tensor]:
    scan = within_memory(grid.resampled(prepared.scan, axis), grid.size, remarks)
    H = _projections(tuple(scan.angles.tolist()), grid.size, get_device(), scan.source)
    return H, to_tensor(scan.views[None, None] / math.sqrt(grid.size), H.device)


@functools.lru_cache(maxsize=1)
def _projections(angles: tuple[float, ...], size: int, device: torch.device, source: float | None) -> Projections:
    """The slices of a scan share one, and with it their S and their step size."""
    return Projections(np.array(angles), size, device, source)


def _nearest_task(H: Projections) -> CT:
    """The simulated scan that is most like this one, whose tuned settings it takes."""
    spread = Spread.of(H.angles)
    count = round(spread.span) if spread.is_arc else len(spread.directions)
    return CT("limited-angle" if spread.is_arc else "sparse-view", min(max(count, FEWEST_VIEWS), MOST_VIEWS))


def _peak(H: Projections, y: Tensor, noise: float) -> float:
    """G scales with its input, and finds the image's peak far better than back-projection does from few angles."""
    level = 2 * y.abs().max().item() / math.sqrt(H.shape[0])
    told = min(max(noise / level, _LEAST_NOISE), MOST_NOISE)
    return level * predict(shipped_g("ct"), CT(), told, H, y / level).quantile(0.999).item()


def _stated(noise: float, remarks: Remarks) -> float:
    if noise > 1.5 * MOST_NOISE:
        remarks.warnings.append(
            f"The noise is about {noise:.2g}, and the networks know {MOST_NOISE} at most, so the image may keep some. "
            "A smaller size bins more detectors."
        )
    noise = float(f"{min(max(noise, _LEAST_NOISE), MOST_NOISE):.2g}")
    remarks.notes.append(f"Estimated the noise at {noise:g}.")
    return noise


def _full_image(raw: Raw, kept: Prepared, grid: Grid) -> Tensor:
    """Filtered back-projection of every view, with the axis that they all give.

    From a short arc the axis is uncertain, but its error only moves the object. The reference moves with it.
    """
    full = raw.prepared(slice(None), Remarks())
    own, every = (np.exp(1j * np.deg2rad(one.scan.angles))[:, None].view(float) for one in (kept, full))
    move = np.linalg.lstsq(own, np.full(len(own), kept.axis - full.axis))[0]
    H, y = _on_grid(full, full.axis + every @ move, grid, Remarks())
    return H.filtered_back_projection(sharp=True)(y)
