"""CT at the detector's own resolution. G and S stay at their size, and the measured views give the fine detail."""

import functools
from collections.abc import Generator
from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..modalities.ct.full_size import Scanner
from ..modalities.measurement import Measurement
from ..operators.large_rays import Binned
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..solve.defaults import for_a_good_start
from ..solve.engine import Lane, denoiser_for
from ..solvers import SOLVERS
from ..solvers.spinning import cycle_spinning
from .settling import Answer, Job, knobs_of, likely_error, settle

_STRENGTH = 1.5
"""Of the denoiser on a full scan, over the noise of back-projection. At 1 its grain stays; at 2 thin cracks fade."""
_ITERATIONS = 16
"""The coarse answer has done the slow part."""


def enlarged(x: Tensor, size: int) -> Tensor:
    return F.interpolate(x, (size, size), mode="bicubic")


class Refiner:
    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner

    @functools.cached_property
    def noise_gain(self) -> float:
        """The noise of back-projection at the image's centre, for noise of level 1 on y."""
        H, quarter = self.scanner.traced, self.scanner.fine.size // 4
        shape = (1, 1, len(H.angles), H.projector.detectors)
        noise = H.noise_like(torch.empty(shape, device=H.device), np.random.default_rng(0))
        return H.filtered_back_projection(sharp=True)(noise)[..., quarter:-quarter, quarter:-quarter].std().item()

    def steps(
        self, method: Experiment, coarse: Problem, x: Tensor, fine: Measurement, gamma: float | None, factor: float
    ) -> Generator[None, None, Answer]:
        """`x` is the answer to `coarse`."""
        if "start" not in SOLVERS[method.solver].knobs:
            method = method.with_solver("pnp-fista")
        size = fine.H.shape[0]
        if coarse.S.rows == 0:
            return Answer(self._denoised(method, coarse, fine), 0)
        S, start = Binned(coarse.S, size), enlarged(x, size)
        start = start + self.scanner.traced.filtered_back_projection()(fine.y - fine.H.A(start))
        s_estimate = S.gain * coarse.s_estimate
        problem = replace(coarse, H=fine.H, y=fine.y, S=S, s_estimate=s_estimate, linear=start, noise=fine.noise)
        knobs = for_a_good_start(knobs_of(method, problem, gamma, factor)) | {"start": 1.0, "warm": 0.0}
        method = method.replace(iterations=method.iterations or _ITERATIONS)
        (answer,) = yield from settle(method, [Job(Lane(problem, knobs), likely_error(coarse), starts_well=True)])
        return answer

    def _denoised(self, method: Experiment, coarse: Problem, fine: Measurement) -> Tensor:
        """With no view missing, iterations add no detail to back-projection, and smooth faint cracks away."""
        x = self.scanner.traced.filtered_back_projection(sharp=True)(fine.y)
        strength = _STRENGTH * self.noise_gain * fine.noise if method.strength is None else method.strength
        denoise, sigma = denoiser_for(method, coarse), x.new_full((1, 1, 1, 1), strength)
        if callable(method.denoiser):
            return denoise(x, sigma)
        denoise = cycle_spinning(denoise, method.seed, wraps=True)
        return (denoise(x, sigma) + denoise(x, sigma)) / 2
