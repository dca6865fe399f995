"""FISTA for the prior λ‖Ψx‖₁, with Ψ the wavelet transform."""

from collections.abc import Iterator

from torch import Tensor

from .base import SPIN, START, Knob, Setup, Solver
from .data_term import DataTerm
from .denoisers import shrink_wavelets


def sparse_fista(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    alpha, weight = setup.step / data.lipschitz, setup.knobs["strength"]
    shrink = setup.spinning(shrink_wavelets)
    x = z = setup.start(data)
    for momentum in setup.momenta():
        x, previous = shrink(z - alpha * data.gradient(z), alpha * weight), x
        z = x + momentum * (x - previous)
        yield x


SOLVER = Solver(
    sparse_fista,
    "Sparse FISTA",
    "A gradient step, then small wavelets are dropped.",
    {"strength": Knob(0.003, 1e-6, 0.5), "start": START, "spin": SPIN},
    r"x \gets \Psi^\top \mathrm{soft}_{\alpha\lambda} \Psi\big(z - \alpha\,[\GRADIENT]\big)",
    r"\lambda \|\Psi x\|_1",
    uses=("step",),
    settles=True,
)
