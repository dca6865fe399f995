"""FISTA cut to a few stages, each with a trained step size and network. One model has NPN, and one has not."""

from collections.abc import Iterator
from typing import cast

import torch
from torch import Tensor

from ..networks import UnrolledFista, from_planes, noise_gain, to_planes
from .base import Setup, Solver, momenta
from .data_term import DataTerm

STAGES = 6


def unrolled(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    models = [cast(UnrolledFista, setup.networks[gamma > 0]) for gamma in data.gammas]
    assert setup.linear is not None
    x = z = setup.linear
    for stage, momentum in zip(range(min(setup.iterations, len(models[0].unets))), momenta(), strict=False):
        alpha = torch.stack([model.steps[stage] for model in models]).reshape(-1, 1, 1, 1) / data.lipschitz
        x, previous = _each_model(models, z - alpha * data.gradient(z), stage, setup.noise), x
        z = x + momentum * (x - previous)
        yield x


def _each_model(models: list[UnrolledFista], v: Tensor, stage: int, noise: float | Tensor) -> Tensor:
    """Give each item of `v` to its own model's stage. A complex image goes as real planes."""
    x = torch.empty_like(v)
    for model in set(models):
        items = [item for item, own in enumerate(models) if own is model]
        if v.shape[1] % 2:
            x[items] = model(v[items], stage, noise)
        else:
            x[items] = from_planes(model(to_planes(v[items], 1), stage, noise * noise_gain(1)), v.shape[1])
    return x


SOLVER = Solver(
    unrolled,
    "Unrolled FISTA",
    "Six solver steps that were trained together, as one network.",
    {},
    r"x \gets \mathrm{Net}_\ell\big(z - \alpha_\ell\,[\GRADIENT]\big)",
    gamma=1.0,
    iterations=STAGES,
    uses=(),
    weights=("unrolled", "unrolled-npn"),
)
