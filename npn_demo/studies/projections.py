"""The paper's Figure 1(a) on an image: estimates of the p numbers in Sx*, against the true ones."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..checkpoints import store
from ..core.device import to_numpy
from ..core.errors import InputError
from ..problems.problem import Problem
from .comparison import with_network
from .variants import reference_of

MOST_DOTS = 600


@dataclass(frozen=True)
class Estimate:
    title: str
    values: np.ndarray
    relative_error: float
    """Over all of Sx*, not the sample alone."""


def projections(problem: Problem) -> tuple[np.ndarray, dict[str, Estimate]]:
    """A random sample of the true values, and each estimate of the same ones."""
    reference_of(problem)
    S, truth, experiment = problem.S, problem.s_truth, problem.experiment
    assert truth is not None
    if problem.g_relative_error is None:
        raise InputError("This image has nothing in the directions that S picks, so there is nothing to predict.")
    places = np.flatnonzero(to_numpy(S.measured(torch.ones_like(truth))))
    places = np.random.default_rng(0).permutation(places)[:MOST_DOTS]

    def estimate(title: str, values: Tensor) -> Estimate:
        error = (S.energy(values - truth) / S.energy(truth)).sqrt().item()
        return Estimate(title, to_numpy(values).ravel()[places], error)

    found = {
        "linear": estimate("Linear estimate", S.A(problem.linear)),
        "g": estimate("G" if experiment.oracle is None else "The oracle", problem.s_estimate),
    }
    if store.has(f"twin-{experiment.task.family}"):
        for name, title in (("twin", "Small G"), ("w", "Small direct network")):
            found[name] = estimate(title, with_network(problem, name).s_estimate)
    return to_numpy(truth).ravel()[places], found
