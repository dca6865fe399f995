"""CT at the detector's own resolution. G and S stay at their size, and the measured views give the fine detail."""

import functools
from dataclasses import replace

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor

from ..modalities.ct.full_size import Scanner
from ..modalities.measurement import Measurement
from ..operators import Binned, white_noise
from ..problems.problem import Problem
from ..solve import BatchItem, Method, Outcome, denoiser_for, for_a_good_start, initial_method
from ..solvers import SOLVERS, cycle_spinning
from .stopping import likely_error, npn_settings, until_converged

_STRENGTH = 1.5
"""The denoiser's σ on a full scan, over the noise of back-projection. At 1 the grain stays; at 2 thin cracks fade."""
_ITERATIONS = 16
"""The most at full size, unless the user says. The coarse answer has already filled in the missing views."""


def enlarged(x: Tensor, size: int) -> Tensor:
    return F.interpolate(x, (size, size), mode="bicubic")


class Refiner:
    """Brings the slices of one CT scan from G's size to full size."""

    def __init__(self, scanner: Scanner) -> None:
        self.scanner = scanner

    @functools.cached_property
    def noise_gain(self) -> float:
        """The noise of back-projection at the image's centre, for noise of level 1 on y."""
        H, quarter = self.scanner.traced, self.scanner.fine.size // 4
        shape = (1, 1, len(H.angles), H.projector.detectors)
        noise = white_noise(H, torch.empty(shape, device=H.device), np.random.default_rng(0))
        return H.filtered_back_projection(sharp=True)(noise)[..., quarter:-quarter, quarter:-quarter].std().item()

    def start(
        self, method: Method, coarse: Problem, x: Tensor, fine: Measurement, gamma: float | None, factor: float
    ) -> Outcome | tuple[Method, BatchItem]:
        """How to solve for `fine` from `x`, which `method` found for `coarse`; or the answer, if no view is missing.

        `gamma`, and the `factor` on the prior's strength, are those that were chosen for the scan.
        """
        request = method.pinned(coarse.experiment)
        if not SOLVERS[method.solver].takes_start:
            request = request.with_solver("pnp-fista")
        if coarse.S.rows == 0:
            return Outcome(self._denoised(initial_method(request, coarse), coarse, fine), 0)
        size = fine.H.shape[0]
        S, start = Binned(coarse.S, size), enlarged(x, size)
        start = start + self.scanner.traced.filtered_back_projection()(fine.y - fine.H.A(start))
        s_estimate = S.gain * coarse.s_estimate
        problem = replace(coarse, H=fine.H, y=fine.y, S=S, s_estimate=s_estimate, linear=start, noise=fine.noise)
        method = initial_method(request.replace(iterations=request.iterations or _ITERATIONS), problem)
        knobs = for_a_good_start(npn_settings(method, gamma, factor)) | {"start": 1.0, "warm": 0.0}
        return method, until_converged(method, BatchItem(problem, knobs), likely_error(coarse))

    def _denoised(self, method: Method, coarse: Problem, fine: Measurement) -> Tensor:
        """Back-projection, denoised. With no view missing, iterations add no detail and smooth faint cracks away."""
        x = self.scanner.traced.filtered_back_projection(sharp=True)(fine.y)
        strength = _STRENGTH * self.noise_gain * fine.noise if method.strength is None else method.strength
        denoise, sigma = denoiser_for(method, coarse), x.new_full((1, 1, 1, 1), strength)
        if callable(method.denoiser):
            return denoise(x, sigma)
        denoise = cycle_spinning(denoise, method.seed, wraps=True)
        return (denoise(x, sigma) + denoise(x, sigma)) / 2
