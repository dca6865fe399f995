"""The solvers: one file and one line of `_NAMES` each. The page, the command line and the tests read `SOLVERS`.

A solver is a generator of iterates for a `DataTerm`. Its batch has one γ for each item, so the baseline and NPN are the
same code.
"""

from importlib import import_module

from ..checkpoints import store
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

_NAMES = (
    "pnp-fista",
    "red-fista",
    "sparse-fista",
    "pnp-admm",
    "unrolled",
    "dip",
    "dps",
    "diffpir",
)
"""In the order of the page's menu. The solver `a-b` is the `SOLVER` of `a_b.py`."""

SOLVERS: dict[str, Solver] = {name: import_module(f".{name.replace('-', '_')}", __name__).SOLVER for name in _NAMES}


def offered(family: str) -> list[str]:
    """The solvers whose weights ship for this family of tasks."""
    return [name for name, solver in SOLVERS.items() if all(store.has(f"{role}-{family}") for role in solver.weights)]
