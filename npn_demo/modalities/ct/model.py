"""A sinogram as H and y. It is resampled so that a detector is one pixel wide, and the axis lies in the middle."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np
import torch
from scipy.ndimage import gaussian_filter, gaussian_filter1d, map_coordinates
from torch import Tensor

from ...checkpoints.predictor import predict, shipped_g
from ...core.device import get_device, to_numpy, to_tensor
from ...core.errors import InputError
from ...core.notes import Note, NoteKind, has_warning
from ...io.scan import Scan
from ...operators import (
    Projections,
    Spread,
    detector_count,
    detector_positions,
    separation,
    stored_views,
    unseen_directions,
)
from ...tasks import CT, FEWEST_VIEWS, MOST_NOISE, MOST_VIEWS, Sensing
from ..measurement import Measurement, unit_scale
from .counts import is_cut_off, noise_level
from .geometry import Prepared, RawViews, refuse_if_disproved
from .sinogram import Sinogram

_LEAST_NOISE = 0.002
"""An estimate is never taken to be lower, since no real scan fits its model exactly. Chosen by hand."""
_ENOUGH_VIEWS = 90
"""For a scan's own reconstruction to be a good reference. Chosen by hand."""
_MOST_VIEWS = 750
"""Just above a full turn in steps of `_STEP`, so that averaging any more makes them fewer."""
_MOST_STORED = 200 * 256**2
"""Half views times pixels: about 250 MB of projector."""
_STEP = 0.5
"""In degrees."""
_NEGATIVE = 0.03
"""Of the image's peak. Beam hardening alone darkens a hole by less. Chosen by hand."""

BINNED = NoteKind("Binned the {detectors:,} detectors to {size:,}.")
_AVERAGED = NoteKind("Averaged the {views:,} angles into {kept}, on a grid of {step}°.")
_KEPT = NoteKind("Kept {kept} of the scan's {views:,} angles. All of them together give the true image.")
_NOISE = NoteKind("Estimated the noise at {level:g}.")
_SIGNED = NoteKind("Some of the object is below zero, as in phase contrast, and those values are kept.")
_SIZE = NoteKind("Reconstructing {size}×{size} pixels.", of_one_slice=True)
_UNSEEN = NoteKind(
    "No ray runs between {first:.0f}° and {last:.0f}°, anticlockwise from the vertical. A crack or an edge in those "
    "directions can be missing from an image that looks clean."
)
_POOR_REFERENCE = NoteKind(
    "The true image comes from only {views} angles and has streaks of its own, so the PSNR says little. Use a denser "
    "scan.",
    "warning",
)
_TOO_NOISY = NoteKind(
    "The noise is about {level:.2g}, and the networks know {most} at most, so the image may keep some. A smaller size "
    "bins more detectors.",
    "warning",
)


