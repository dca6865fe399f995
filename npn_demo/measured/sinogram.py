"""A parallel-beam sinogram, moved onto the projector's detector and whole degrees."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from ..device import get_device, to_tensor
from ..errors import InputError
from ..experiment import Experiment
from ..operators import Projections
from ..operators.radon import ANGLES, detector_count
from ..problem import predict, shipped_g
from ..tasks import CT
from .base import Measured, unit_scale


def from_sinogram(experiment: Experiment, sinogram: np.ndarray, angles: np.ndarray | None) -> Measured:
    """One view a row or a column. With no `angles`, those of the experiment's task are taken."""
    assert isinstance(experiment.task, CT)
    angles = experiment.task.degrees.astype(float) if angles is None else np.atleast_1d(angles.real)
    if sinogram.ndim != 2 or np.iscomplexobj(sinogram) or angles.ndim != 1 or len(angles) not in sinogram.shape:
        raise InputError(
            f"The sinogram has shape {sinogram.shape}, for {angles.size} angles. Give one angle for each view."
        )
    if not sinogram.any():
        raise InputError("The sinogram holds no signal. Check the file.")
    notes = []
    views = sinogram if len(sinogram) == len(angles) else sinogram.T
    if views.shape[0] == views.shape[1] and views.sum(0).std() < views.sum(1).std():
        views = views.T  # every view of one object has the same sum
    if views.shape[1] < 32:
        raise InputError(f"The sinogram has {views.shape[1]} detectors; it needs at least 32.")
    if np.abs(angles).max() <= 2 * math.pi and np.any(angles != np.rint(angles)):
        angles = np.rad2deg(angles)
        notes.append("Read the angles as radians.")
    size, pitch = _grid(experiment, views.shape[1])
    views = _onto_detector(views, angles, size, pitch)
    views, degrees = _onto_whole_degrees(views, angles)
    if np.abs(angles - np.rint(angles)).max() > 0.01:
        notes.append("Moved each view to the nearest whole degree.")
    gaps = np.diff(degrees, append=degrees[0] + ANGLES)
    task = CT(
        mask="limited-angle" if np.median(gaps) == 1 and gaps.max() > 5 else "sparse-view",
        angles=min(max(len(degrees), 20), 150),
    )
    experiment = experiment.replace(task=task, size=size)
    H = Projections(degrees, size, get_device())
    y = to_tensor(views[None, None] / (pitch * math.sqrt(size)), H.home)
    # G scales with its input, and finds the peak far better than back-projection does from few angles.
    level = y.abs().max().clamp_min(1e-30) / math.sqrt(size) * 3
    peak = (predict(shipped_g("ct"), experiment, H, y / level).quantile(0.999) * level).item()
    scale, scaled = unit_scale(peak, (1, math.sqrt(size)), "sinogram")
    return Measured(experiment, H, scale * y, [*notes, *scaled, f"Reconstructing {size}×{size} pixels."])


def _grid(experiment: Experiment, detectors: int) -> tuple[int, float]:
    """The image's size, and a pixel's width in detectors. The detector spans the diagonal if `size` says so."""
    if abs(detector_count(experiment.side) - detectors) <= 2:
        return experiment.side, 1.0
    size = min(detectors, experiment.size or CT.largest_size)
    return size, detectors / size


def _onto_detector(views: np.ndarray, angles: np.ndarray, size: int, pitch: float) -> np.ndarray:
    count = views.shape[1]
    # The axis is between the two middle detectors or, as in scikit-image, on one. A view's centre of mass traces a
    # sinusoid about the true axis.
    mass = views @ np.arange(count) / np.where(views.sum(1) == 0, 1, views.sum(1))
    waves = np.column_stack([np.cos(np.deg2rad(angles)), np.sin(np.deg2rad(angles))])
    axis = min(
        ((count - 1) / 2, count // 2),
        key=lambda c: np.linalg.norm(mass - c - waves @ np.linalg.lstsq(waves, mass - c)[0]),
    )
    if pitch > 1.2:
        views = gaussian_filter1d(views, 0.4 * pitch, axis=1)
    where = axis + pitch * (np.arange(detector_count(size)) - (detector_count(size) - 1) / 2)
    return np.stack([map_coordinates(view, [where], order=3, mode="grid-constant") for view in views])


def _onto_whole_degrees(views: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The view at θ + 180° is the view at θ reversed. Views that share a degree are averaged."""
    whole = np.rint(angles % 360).astype(int) % 360
    views = np.where((whole >= ANGLES)[:, None], views[:, ::-1], views)
    degrees = np.unique(whole % ANGLES)
    return np.stack([views[whole % ANGLES == degree].mean(axis=0) for degree in degrees]), degrees
