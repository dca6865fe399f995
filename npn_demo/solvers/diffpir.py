"""DiffPIR: a diffusion sampler with a proximal step on the data. It yields the running estimate x₀."""

from collections.abc import Iterator
from itertools import pairwise
from math import sqrt

import torch
from torch import Tensor

from .base import Knob, Setup, Solver, retention, shared_draws
from .data_term import DataTerm

_INNER_ITERATIONS = 6
"""The steps of conjugate gradients, where the data step has no closed form. Chosen by hand."""


def diffpir(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    strength, zeta = setup.knobs["strength"], setup.knobs["zeta"]
    x0 = data.zeros()
    draws = shared_draws(x0, setup.seed)
    x = next(draws)
    for now, after in pairwise(retention(setup.iterations)):
        sigma = sqrt((1 - now) / now)
        denoised = setup.denoise(x / sqrt(now), torch.full_like(strength, sigma))
        # strength² is the paper's λσₙ². The floor keeps the solve well conditioned in float32.
        rho = ((strength / sigma) ** 2).maximum(1e-5 * data.lipschitz)
        x0 = data.prox(denoised, rho, denoised, _INNER_ITERATIONS)
        epsilon = (x - sqrt(now) * x0) / sqrt(1 - now)
        x = sqrt(after) * x0 + sqrt(1 - after) * ((1 - zeta).sqrt() * epsilon + zeta.sqrt() * next(draws))
        yield x0


SOLVER = Solver(
    diffpir,
    "DiffPIR",
    "Turns random noise into an image (diffusion), and fits the measurement at each step.",
    {"strength": Knob(0.015, 2e-4, 1), "zeta": Knob(1, 0.02, 1)},
    r"x \gets \arg\min_x \DATA + \tfrac{\rho_i}2 \|x - \hat x_0(x_i)\|^2, \quad x_{i-1} \gets \mathrm{renoise}(x)",
    r"(-\log p(x))",
    iterations=40,
    uses=(),
    quick=False,
    weights=("diffusion",),
)
