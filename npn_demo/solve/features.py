"""The few numbers that describe a problem to the model of the defaults. None of them uses the true image."""

import math
from collections.abc import Hashable
from weakref import WeakKeyDictionary, ref

import numpy as np
import torch
from torch import Tensor

from ..nullspace import coverage
from ..operators import Operator, filter_image, missing_share
from ..problems.problem import Problem
from ..solvers import SOLVERS
from ..tasks import shared_inverse

Features = dict[str, float]
"""Each is near 0 for a usual problem. A name that is absent counts as 0."""

CONTINUOUS = ("noise", "loud", "missing", "lost", "readings", "size", "uncovered")
_QUIETEST = 0.001
"""Noise below this, about the rounding of 8 bits, changes the best settings no further."""
_CORNER = 0.1
"""The frequency, in radians a pixel, below which the test image's spectrum is flat."""

_known: WeakKeyDictionary[Operator, dict[Hashable, Features]] = WeakKeyDictionary()
"""By S, and then by all else that they depend on. The images of one experiment share them."""


def kind_of(problem: Problem) -> str:
    """The task's name; `coils` for complex MRI, and `own` for an operator of the user's."""
    if not problem.task.trained_for.this_operator:
        return "own"
    return "coils" if problem.H.is_complex else problem.task.name


def features_for(problem: Problem, solver: str, denoiser: object, warm_start: str) -> Features:
    """The problem's features, with one for a denoiser that is not learned, and one for a warm start."""
    features = dict(features_of(problem))
    if "denoiser" in SOLVERS[solver].uses and denoiser in ("wavelets", "tv"):
        features[str(denoiser)] = 1.0
    if warm_start != "off":
        features["warm"] = 1.0
    return features


def features_of(problem: Problem) -> Features:
    """The problem's kind, with the value 1, and:

    - `noise`: the logarithm of the noise level, relative to 0.01.
    - `loud`: 0 for little noise, and the logarithm of the noise well above 0.02, where it alone sets the prior.
    - `missing`: the share of a complete measurement that H leaves out, from −1 for none to 1 for all.
    - `lost`: the logarithm of the share of a test image that the linear reconstruction loses, relative to a quarter.
      It tells one large hole from many small ones.
    - `readings`: the logarithm of the number of measured values for each unknown, relative to a quarter.
    - `size`: the logarithm of a scan's side, relative to the task's usual one. A photo may be a crop, so it has none.
    - `uncovered`: the share of the test image's null-space part that S does not see, as a root mean square.
    - `scanner`: 1 for real k-space or a real sinogram.
    """
    known = _known.setdefault(problem.S, {})
    key = ref(problem.H), problem.task, problem.noise, problem.origin, problem.experiment.design
    if key not in known:
        known[key] = _compute(problem)
    return known[key]


@torch.no_grad()
def _compute(problem: Problem) -> Features:
    H, task, x = problem.H, problem.task, _test_image(problem.H)
    values = H.A(x)
    lost = ((shared_inverse(task, H, problem.noise)(values) - x).norm() / x.norm()).item()
    readings = H.measured(torch.ones_like(values)).sum().item() / x.numel()
    is_complete = problem.experiment.design == "complement" and task.trained_for.this_operator
    return {
        kind_of(problem): 1.0,
        "scanner": float(problem.origin in ("k-space", "sinogram")),
        "noise": math.log((problem.noise + _QUIETEST) / (0.01 + _QUIETEST)),
        "loud": math.log(math.hypot(1, problem.noise / 0.02)),
        "missing": 2 * missing_share(H) - 1,
        "lost": _bounded_log(lost / 0.25, 0.1, 4),
        "readings": _bounded_log(readings / 0.25, 0.1, 16),
        "size": 0.0 if task.photographic else _bounded_log(max(H.shape) / task.sizes.default, 0.25, 2),
        "uncovered": 0.0 if is_complete or problem.S.rows >= H.room else math.sqrt(1 - coverage(H, problem.S, x)),
    }


def _bounded_log(value: float, low: float, high: float) -> float:
    """The logarithm of `value`, clipped to the range that the model was fitted on, so that it never extrapolates."""
    return math.log(min(max(value, low), high))


def _test_image(H: Operator) -> Tensor:
    """A fixed random image whose power falls with the cube of the frequency, about as a small photo's does."""
    rows, columns = 2 * np.pi * np.fft.fftfreq(H.shape[0]), 2 * np.pi * np.fft.rfftfreq(H.shape[1])
    white = H.probe()
    return filter_image(white, white.new_tensor((rows[:, None] ** 2 + columns**2 + _CORNER**2) ** -0.75))
