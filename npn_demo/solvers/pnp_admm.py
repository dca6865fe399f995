"""Plug-and-play ADMM.

Its σ schedule falls geometrically, from `fall` times `strength` to `strength`, over the first two thirds of the run.
Where the data step has no closed form, the switch `brief` cuts its inner iterations to as few as the operator allows.
"""

from collections.abc import Iterator
from dataclasses import replace

from torch import Tensor

from .base import SPIN, START, SWITCH, Knob, Setup, Solver
from .data_term import DataTerm

_INNER_ITERATIONS = 6
"""The steps of conjugate gradients with `brief` off. Chosen by hand: with several coils they take most of the time."""


def pnp_admm(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    last_sigma, last_rho, first_excess = setup.knobs["strength"], setup.knobs["penalty"], setup.knobs["fall"]
    x = z = setup.start(data)
    dual, change, few_inner_iterations = data.zeros(), data.zeros(), "brief" in setup.switches
    for iteration in range(setup.iterations):
        # ρσ² is the prior's weight. It stays the same while σ falls.
        excess = first_excess ** max(0.0, 1 - 1.5 * (iteration + 1) / setup.iterations)
        sigma, rho = last_sigma * excess, last_rho / excess**2
        v = z - dual / rho
        # x − v changes little between iterations, so v plus the last one is a far better guess than the last x.
        guess, steps = (v + change, data.admm_iterations) if few_inner_iterations else (x, _INNER_ITERATIONS)
        x = data.prox(v, rho, guess, steps)
        change = x - v
        z = setup.denoise(x + dual / rho, sigma)
        dual = dual + rho * (x - z)
        yield z


SOLVER = Solver(
    pnp_admm,
    "PnP-ADMM",
    "Each step fits the measurement closely, then removes noise.",
    {
        "strength": Knob(0.03, 0.001, 0.4),
        "penalty": Knob(0.05, 1e-6, 10),
        "fall": Knob(4, 1, 20),
        "start": START,
        "spin": SPIN,
        "brief": replace(SWITCH, price=-0.05),
    },
    r"x \gets \arg\min_x \DATA + \tfrac\rho2 \|x - z + u\|^2, \quad z \gets D_\sigma(x + u), \quad u \gets u + x - z",
    iterations=30,
    uses=("denoiser",),
)
