"""Tests whether a small detail would be seen: it is added to the measurement, and sought in the change of the result.

H is linear, so y + Hδ is the measurement of the object with the detail δ. That needs no ground truth.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field
from scipy.ndimage import gaussian_filter
from torch import Tensor

from ..core.device import to_numpy, to_tensor
from ..core.errors import DivergenceError
from ..core.settings import Settings
from ..problems.posing import pose
from ..problems.problem import Problem
from .engine import BatchItem, run_batch
from .results import Result

MOST_DETAILS = 6
_NEEDLE, _LETTER, _SPOT, _LINE = 14, 12, 4.0, 1.5
"""A needle's length, a letter's height, a spot's width and a line's, in pixels of an image of 128²."""
_E = (((-0.4, -0.5), (-0.4, 0.5)), *(((-0.4, bar), (0.4, bar)) for bar in (-0.5, 0, 0.5)))
_FAINTEST = 1e-4
"""A detail with less energy than this, that of one pixel which changes by 1%, is not scored."""
_Share = Annotated[float, Field(ge=0, le=1)]


class Detail(Settings):
    """A shape to add to the object.

    Its points run from 0 to 1, across and down the picture. A needle of one point has the usual length, at `angle`.
    """

    kind: Literal["spot", "needle", "letter", "drawing"]
    points: tuple[tuple[_Share, _Share], ...] = Field(min_length=1, max_length=100)
    angle: float = Field(default=0, ge=-360, le=360)
    """Degrees anticlockwise from the vertical, as CT's rays are counted."""
    contrast: float = Field(default=0.3, ge=-1, le=1)
    """As a share of the picture's white. A crack is dark, and so below 0."""

    def ink(self, height: int, width: int) -> np.ndarray:
        """The share of each pixel that the shape covers, (height, width)."""
        unit = max(height, width, 128) / 128
        points = np.array(self.points) * (width, height)
        if self.kind == "letter":
            strokes = points[0] + unit * _LETTER * np.array(_E)
        elif self.kind == "needle" and len(points) == 1:
            half = unit * _NEEDLE / 2 * np.array([turn(math.radians(self.angle)) for turn in (math.sin, math.cos)])
            strokes = np.array([[points[0] - half, points[0] + half]])
        else:
            strokes = np.stack([points, np.r_[points[1:], points[-1:]]], axis=1)
        radius, ink = unit * (_SPOT if self.kind == "spot" else _LINE) / 2, np.zeros((height, width))
        for start, end in strokes:
            (left, top), (right, bottom) = np.sort([start, end], axis=0) + np.array([[-1], [1]]) * (radius + 1)
            near = np.s_[max(0, int(top)) : max(0, int(bottom) + 1), max(0, int(left)) : max(0, int(right) + 1)]
            offsets = np.stack(np.meshgrid(np.arange(width)[near[1]], np.arange(height)[near[0]]), -1) + 0.5 - start
            along = (offsets @ (end - start) / max(np.square(end - start).sum(), 1e-12)).clip(0, 1)
            distance = np.linalg.norm(offsets - along[..., None] * (end - start), axis=-1)
            ink[near] = np.maximum(ink[near], (radius + 0.5 - distance).clip(0, 1))
        return ink


@dataclass(frozen=True)
class Planted:
    """The outcome of planting some details. Pictures are (C, H, W)."""

    wanted: Tensor
    """The truth with the details. With no truth, NPN's image stands in for it."""
    baseline: Tensor
    npn: Tensor
    kept: list[tuple[float, float] | None]
    """For each detail, the share of its contrast in the baseline's image and in NPN's. None if it changes nothing."""


def _added(picture: Tensor, white: float, detail: Detail) -> Tensor:
    """What `detail` adds to `picture`, as far as that stays between black and white."""
    added = detail.contrast * white * to_tensor(detail.ink(*picture.shape[-2:]), picture.device)
    return torch.maximum(torch.minimum(added, (1 - picture).clamp_min(0)), -picture.clamp_min(0))


def _as_change(problem: Problem, x: Tensor, added: Tensor) -> Tensor:
    """The δ that adds this to the picture of `x`."""
    change = x.new_zeros(1, added.shape[1], *x.shape[-2:])
    problem.cropped(change).copy_(added)
    if not problem.H.is_complex:
        return change
    # δ takes the phase of what lies around it, and so adds to the magnitude.
    around = to_tensor(gaussian_filter(to_numpy(x), (0, 0, 2, 2)), x.device)
    level = problem.shown(x).norm() / problem.cropped(problem.H.visible(x)).norm().clamp_min(1e-12)
    phase = around / around.norm(dim=1, keepdim=True).clamp_min(1e-12)
    return phase * change.mean(1, keepdim=True) / level.clamp_min(1e-12)


def steps(result: Result, details: Sequence[Detail]) -> Generator[None, None, Planted]:
    """Solve again as `result` was solved, with the same noise and the same γ. It pauses after each iteration."""
    problem, last = result.problem, result.last
    assert last is not None
    x = last.npn.x if problem.truth is None else problem.truth
    picture = problem.shown(x)
    each = [_added(picture, problem.white, detail) for detail in details]
    change = _as_change(problem, x, torch.stack(each).sum(0))
    planted = pose(problem.experiment, problem.plus(change), problem.weights, problem.S)
    items = [BatchItem(planted, side.settings) for side in (result.baseline, result.npn)]
    both = torch.cat([outcome.x for outcome in (yield from run_batch(result.method, items))])
    if not both.isfinite().all():
        raise DivergenceError("The solver failed with these shapes planted. Use less contrast, or a smaller step size.")
    pictures = planted.shown(torch.cat([x + change, both]))
    differences = pictures - torch.stack([picture[0], last.baseline.image, last.npn.image])

    def shares(added: Tensor) -> tuple[float, float] | None:
        full, baseline, npn = (differences * added).sum((1, 2, 3)).tolist()
        return (baseline / full, npn / full) if full > _FAINTEST else None

    return Planted(pictures[0], pictures[1], pictures[2], [shares(added) for added in each])
