"""The loss of each role. Most are logarithms, so that easy and hard settings count alike, as they do in dB."""

import math
from dataclasses import dataclass

import numpy as np
from torch import Tensor, nn

from ..checkpoints.recipe import Recipe
from ..core.device import normal_like, to_tensor
from ..networks import LEAST_NOISE, NOISE_RANGE, Straight, estimate, scatter_values
from ..operators import Operator, dot
from .examples import Example, Examples
from .pool import Pool


@dataclass(frozen=True)
class Score:
    loss: Tensor
    target: Tensor
    estimate: Tensor
    S: Operator | None = None
    """The operator whose values `target` and `estimate` are. Without it they are images."""


def log_error(residual: Tensor, weighted: Tensor | None = None, floor: float = 3e-6) -> Tensor:
    """The mean over the batch of log(mean square + floor)."""
    energy = dot(residual, residual if weighted is None else weighted) / max(1, residual[0].numel())
    return (energy + floor).log().mean()


class Objective(nn.Module):
    """Holds what is trained, and scores it on one random batch."""

    def __init__(self, recipe: Recipe, network: nn.Module, examples: Examples) -> None:
        super().__init__()
        self.recipe, self.network, self.examples = recipe, network, examples
        if isinstance(network, Straight) and recipe.sensing is not None:
            network.start_at(examples.operators(recipe.sensing)[1])

    def forward(self, pool: Pool, rng: np.random.Generator) -> Score:
        raise NotImplementedError

    def estimate(self, example: Example) -> Tensor:
        """f(y, H)."""
        return estimate(self.network, self.recipe.architecture.channels, *example.inputs)

    def project(self, example: Example, S: Operator) -> Tensor:
        """G(y)."""
        if self.recipe.architecture.is_straight:
            return scatter_values(self.network(*example.inputs), S)
        return S.A(self.estimate(example))

    def rows(self) -> Tensor | None:
        """S, if it is trained too."""
        return None


class Projection(Objective):
    """The paper's ‖G(y) − Sx‖²; for CT, weighted by the ramp filter. A G for every S learns the whole of x."""

    def forward(self, pool: Pool, rng: np.random.Generator) -> Score:
        example = self.examples.draw(pool, rng)
        S = example.S
        if self.recipe.sensing is None:
            image = self.estimate(example)
            loss = log_error(image - example.x, floor=self.examples.error_floor)
            return Score(loss, example.x, image) if self.training else Score(loss, S.A(example.x), S.A(image), S)
        target, estimate = S.A(example.x), self.project(example, S)
        return Score(log_error(estimate - target, S.weigh(estimate - target)), target, estimate, S)


class Direct(Objective):
    """‖W(y) − x‖², for the comparators."""

    def forward(self, pool: Pool, rng: np.random.Generator) -> Score:
        example = self.examples.draw(pool, rng)
        estimate = self.estimate(example)
        return Score(log_error(estimate - example.x), example.x, estimate)


class Denoising(Objective):
    """‖D(x + σ·noise, σ) − x‖², with σ log-uniform from 0.004 to 0.3."""

    def forward(self, pool: Pool, rng: np.random.Generator) -> Score:
        x = self.examples.clean(pool, rng)
        sigma = to_tensor(self.levels(len(x), rng), x.device).reshape(-1, 1, 1, 1)
        estimate = self.network(x + sigma * normal_like(x, rng), sigma)
        return Score(log_error(estimate - x), x, estimate)

    def levels(self, count: int, rng: np.random.Generator) -> np.ndarray:
        return np.exp(rng.uniform(math.log(LEAST_NOISE), math.log(0.3), count))


class Diffusion(Denoising):
    """The same over the whole diffusion, with most draws where detail is decided."""

    def levels(self, count: int, rng: np.random.Generator) -> np.ndarray:
        anywhere = rng.uniform(math.log(NOISE_RANGE[0]), math.log(NOISE_RANGE[1]), count)
        return np.exp(np.where(rng.random(count) < 0.4, anywhere, rng.normal(-2.2, 1.3, count))).clip(*NOISE_RANGE)
