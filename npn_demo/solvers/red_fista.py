"""Regularisation by denoising: the prior's gradient is λ(x − D(x))."""

from collections.abc import Iterator

from torch import Tensor

from .base import MOMENTUM, SPIN, START, Knob, Setup, Solver
from .data_term import DataTerm


def red_fista(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    weight, sigma = setup.knobs["strength"], setup.knobs["sigma"]
    alpha = setup.step / (data.lipschitz + weight)
    x = z = setup.start(data)
    for momentum in setup.momenta():
        x, previous = z - alpha * (data.gradient(z) + weight * (z - setup.denoise(z, sigma))), x
        z = x + momentum * (x - previous)
        yield x


SOLVER = Solver(
    red_fista,
    "RED-FISTA",
    "Each step moves towards both the measurement and a denoised image.",
    {
        "strength": Knob(0.1, 1e-5, 10),
        "sigma": Knob(0.04, 0.002, 0.4),
        "momentum": MOMENTUM,
        "start": START,
        "spin": SPIN,
    },
    r"x \gets z - \alpha\,\big[\GRADIENT + \lambda\,(z - D_\sigma(z))\big]",
    r"\tfrac\lambda2\, x^\top (x - D_\sigma(x))",
    is_stationary=True,
)
