"""FISTA for the prior λ‖Ψx‖₁, with Ψ the wavelet transform.

Images have far more energy at coarse scales, so each level weighs `taper` times the next finer one. With equal weights,
the prior can do no better than a Wiener filter where much is missing.
"""

from collections.abc import Iterator
from functools import partial

from torch import Tensor

from .base import SPIN, START, SWITCH, Knob, Setup, Solver
from .data_term import DataTerm
from .denoisers import shrink_wavelets


def sparse_fista(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    alpha, weight = setup.step / data.lipschitz, setup.knobs["strength"]
    shrink = setup.spinning(partial(shrink_wavelets, taper=setup.knobs["taper"], mirror="mirror" in setup.switches))
    x = z = setup.start(data)
    for momentum in setup.momenta():
        x, previous = shrink(z - alpha * data.gradient(z), alpha * weight), x
        z = x + momentum * (x - previous)
        yield x


SOLVER = Solver(
    sparse_fista,
    "Sparse FISTA",
    "Each step moves towards the measurement, then drops faint ripples (wavelets).",
    {
        "strength": Knob(0.003, 1e-6, 0.5),
        "taper": Knob(1, 0.1, 1, absent=1),
        "momentum": Knob(0.99, 0.05, 0.99, absent=1, near_one=True),
        "start": START,
        "mirror": SWITCH,
        "spin": SPIN,
    },
    r"x \gets \Psi^\top \mathrm{soft}_{\alpha\lambda} \Psi\big(z - \alpha\,[\GRADIENT]\big)",
    r"\lambda \|\Psi x\|_1",
    uses=("step",),
    is_stationary=True,
)
