"""How a problem is solved: the user's settings, and for those that they left open, what measures best for its kind."""

from typing import Any, NamedTuple

from ..core.errors import InputError, unknown
from ..problems.experiment import SOLVER_SETTINGS, Experiment, unpack_sides
from ..problems.problem import Problem


class Pipeline(NamedTuple):
    solver: str
    warm_start: str
    serves: str


PIPELINES = {
    "k-space": Pipeline("pnp-admm", "npn", "real k-space"),
    "sinogram": Pipeline("pnp-fista", "off", "a real sinogram"),
    "photo": Pipeline("pnp-fista", "off", "a real photo"),
    "holes": Pipeline("pnp-admm", "off", "a real photo with holes"),
    "array": Pipeline("pnp-admm", "off", "an operator of your own"),
}
"""By a measurement's origin. `docs/results.md` has the figures that they were chosen by."""


def pipeline_for(problem: Problem) -> Pipeline | None:
    """None for a simulation of a shipped task, whose default is the solver that teaches best."""
    if problem.task.real_data.kind == "array":
        return PIPELINES["array"]
    return PIPELINES.get(
        "holes" if problem.origin == "photo" and problem.task.real_data.fills_holes else problem.origin
    )


def settled(problem: Problem, asked: Experiment) -> Experiment:
    """`asked`, with its solver and its warm start stated."""
    solver, warm_start = asked.solver, asked.warm_start
    # A strength or a step is a number for the default solver, and so counts as naming it.
    is_open = "solver" in asked.left_open and asked.strength is None and asked.step == 1
    if asked.tuned and "solver" in asked.left_open:
        solver = unpack_sides(asked.tuned)[0]
    elif is_open and (pipeline := pipeline_for(problem)):
        solver = pipeline.solver
        if "warm_start" in asked.left_open and asked.gamma != 0:
            warm_start = pipeline.warm_start  # type: ignore[assignment]
    return asked.replace(solver=solver, warm_start=warm_start)


def asked_of(problem: Problem, **settings: Any) -> Experiment:
    """The problem's own experiment, with some of the solver's settings changed."""
    if not isinstance(problem, Problem):
        raise InputError(
            f"Expected a Problem, not {type(problem).__name__}. simulate, from_measurement and custom_problem make one."
        )
    for name in settings:
        if name not in SOLVER_SETTINGS:
            raise unknown("solver setting", name, SOLVER_SETTINGS)
    return problem.experiment.replace(**settings)


def method_for(problem: Problem, **settings: Any) -> Experiment:
    return settled(problem, asked_of(problem, **settings))


def method_on(problem: Problem, other: Experiment) -> Experiment:
    """The solver's settings of `other`, with all else as this problem was posed."""
    return settled(problem, problem.experiment.solved_by(**other.solver_settings()))
