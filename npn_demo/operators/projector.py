"""CT projectors: a sparse matrix, and one that stores nothing. DeepInverse's `Tomography` is slower than the matrix,
since it resamples the image for each angle.

A ray adds up bilinear samples one pixel apart, as in scikit-image and DeepInverse. The square has eight symmetries,
so only views from 0° to 45° are stored: the rest are the same rays through flipped and turned copies. A parallel view
is its opposite reversed, so half of its rays are enough.

Lengths are in pixels. Detectors are one pixel apart at the axis. At 0° they run from left to right, a fan's source is
below the image, and both turn anticlockwise.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
import torch
import torch.nn.functional as F
from torch import Tensor

from ..core.device import portably, release_freed_memory, to_tensor

_DECIMALS = 4
"""Angles that agree to this many decimals of a degree share their rays."""
_NEAREST = 0.3
"""Pixels nearer to a fan's source than this share of the axis's distance are magnified no further. Set by hand."""
_BLOCK = 2**23
"""About how many values of the matrix are built at once. Building takes five times their memory."""
MOST_STORED = 80_000_000
"""The most values that a large scan's matrix may have: 1.3 GB."""
_ROW_TYPES = {4: torch.int32, 8: torch.int64, 16: torch.complex128}


def detector_count(size: int) -> int:
    """Enough detectors for the image's diagonal, centred on its pixels."""
    return size + 2 * math.ceil((math.sqrt(2) - 1) * size / 2)


def detector_positions(size: int) -> np.ndarray:
    return np.arange(detector_count(size)) - (detector_count(size) - 1) / 2


def fan_angles(size: int, source: float | None) -> np.ndarray:
    """Between each detector's ray and the central one, in radians."""
    return np.arctan(detector_positions(size) / (source or math.inf))


def _view(size: int, theta: np.ndarray, across: np.ndarray) -> scipy.sparse.csr_array:
    """One row for each line, which has direction `theta` and passes the axis at a distance `across`."""
    along, cos, sin = detector_positions(size), np.cos(theta)[:, None], np.sin(theta)[:, None]
    column = (size - 1) / 2 + across[:, None] * cos + along * sin
    row = (size - 1) / 2 - across[:, None] * sin + along * cos
    inside = (row > -1) & (row < size) & (column > -1) & (column < size)
    row, column, ray = row[inside], column[inside], np.nonzero(inside)[0].astype(np.int32)
    top, left = np.floor(row), np.floor(column)
    down, right = (row - top).astype(np.float32), (column - left).astype(np.float32)
    vertical = np.stack([(1 - down) * (top >= 0), down * (top < size - 1)])
    horizontal = np.stack([(1 - right) * (left >= 0), right * (left < size - 1)])
    weight = (vertical[:, None] * horizontal).reshape(4, -1) / np.float32(math.sqrt(size))
    pixel = (top * size + left).astype(np.int32) + np.array([0, 1, size, size + 1], np.int32)[:, None]
    keep = weight > 1e-8
    # By pixel first: each then has a handful of entries to sort and add up, where a ray has hundreds.
    entries = (pixel[keep], np.broadcast_to(ray, keep.shape)[keep])
    return scipy.sparse.csr_array((weight[keep], entries), shape=(size * size, len(across))).T.tocsr()


class _Sparse:
    """A sparse matrix times a thin dense one, which `embedding_bag` does fast."""

    def __init__(self, matrix: scipy.sparse.csr_array, device: torch.device) -> None:
        self.columns = torch.tensor(matrix.indices, dtype=torch.int32, device=device)
        self.starts = torch.tensor(matrix.indptr, dtype=torch.int32, device=device)
        self.values = to_tensor(matrix.data, device)

    def rows(self) -> Tensor:
        """The row of each value."""
        return torch.repeat_interleave(self.starts.diff())

    def __call__(self, dense: Tensor, values: Tensor | None = None) -> Tensor:
        weights = self.values if values is None else values
        return F.embedding_bag(
            self.columns, dense, self.starts, mode="sum", per_sample_weights=weights, include_last_offset=True
        )


