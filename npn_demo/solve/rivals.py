"""The best that the product does with no NPN term."""

from collections.abc import Generator

from ..core.metrics import psnr
from ..problems.experiment import Experiment
from ..solvers import SOLVERS, offered
from .defaults import sides
from .engine import Lane, iterate
from .record import Record, Rival


def quick_baselines(method: Experiment) -> list[Experiment]:
    """Each quick solver with its own defaults, on the same measurement."""
    names = offered(method.task.family)
    return [method.solved_by(solver=name, gamma=0, warm_start="off") for name in names if SOLVERS[name].quick]


def steps(result: Record) -> Generator[None, None, Rival | None]:
    """Find `result.rival`, with a pause after each iteration. Baselines count at their best iteration."""
    problem, reference = result.problem, result.problem.reference
    if reference is None:
        return None
    if result.known_rival is None:
        found = result.own_rivals
        for method in quick_baselines(result.method):
            if method != result.method.replace(gamma=0) or result.choice is not None:
                for x in iterate(method, [Lane(problem, sides(method, problem)[0])]):
                    quality = psnr(problem.shown(x), reference).nan_to_num(0).item()
                    found.append(Rival(f"plain {SOLVERS[method.solver].title}", quality))
                    yield
        result.known_rival = max(found, key=lambda rival: rival.psnr)
    return result.known_rival
