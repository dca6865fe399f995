"""Deep Image Prior: fit an untrained network K so that K(z) explains the data. `strength` jitters z."""

import copy
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ..core.device import normal_like
from ..networks import Generator, Optimiser, seeded
from .base import Knob, Setup, Solver
from .data_term import DataTerm

_RATE = 0.06
"""The optimiser's learning rate. Chosen by hand."""


def dip(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    average, rng = data.zeros(), np.random.default_rng([setup.seed, 3])
    count, channels, height, width = average.shape
    first = seeded(lambda: Generator(channels, (height, width)), setup.seed)
    networks = [copy.deepcopy(first).to(average.device) for _ in range(count)]
    optimisers = [Optimiser(K, _RATE) for K in networks]
    z = normal_like(average.new_empty(first.code_shape), rng)
    for iteration in range(setup.iterations):
        codes = z + setup.knobs["strength"] * normal_like(z, rng)
        with torch.enable_grad():
            images = [K(code[None]) for K, code in zip(networks, codes, strict=True)]
            x = torch.cat(images).detach()
            # ⟨K(z), ∇g⟩ has the same gradient in K's weights as g(K(z)), and needs no second pass through H and S.
            for optimiser, image, gradient in zip(optimisers, images, data.gradient(x), strict=True):
                optimiser.step((image * gradient).sum(), iteration / setup.iterations)
        # A running mean of the outputs smooths the noise that the jitter and the optimiser add.
        average = torch.lerp(average, x, max(0.1, 4 / (iteration + 4)))
        yield average


SOLVER = Solver(
    dip,
    "Deep Image Prior",
    "Fits an untrained network to this one measurement. It is slow.",
    {"strength": Knob(0.3, 0.01, 2)},
    r"x = K_\theta(z), \quad \theta \gets \mathrm{Muon}\big(\nabla_\theta\,[\DATA]\big)",
    r"\iota\big(x = K_\theta(z)\big)",
    iterations=200,
    most_iterations=5000,
    uses=(),
    quick=False,
    tiles=False,
)
