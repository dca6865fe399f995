"""Plug-and-play FISTA: a gradient step on the data term, then a denoiser."""

from collections.abc import Iterator

from torch import Tensor

from .base import MOMENTUM, SPIN, START, Knob, Setup, Solver
from .data_term import DataTerm


def pnp_fista(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    alpha, sigma = setup.step / data.lipschitz, setup.knobs["strength"]
    x = z = setup.start(data)
    for momentum in setup.momenta():
        # z is reused for the intermediate images, each of which can take 100 MB.
        z = z.addcmul(alpha, data.gradient(z), value=-1)
        z = setup.denoise(z, sigma)
        x, z = z, z.lerp(x, -momentum)
        yield x


SOLVER = Solver(
    pnp_fista,
    "PnP-FISTA",
    "Each step moves towards the measurement, then removes noise.",
    {"strength": Knob(0.014, 1e-4, 0.4), "momentum": MOMENTUM, "start": START, "spin": SPIN},
    r"x \gets D_\sigma\big(z - \alpha\,[\GRADIENT]\big)",
    is_stationary=True,
)