class Grid(NamedTuple):
    """The image's pixels, against the scanner's detectors."""

    size: int
    pitch: float
    """A pixel's width in detectors."""

    @classmethod
    def of(cls, sensing: Sensing, detectors: int) -> "Grid":
        """The detector spans the image's width, or its diagonal if the experiment's size says so."""
        if abs(detector_count(sensing.side) - detectors) <= 2:
            return cls(sensing.side, 1.0)
        size = min(detectors, sensing.size or CT.sizes.largest)
        return cls(size, detectors / size)

    def noise(self, sinogram: Sinogram) -> float:
        """The noise of line integrals in pixels. Neighbouring detectors often share their noise, so bin them first."""
        width = int(self.pitch)
        return noise_level(sinogram.binned(width).views) * (width / self.pitch) ** 0.5 / self.pitch

    def resampled(self, sinogram: Sinogram, axis: float | np.ndarray) -> Sinogram:
        """Line integrals in pixels. `axis` is one detector, or one for each view."""
        views, positions = sinogram.views, self.pitch * detector_positions(self.size)
        # Past the detector's ends is air, or else an object that must fade out before the image's corners.
        spare = max(1, sinogram.detectors // 6) if is_cut_off(views) else 0
        views = np.pad(views, ((0, 0), (spare, spare)), mode="linear_ramp")
        if self.pitch > 1.2:
            views = gaussian_filter1d(views, 0.4 * self.pitch, axis=1)
        rows = [
            map_coordinates(view, [spare + at + positions], order=3, mode="grid-constant")
            for view, at in zip(views, np.broadcast_to(axis, len(views)), strict=True)
        ]
        views = np.stack(rows) / self.pitch
        if sinogram.source is not None and sinogram.source < 0:
            return Sinogram(views[:, ::-1], sinogram.angles + 180, -sinogram.source / self.pitch)
        return Sinogram(views, sinogram.angles, sinogram.source and sinogram.source / self.pitch)


def _within_memory(sinogram: Sinogram, size: int, notes: list[Note]) -> Sinogram:
    """Average very many close views onto every half degree. Any other scan keeps its angles."""
    period = 360 if sinogram.source else 180
    spread = Spread.of(sinogram.angles, period)
    stored = len(stored_views(sinogram.angles)) * period // 180 * size**2
    if len(sinogram.angles) <= _MOST_VIEWS and (stored <= _MOST_STORED or spread.step > 1):
        return sinogram
    views = np.where(((sinogram.angles % 360) >= period)[:, None], sinogram.views[:, ::-1], sinogram.views)
    cells, cell, counts = np.unique(np.rint(sinogram.angles % period / _STEP), return_inverse=True, return_counts=True)
    means = np.zeros((len(cells), sinogram.detectors))
    np.add.at(means, cell, views / counts[cell, None])
    centres = np.bincount(cell, sinogram.angles % period) / counts
    grid = cells * _STEP
    moved = np.stack([np.interp(grid, centres, ray) for ray in means.T], axis=1)
    notes.append(_AVERAGED(views=len(sinogram.angles), kept=len(grid), step=_STEP))
    return Sinogram(moved, grid, sinogram.source)


def is_full(scan: Scan) -> bool:
    """Whether the views are dense and leave no wedge out."""
    notes: list[Note] = []
    try:
        spread = Spread.of(RawViews(scan, CT().degrees, notes).angles)
    except InputError:
        return False
    return not spread.is_arc and len(spread.directions) >= _ENOUGH_VIEWS and not has_warning(notes)


def measurement(sensing: Sensing, scan: Scan, undersample: bool) -> Measurement:
    """Calibrate one slice. With `undersample`, only the views nearest to the experiment's angles are kept."""
    task, notes = cast(CT, sensing.task), list[Note]()
    raw = RawViews(scan, task.degrees, notes)
    kept = raw.prepared(chosen_views(raw, task, notes) if undersample else slice(None), notes)
    refuse_if_disproved(notes)
    grid = Grid.of(sensing, raw.detectors)
    if grid.pitch > 1:
        notes.append(BINNED(detectors=raw.detectors, size=grid.size))
    made = on_grid(sensing, kept, grid, notes)
    if not undersample:
        return made
    description = f"{task.mask}, {len(kept.sinogram.angles)} of {len(raw.every_angle):,} angles"
    return replace(made, nearest_task=task, description=description, truth=_full_image(raw, kept, grid) / made.unit)


def on_grid(sensing: Sensing, kept: Prepared, grid: Grid, notes: list[Note]) -> Measurement:
    """The measurement of prepared views, with its image scaled into [0, 1]."""
    task = cast(CT, sensing.task)
    H, y = _resampled(kept, kept.axis, grid, notes)
    # Views that were averaged have less noise.
    noise = grid.noise(kept.sinogram) * math.sqrt(len(H.angles) / len(kept.sinogram.angles) / grid.size)
    # Line integrals in pixels keep their level, and so do H's own values. Those of counts have none to keep.
    usual = (1, math.sqrt(grid.size)) if grid.pitch == 1 else (1,)
    scale, scaled = unit_scale(_peak(H, y, noise), () if kept.from_counts else usual, "sinogram")
    notes += scaled
    level = sensing.noise if sensing.noise_given else _noise_to_assume(scale * noise, notes)
    for first, last in unseen_directions(H):
        notes.append(_UNSEEN(first=first, last=last))
    notes.append(_SIZE(size=grid.size))
    beam = "angles" if H.source is None else "fan-beam angles"
    made = Measurement.of(
        task,
        H,
        scale * y,
        level,
        origin="sinogram",
        noise_found=scale * noise,
        nearest_task=_nearest_task(H),
        description=f"{len(kept.sinogram.angles):,} {beam} over {H.spread.span:.0f}°",
        unit=1 / scale,
        remarks=tuple(notes),
    )
    floor = 0 if has_warning(notes) else _floor(H, made, scale * noise)  # a wrong geometry gives negative values too
    return replace(made, floor=floor, remarks=(*notes, _SIGNED())) if floor else made


def _floor(H: Projections, made: Measurement, noise: float) -> float:
    """0, or a level safely below the object if a part of it is negative.

    Streaks are negative too. They go if the image is blurred to the detail that its angles resolve. An arc's shadows
    do not, so there only a negative line integral is proof.
    """
    size, spread, y = H.shape[0], Spread.of(H.angles), to_numpy(made.y)[0, 0]
    rays = gaussian_filter1d(y, 2)
    is_arc = spread.is_arc or (H.source is not None and Spread.of(H.angles, 360).is_arc)
    if is_cut_off(y) or (is_arc and rays.min() > -_NEGATIVE * rays.max() - 3 * noise):
        return 0
    width = max(1, 0.6 * size / len(spread.directions))
    image = gaussian_filter(to_numpy(made.linear)[0, 0], width)
    seen = image[np.hypot(*(np.indices(image.shape) - (size - 1) / 2)) < size / 2 - 2 * width]
    grain = noise * math.sqrt(size / len(H.angles)) / width**1.5  # five standard deviations of the blurred noise
    if not seen.size or seen.min() > -_NEGATIVE * seen.max() - grain:
        return 0
    return float(1.5 * seen.min() - 0.1)


def chosen_views(raw: RawViews, task: CT, notes: list[Note]) -> np.ndarray:
    """The views nearest to the task's angles, which count from the start of a scan that is no whole turn."""
    if (directions := Spread.of(raw.angles)).is_arc:
        raise InputError(
            f"undersample needs a full scan, and this one covers {directions.span:.0f}° of 180°. Leave it out."
        )
    if len(directions.directions) < _ENOUGH_VIEWS:
        notes.append(_POOR_REFERENCE(views=len(directions.directions)))
    period = 180 if raw.source is None else 360
    spread = Spread.of(raw.angles, period)
    wanted = task.degrees + spread.directions[0] * spread.is_arc
    apart = separation(wanted, raw.angles, period) + 1e-6 * np.abs(np.subtract.outer(wanted, raw.angles))
    chosen = np.unique(apart.argmin(1))
    notes.append(_KEPT(kept=len(chosen), views=len(raw.angles)))
    return chosen


def _resampled(
    prepared: Prepared, axis: float | np.ndarray, grid: Grid, notes: list[Note]
) -> tuple[Projections, Tensor]:
    sinogram = _within_memory(grid.resampled(prepared.sinogram, axis), grid.size, notes)
    H = _projections(tuple(sinogram.angles.tolist()), grid.size, get_device(), sinogram.source)
    return H, to_tensor(sinogram.views[None, None] / math.sqrt(grid.size), H.device)


@functools.lru_cache(maxsize=1)
def _projections(angles: tuple[float, ...], size: int, device: torch.device, source: float | None) -> Projections:
    """A cached H, so that the slices of a scan share it, and with it their S and their step size."""
    return Projections(np.array(angles), size, device, source)


def _nearest_task(H: Projections) -> CT:
    """The simulated scan that is most like this one, whose tuned settings it takes."""
    spread = Spread.of(H.angles)
    count = round(spread.span) if spread.is_arc else len(spread.directions)
    return CT("limited-angle" if spread.is_arc else "sparse-view", min(max(count, FEWEST_VIEWS), MOST_VIEWS))


def _peak(H: Projections, y: Tensor, noise: float) -> float:
    """The image's peak, by G, which scales with its input and from few angles does far better than back-projection."""
    level = 2 * y.abs().max().item() / math.sqrt(H.shape[0])
    told = min(max(noise / level, _LEAST_NOISE), MOST_NOISE)
    return level * predict(shipped_g("ct"), CT(), told, H, y / level).quantile(0.999).item()


def _noise_to_assume(noise: float, notes: list[Note]) -> float:
    if noise > 1.5 * MOST_NOISE:
        notes.append(_TOO_NOISY(level=noise, most=MOST_NOISE))
    noise = float(f"{min(max(noise, _LEAST_NOISE), MOST_NOISE):.2g}")
    notes.append(_NOISE(level=noise))
    return noise


def _full_image(raw: RawViews, kept: Prepared, grid: Grid) -> Tensor:
    """Filtered back-projection of every view, with the axis that they all give.

    From a short arc the axis is uncertain, but its error only moves the object. The reference moves with it.
    """
    full = raw.prepared(slice(None), [])
    own, every = (np.exp(1j * np.deg2rad(one.sinogram.angles))[:, None].view(float) for one in (kept, full))
    move = np.linalg.lstsq(own, np.full(len(own), kept.axis - full.axis))[0]
    H, y = _resampled(full, full.axis + every @ move, grid, [])
    return H.filtered_back_projection(sharp=True)(y)
