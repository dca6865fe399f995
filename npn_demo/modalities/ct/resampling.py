"""A scan moved onto the projector's detector, whose spacing is one pixel and whose middle is the axis."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, map_coordinates

from ...operators import Spread, detector_count, detector_positions, stored_views
from ...tasks import CT, Sensing
from .counts import is_cut_off, noise_level
from .sinogram import Remarks, Sinogram

_MOST_VIEWS = 750
_MOST_STORED = 200 * 256**2
"""Half views times pixels: about 250 MB of projector."""
_STEP = 0.5


class Grid(NamedTuple):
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

    def noise(self, scan: Sinogram) -> float:
        """That of line integrals in pixels, after binning. Neighbouring detectors often share theirs, so bin first."""
        width = int(self.pitch)
        return noise_level(scan.binned(width).views) * (width / self.pitch) ** 0.5 / self.pitch

    def resampled(self, scan: Sinogram, axis: float | np.ndarray) -> Sinogram:
        """Line integrals in pixels. `axis` is one detector, or one for each view."""
        views, positions = scan.views, self.pitch * detector_positions(self.size)
        # Past the detector's ends is air, or else an object that must fade out before the image's corners.
        spare = max(1, scan.detectors // 6) if is_cut_off(views) else 0
        views = np.pad(views, ((0, 0), (spare, spare)), mode="linear_ramp")
        if self.pitch > 1.2:
            views = gaussian_filter1d(views, 0.4 * self.pitch, axis=1)
        rows = [
            map_coordinates(view, [spare + at + positions], order=3, mode="grid-constant")
            for view, at in zip(views, np.broadcast_to(axis, len(views)), strict=True)
        ]
        views = np.stack(rows) / self.pitch
        if scan.source is not None and scan.source < 0:
            return Sinogram(views[:, ::-1], scan.angles + 180, -scan.source / self.pitch)
        return Sinogram(views, scan.angles, scan.source and scan.source / self.pitch)


def within_memory(scan: Sinogram, size: int, remarks: Remarks) -> Sinogram:
    """Very many close views, averaged onto every half degree. Any others keep their angles."""
    period = 360 if scan.source else 180
    spread = Spread.of(scan.angles, period)
    stored = len(stored_views(scan.angles)) * period // 180 * size**2
    if len(scan.angles) <= _MOST_VIEWS and (stored <= _MOST_STORED or spread.step > 1):
        return scan
    views = np.where(((scan.angles % 360) >= period)[:, None], scan.views[:, ::-1], scan.views)
    cells, cell, counts = np.unique(np.rint(scan.angles % period / _STEP), return_inverse=True, return_counts=True)
    means = np.zeros((len(cells), scan.detectors))
    np.add.at(means, cell, views / counts[cell, None])
    centres = np.bincount(cell, scan.angles % period) / counts
    grid = cells * _STEP
    moved = np.stack([np.interp(grid, centres, ray) for ray in means.T], axis=1)
    remarks.notes.append(f"Averaged the {len(scan.angles):,} views into {len(grid)}, on a grid of {_STEP}°.")
    return Sinogram(moved, grid, scan.source)