def _folded(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each angle as quarter turns, and a rest between −45° and 45°."""
    turns = np.rint(angles / 90).astype(int)
    return turns, np.round(angles - 90.0 * turns, _DECIMALS)


def stored_views(angles: np.ndarray) -> np.ndarray:
    """The angles from 0° to 45° whose rays serve these."""
    return np.unique(np.abs(_folded(angles)[1]))


def stored_values(views: int, size: int, source: float | None) -> int:
    """About how many values the matrix has for so many stored views. Each takes 16 bytes, with its transpose's."""
    return round(2.3 * size**2 * views * (1 if source else 0.5))


class _Block(NamedTuple):
    bases: np.ndarray
    forward: _Sparse
    backward: _Sparse


class Projector:
    """A sparse matrix for the views at `bases`, from 0° to 45°, and for their images under the symmetries."""

    def __init__(self, bases: tuple[float, ...], size: int, source: float | None, device: torch.device) -> None:
        self.bases, self.size, self.source, self.detectors = np.array(bases), size, source, detector_count(size)
        self.device = portably(lambda probe: probe.device, torch.empty(0, device=device))  # where `embedding_bag` runs
        self.kept = self.detectors if source else (self.detectors + 1) // 2
        fan = fan_angles(size, source)[: self.kept]
        across = detector_positions(size)[: self.kept] * np.cos(fan)
        self.blocks = []
        for part in np.array_split(self.bases, min(len(bases), stored_values(len(bases), size, source) // _BLOCK + 1)):
            rays = scipy.sparse.vstack([_view(size, theta - fan, across) for theta in np.deg2rad(part)], format="csr")
            self.blocks.append(_Block(part, _Sparse(rays, self.device), _Sparse(rays.T.tocsr(), self.device)))
            if len(part) < len(bases):  # otherwise each block's temporary memory stays with the process
                del rays
                release_freed_memory()
        turned = [np.rot90(np.arange(size * size).reshape(size, size), -turns) for turns in range(4)]
        copies = np.stack([copy.ravel() for copy in turned + [copy[:, ::-1] for copy in turned]], axis=1)
        self.copies = torch.tensor(copies.ravel(), dtype=torch.int32, device=self.device)
        originals = (copies.argsort(axis=0) * 8 + np.arange(8)).T.ravel()
        self.originals = torch.tensor(originals, dtype=torch.int32, device=self.device)

    def holds(self, angles: np.ndarray) -> bool:
        """Whether it can project at these angles."""
        return bool(np.isin(stored_views(angles), self.bases).all())

    def entries(self, angles: np.ndarray) -> Tensor:
        """Where each (angle, detector) lies in the product of the stored rays with the eight copies."""
        turns, rest = (part[:, None] for part in _folded(angles))
        last = self.detectors - 1
        detector = np.where(rest < 0, last - np.arange(last + 1), np.arange(last + 1))
        opposite = detector >= self.kept
        ray = np.searchsorted(self.bases, np.abs(rest)) * self.kept + np.where(opposite, last - detector, detector)
        return torch.tensor((ray * 8 + (turns + 2 * opposite) % 4 + 4 * (rest < 0)).ravel(), device=self.device)

    @functools.cached_property
    def _magnified(self) -> list[tuple[Tensor, Tensor]]:
        return [self._magnify(*block) for block in self.blocks]

    def _magnify(self, bases: np.ndarray, forward: _Sparse, backward: _Sparse) -> tuple[Tensor, Tensor]:
        """Both matrices' values, each times the magnification of its pixel in its view."""
        offsets = np.arange(self.size) - (self.size - 1) / 2
        theta = np.deg2rad(bases)[:, None, None]
        depth = 1 - (offsets * np.sin(theta) + offsets[:, None] * np.cos(theta)) / (self.source or math.inf)
        gain = to_tensor(1 / depth.clip(_NEAREST), self.device).flatten(1)
        return (
            forward.values * gain[forward.rows() // self.kept, forward.columns],
            backward.values * gain[backward.columns // self.kept, backward.rows()],
        )

    def project(self, x: Tensor, entries: Tensor, magnified: bool = False) -> Tensor:
        """(…, n, n) → (…, views, detectors)."""
        count = math.prod(x.shape[:-2])
        copies = _take(x.to(self.device).reshape(count, -1).T.contiguous(), self.copies)
        parts = [
            block.forward(copies.view(-1, 8 * count), self._magnified[index][0] if magnified else None)
            for index, block in enumerate(self.blocks)
        ]
        rays = parts[0] if len(parts) == 1 else torch.cat(parts)
        views = _take(rays.view(-1, count), entries).T
        return views.reshape(*x.shape[:-2], len(entries) // self.detectors, self.detectors).to(x.device)

    def back_project(self, y: Tensor, entries: Tensor, magnified: bool = False) -> Tensor:
        """The adjoint of `project`."""
        count = math.prod(y.shape[:-2])
        views = y.to(self.device).reshape(count, len(entries))
        rays = views.new_zeros(count, 8 * len(self.bases) * self.kept).scatter_add_(1, entries.expand_as(views), views)
        parts = rays.T.reshape(-1, 8 * count).contiguous().split([len(each.bases) * self.kept for each in self.blocks])
        spread = (
            block.backward(parts[index], self._magnified[index][1] if magnified else None)
            for index, block in enumerate(self.blocks)
        )
        copies = functools.reduce(Tensor.add_, spread)
        pixels = _take(copies.view(-1, count), self.originals).view(8, -1, count).sum(0)
        return pixels.T.reshape(*y.shape[:-2], self.size, self.size).to(y.device)


def _take(table: Tensor, rows: Tensor) -> Tensor:
    """`table[rows]`. Indexing one dimension is four times faster in PyTorch, so a short row is viewed as one number."""
    if (whole := _ROW_TYPES.get(table.shape[1] * table.element_size())) is None or not table.is_cpu:
        return table.index_select(0, rows)
    return table.view(-1).view(whole).index_select(0, rows).view(table.dtype).view(-1, table.shape[1])


_cached = functools.lru_cache(maxsize=4)(Projector)


def projector_for(angles: np.ndarray, size: int, source: float | None, device: torch.device) -> Projector:
    """A cached projector for these angles. All sets of whole degrees share one."""
    bases = stored_views(angles)
    return _cached(tuple(range(46)) if (bases % 1 == 0).all() else tuple(bases.tolist()), size, source, device)


class TracingProjector:
    """The rays of `Projector`, traced anew at each call. It needs no memory, and is some twenty times slower.

    Back-projection reads each view at each pixel, which is far quicker than the exact adjoint, and within 3% of it.
    """

    def __init__(self, size: int, source: float | None, device: torch.device) -> None:
        self.size, self.source, self.detectors = size, source, detector_count(size)
        self.fan = to_tensor(fan_angles(size, source), device)
        self.positions = to_tensor(detector_positions(size), device)
        self.offsets = to_tensor(np.arange(size) - (size - 1) / 2, device)

    def holds(self, angles: np.ndarray) -> bool:
        return True

    def entries(self, angles: np.ndarray) -> Tensor:
        return torch.tensor(np.deg2rad(angles))

    def _magnification(self, theta: float) -> Tensor:
        along = self.offsets * math.sin(theta) + self.offsets[:, None] * math.cos(theta)
        return 1 / (1 - along / (self.source or math.inf)).clamp_min(_NEAREST)

    def project(self, x: Tensor, entries: Tensor, magnified: bool = False) -> Tensor:
        planes, views = x.reshape(1, -1, self.size, self.size), []
        steps = self.positions[:, None] * (2 / self.size)
        for theta in entries.tolist():
            cos, sin = (theta - self.fan).cos(), (theta - self.fan).sin()
            nearest = steps * self.fan.cos()[:, None] * torch.stack([cos, -sin], dim=1)
            points = torch.addcmul(nearest[:, None], steps, torch.stack([sin, cos], dim=1)[:, None])
            seen = planes * self._magnification(theta) if magnified else planes
            views.append(F.grid_sample(seen, points[None], align_corners=False)[0].sum(-1))
        return torch.stack(views, dim=1).reshape(*x.shape[:-2], len(views), -1) / math.sqrt(self.size)

    def back_project(self, y: Tensor, entries: Tensor, magnified: bool = False) -> Tensor:
        # A fan's rays crowd towards its source and towards its edges.
        views = (y / self.fan.cos()).reshape(1, -1, len(entries), self.detectors)
        total, points = y.new_zeros(views.shape[1], self.size, self.size), y.new_zeros(1, self.size, self.size, 2)
        offsets = self.offsets * (2 / self.detectors)
        for index, theta in enumerate(entries.tolist()):
            across = offsets * math.cos(theta) - offsets[:, None] * math.sin(theta)
            gain = self._magnification(theta) if self.source else None
            points[0, ..., 0] = across if gain is None else across * gain
            spread = F.grid_sample(views[:, :, index : index + 1], points, align_corners=False)[0]
            total += spread if gain is None else spread * (gain * gain if magnified else gain)
        return total.reshape(*y.shape[:-2], self.size, self.size) / math.sqrt(self.size)


Rays = Projector | TracingProjector


def large_projector(angles: np.ndarray, size: int, source: float | None, device: torch.device, stored: bool) -> Rays:
    """An uncached projector, whose memory is freed with the scan. It is a matrix if `stored`, and if that fits."""
    bases = stored_views(angles)
    if stored and stored_values(len(bases), size, source) <= MOST_STORED:
        return Projector(tuple(bases.tolist()), size, source, device)
    return TracingProjector(size, source, device)
