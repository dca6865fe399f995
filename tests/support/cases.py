"""Every task, mask, design and solver, read from the product's own tables."""

import pytest
import torch

import npn_demo as npn
from npn_demo.io import default_sample
from npn_demo.nullspace import design_s, designs_for
from npn_demo.solve import resolve
from npn_demo.solvers import offered
from npn_demo.tasks import TASKS


def variants(kind):
    """The task with each of its masks, kernels or factors."""
    for field in kind.model_fields:
        if field != "name" and (choices := kind.choices(field) or ([2, 3, 4] if field == "factor" else [])):
            return [kind(**{field: choice}) for choice in choices]
    return [kind()]


def _case(**settings):
    task = settings["task"]
    first = getattr(task, "mask", None) or getattr(task, "kernel", None) or getattr(task, "factor", "")
    return pytest.param(npn.Experiment(size=32, **settings), id=f"{task.name}-{first}-{[*settings.values()][1]}")


EVERY_DESIGN = [
    _case(task=task, s_design=design)
    for kind in TASKS.values()
    for task in variants(kind)
    for design in designs_for(kind)
    if design != "learned" or task == kind()
]
EVERY_PAIR = [_case(task=kind(), solver=solver) for kind in TASKS.values() for solver in offered(kind.family)]


KEPT = torch.rand(1, 1, 32, 32, generator=torch.Generator().manual_seed(0)) < 0.5


def ghosted(x):
    """A camera that no shipped task is like: each pixel gains half of its neighbour, and half of them are lost."""
    return KEPT * (x + 0.5 * x.roll(1, -1))


def sample_for(experiment):
    return npn.load_sample(default_sample(experiment.task))


def operators_of(experiment):
    """H and S alone, with no network to run."""
    H = experiment.task.operator((experiment.side, experiment.side), experiment.seed, torch.device("cpu"))
    return H, design_s(H, experiment)


def grey_problem(experiment):
    return npn.simulate(experiment, sample_for(experiment).mean(0, keepdim=True))


def dense(apply, shape):
    """The matrix of a linear map on grey images, in double precision."""
    pixels = shape[0] * shape[1]
    return apply(torch.eye(pixels).reshape(pixels, 1, *shape)).flatten(1).T.double()


def default_method(experiment):
    return resolve(experiment, npn.simulate(experiment, sample_for(experiment)))
