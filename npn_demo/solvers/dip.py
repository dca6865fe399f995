"""Deep Image Prior: fit an untrained network K so that K(z) explains the data. `strength` jitters z."""

import copy
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn

from ..device import normal_like
from ..networks.generator import Generator
from ..networks.seeding import seeded
from .base import Knob, Setup, Solver
from .data_term import DataTerm


def dip(data: DataTerm, setup: Setup) -> Iterator[Tensor]:
    average, rng = data.zeros(), np.random.default_rng([setup.seed, 3])
    lanes, channels, height, width = average.shape
    first = seeded(lambda: Generator(channels, (height, width)), setup.seed)
    networks = nn.ModuleList(copy.deepcopy(first) for _ in range(lanes))
    networks.to(average.device, memory_format=torch.channels_last)  # type: ignore[call-overload]
    z = normal_like(average.new_empty(first.code_shape), rng)
    optimiser = torch.optim.Adam(networks.parameters(), lr=0.01, betas=(0.9, 0.99))
    for iteration in range(setup.iterations):
        codes = z + setup.knobs["strength"] * normal_like(z, rng)
        with torch.enable_grad():
            x = torch.cat([K(code[None]) for K, code in zip(networks, codes, strict=True)])
            optimiser.zero_grad()
            x.backward(data.gradient(x.detach()))
        optimiser.step()
        # A running mean of the outputs evens out the jitter and Adam's own unrest.
        average = torch.lerp(average, x.detach(), max(0.05, 4 / (iteration + 4)))
        yield average


SOLVER = Solver(
    dip,
    "Deep Image Prior",
    "Fits an untrained network to this one measurement.",
    {"strength": Knob(0.1, 0.01, 2)},
    r"x = K_\theta(z), \quad \theta \gets \mathrm{Adam}\big(\nabla_\theta\,[\DATA]\big)",
    r"\iota\big(x = K_\theta(z)\big)",
    iterations=300,
    most_iterations=5000,
    uses=(),
)
