"""Training the stages of unrolled FISTA, with or without NPN."""

import numpy as np
import torch

from ..checkpoints.predictor import shipped_g
from ..solvers.base import Setup
from ..solvers.data_term import DataTerm
from ..solvers.unrolled import SOLVER, unrolled
from .objectives import Objective, Score, log_error
from .pool import Pool


class Unrolled(Objective):
    """‖x_last − x‖². With NPN the data term holds the shipped G's prediction, which is not trained further."""

    def forward(self, pool: Pool, rng: np.random.Generator) -> Score:
        example = self.examples.draw(pool, rng)
        gamma = SOLVER.gamma if self.recipe.role == "unrolled-npn" else 0.0
        with torch.no_grad():
            linear = example.back(example.y)
            G = shipped_g(self.examples.tasks[0].family).network(linear.device)
            s_estimate = example.S.A(G(*example.inputs) if gamma else linear)
        data = DataTerm(example.H, example.S, example.y, s_estimate, [gamma] * len(linear))
        stages, networks = self.recipe.architecture.stages, (self.network, self.network)
        *_, x = unrolled(data, Setup(stages, {}, lambda x, _: x, linear=linear, noise=example.noise, networks=networks))
        return Score(log_error(x - example.x), example.x, x)
