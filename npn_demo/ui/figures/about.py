"""What a run was really made from, in words. The controls alone cannot say it of a visitor's own file."""

from typing import Any

from ...checkpoints.published import PUBLISHED
from ...io.samples import default_sample
from ...nullspace import DESIGNS
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...problems.source import Source
from ...solve.verdict import solver_in_words


def title_of(problem: Problem) -> str:
    return f"{problem.task.title}: {problem.description}"


def input_name(experiment: Experiment, source: Source) -> str:
    file = source.measurement or source.image
    return file.name if file else source.sample or default_sample(experiment.task)


def _whose_g(experiment: Experiment, source: Source) -> str:
    if experiment.oracle is not None:
        return "the oracle for G"
    if source.weights:
        return f"your G ({source.weights[0].name})"
    if experiment.predictor in PUBLISHED and experiment.design != "learned":
        return f"{experiment.predictor.upper()} as G"
    return "the small G" if experiment.predictor == "small" and experiment.design != "learned" else "the shipped G"


def about(experiment: Experiment, source: Source, problem: Problem, method: Experiment) -> dict[str, Any]:
    """`chosen` says that the solver is not the visitor's choice, since they named none."""
    height, width = problem.cropped(problem.linear).shape[-2:]
    measured = f"{problem.task.title} of {input_name(experiment, source)}, {width}×{height} ({problem.description})"
    solved = solver_in_words(method.solver, method.warm_start)
    return {
        "text": f"{measured}; {DESIGNS[experiment.design].title.lower()} S, {solved}, {_whose_g(experiment, source)}",
        "size": max(height, width),
        "solver": method.solver,
        "warm_start": method.warm_start,
        "chosen": "solver" in experiment.left_open,
    }
