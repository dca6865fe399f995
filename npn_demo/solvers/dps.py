"""Diffusion posterior sampling. It yields the running estimate x₀ of the clean image."""

from collections.abc import Iterator
from itertools import pairwise
from math import sqrt

import torch
from torch import Tensor

from .base import Knob, Setup, Solver, retention, shared_draws
from .data_term import DataTerm


def dps(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    strength, pull, temperature = (setup.knobs[name] for name in ("strength", "pull", "temperature"))
    draws = shared_draws(data.zeros(), setup.seed)
    x = next(draws)
    for now, after in pairwise(retention(setup.iterations)):
        alpha, sigma = now / after, sqrt((1 - now) / now)
        with torch.enable_grad():
            noisy = (x / sqrt(now)).requires_grad_()
            x0 = setup.denoise(noisy, torch.full_like(strength, sigma))
            # The NPN term is in the data term, and so inside this gradient.
            (gradient,) = torch.autograd.grad(x0, noisy, data.gradient(x0.detach()))
        x0 = x0.detach()
        mean = (sqrt(alpha) * (1 - after) * x + sqrt(after) * (1 - alpha) * x0) / (1 - now)
        # Below temperature 1 the result is nearer the posterior's mean than a true sample is.
        x = mean + temperature * sqrt((1 - alpha) * (1 - after) / (1 - now)) * next(draws)
        # The likelihood's variance is the noise's plus that of x₀, which is σ² at most.
        zeta = (pull * (1 - alpha) / (1 - now)).clamp_max(2) / (data.lipschitz + (strength / sigma) ** 2)
        x = x - sqrt(after) * zeta * gradient
        yield x0


SOLVER = Solver(
    dps,
    "DPS",
    "Turns random noise into an image (diffusion), nudged towards the measurement.",
    {"strength": Knob(0.01, 2e-4, 0.5), "pull": Knob(8, 0.5, 30), "temperature": Knob(0.7, 0.1, 1)},
    r"x = \hat x_0(x_i), \quad x_{i-1} \gets \mathrm{DDPM}(x_i, x) - \zeta_i \nabla_{x_i} [\DATA]",
    r"(-\log p(x))",
    iterations=80,
    uses=(),
    quick=False,
    tiles=False,
    weights=("diffusion",),
)
