"""Plug-and-play FISTA: a gradient step on the data term, then a denoiser."""

from collections.abc import Iterator
from itertools import islice

from torch import Tensor

from .base import Knob, Setup, Solver, momenta
from .data_term import DataTerm


def pnp_fista(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    alpha, sigma = setup.step / data.lipschitz, setup.knobs["strength"]
    x = z = data.zeros()
    for momentum in islice(momenta(), setup.iterations):
        x, previous = setup.denoise(z - alpha * data.gradient(z), sigma), x
        z = x + momentum * (x - previous)
        yield x


SOLVER = Solver(
    pnp_fista,
    "PnP-FISTA",
    "A gradient step, then a denoiser.",
    {"strength": Knob(0.014, 0.0005, 0.4)},
    r"x \gets D_\sigma\big(z - \alpha\,[\GRADIENT]\big)",
)
