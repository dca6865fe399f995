"""The solvers: one file and one line of `SOLVERS` each. The page, the command line and the tests read that table.

A solver is a generator of iterates for a `DataTerm`. Its batch has one γ for each item, so the baseline and NPN are the
same code.
"""

from ..checkpoints import store
from . import diffpir, dip, dps, pnp_admm, pnp_fista, red_fista, sparse_fista, unrolled
from .base import GAMMA, Denoise, Knob, Knobs, Setup, Solver
from .data_term import DataTerm
from .denoisers import DENOISERS, cycle_spinning

__all__ = [
    "DENOISERS",
    "GAMMA",
    "SOLVERS",
    "DataTerm",
    "Denoise",
    "Knob",
    "Knobs",
    "Setup",
    "Solver",
    "cycle_spinning",
    "offered",
]

SOLVERS: dict[str, Solver] = {
    "pnp-fista": pnp_fista.SOLVER,
    "red-fista": red_fista.SOLVER,
    "sparse-fista": sparse_fista.SOLVER,
    "pnp-admm": pnp_admm.SOLVER,
    "unrolled": unrolled.SOLVER,
    "dip": dip.SOLVER,
    "dps": dps.SOLVER,
    "diffpir": diffpir.SOLVER,
}


def offered(family: str) -> list[str]:
    """The solvers whose weights ship for this family of tasks."""
    return [name for name, solver in SOLVERS.items() if all(store.has(f"{role}-{family}") for role in solver.weights)]
