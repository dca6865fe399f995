"""The loss of each role. Most are logarithms, so that easy and hard settings count alike, as they do in dB."""

from dataclasses import dataclass
from typing import Any, cast

import torch
from torch import Tensor, nn

from ..checkpoints import Checkpoint, Recipe, shipped_g
from ..core.device import portably
from ..core.errors import InputError
from ..networks import Straight, estimate, scatter_values, start_from
from ..operators import Matrix, Operator, dot
from ..solvers.base import Setup
from ..solvers.data_term import Concatenated, DataTerm
from ..solvers.unrolled import SOLVER, unrolled
from .batches import Noisy
from .examples import Example, Examples


@dataclass(frozen=True)
class Score:
    """The loss on one example, with what the network should have given and what it gave."""

    loss: Tensor
    target: Tensor
    estimate: Tensor
    S: Operator | None = None
    """The operator whose values `target` and `estimate` are. Without it they are images."""

    @property
    def relative_error(self) -> Tensor:
        return (self.estimate - self.target).norm() / self.target.norm().clamp_min(1e-12)


def log_error(residual: Tensor, weighted: Tensor | None = None, floor: float = Examples.error_floor) -> Tensor:
    """The mean over the batch of log(mean square + floor). With `weighted` = W·residual, the square is rᵀWr."""
    energy = dot(residual, residual if weighted is None else weighted) / max(1, residual[0].numel())
    return (energy + floor).log().mean()


class Objective(nn.Module):
    """Holds the trained parameters, and scores an example: by ‖f(y, H) − x‖², unless a subclass has another loss."""

    def __init__(self, recipe: Recipe, network: nn.Module, examples: Examples) -> None:
        super().__init__()
        self.recipe, self.network, self.examples = recipe, network, examples

    def forward(self, example: Any) -> Score:
        image = self.image(example)
        return Score(log_error(image - example.x), example.x, image)

    def image(self, example: Example) -> Tensor:
        """f(y, H)."""
        return estimate(self.network, self.recipe.architecture.channels, *example.inputs)

    def start_from(self, start: Checkpoint) -> None:
        """Take the weights of a network of the same architecture, or of a smaller one."""
        if not self.recipe.architecture.holds(start.header.recipe.architecture):
            raise InputError("The starting weights have another architecture. Keep theirs, or start from scratch.")
        start_from(self.network, start.state)

    def rows(self) -> Tensor | None:
        """S as a matrix, if it is trained too."""
        return None


class Projection(Objective):
    """The paper's ‖G(y) − Sx‖², weighted by the ramp filter for CT. A G for every S learns the whole of x."""

    def __init__(self, recipe: Recipe, network: nn.Module, examples: Examples) -> None:
        super().__init__(recipe, network, examples)
        if isinstance(network, Straight) and recipe.sensing is not None:
            network.start_at(examples.operators(recipe.sensing)[1])

    def forward(self, example: Example) -> Score:
        S = example.S
        if self.recipe.sensing is None:
            image = self.image(example)
            loss = log_error(image - example.x, floor=self.examples.error_floor)
            return Score(loss, example.x, image) if S is None else Score(loss, S.A(example.x), S.A(image), S)
        assert S is not None
        target, prediction = S.A(example.x), self.predict(example, S)
        return Score(log_error(prediction - target, S.weigh(prediction - target)), target, prediction, S)

    def predict(self, example: Example, S: Operator) -> Tensor:
        """G(y)."""
        if self.recipe.architecture.is_straight:
            return scatter_values(self.network(*example.inputs), S)
        return S.A(self.image(example))


class Joint(Projection):
    """‖G(y) − Sx‖²/n + λ₁‖x − A†Ax‖² + λ₂‖AᵀA − I‖² for A = [H; S], which trains S and G together.

    S starts from the QR construction. The paper does not divide the first term by n. Without that factor, training
    picks directions in which all images are zero. With it, and λ₁ ≈ 1/n, S moves to directions that G can predict.
    """

    def __init__(self, recipe: Recipe, network: nn.Module, examples: Examples) -> None:
        super().__init__(recipe, network, examples)
        assert recipe.sensing is not None
        H, S = cast(tuple[Matrix, Matrix], examples.operators(recipe.sensing))  # no other task offers a learned S
        self.shape, self.H = H.shape, H.matrix
        self.S = nn.Parameter(S.matrix.clone())

    def forward(self, example: Example) -> Score:
        x, S = example.x.flatten(1), Matrix(self.S * 1, self.shape)
        prediction = self.predict(example, S)
        A, m = torch.cat([self.H, self.S]), len(self.H)
        gram = A @ A.T
        identity = torch.eye(len(A), device=A.device)
        factor = portably(torch.linalg.cholesky, gram + 1e-5 * identity)
        recovered = portably(torch.cholesky_solve, A @ x.T, factor).T @ A
        error = (prediction - S.A(example.x)).square().sum(-1).mean() / x.shape[1]
        invertibility = (x - recovered).square().sum(1).mean()
        # ‖AᵀA − I‖² and ‖AAᵀ − I‖² differ by a constant, and the block that holds only H is constant too.
        orthogonality = (gram - identity)[m:].square().sum() + gram[m:, :m].square().sum()
        loss = error + self.recipe.lambda1 * invertibility + self.recipe.lambda2 * orthogonality
        S = Matrix(self.S.detach().clone(), self.shape)
        return Score(loss.log(), S.A(example.x), prediction.detach(), S)

    def start_from(self, start: Checkpoint) -> None:
        super().start_from(start)
        if start.rows is not None and start.rows.shape == self.S.shape:
            self.S.data.copy_(start.rows)

    def rows(self) -> Tensor:
        return self.S.detach().half()


class Unrolled(Objective):
    """‖x_last − x‖² for unrolled FISTA. With NPN, the data term holds the prediction of the frozen shipped G."""

    def forward(self, example: Example) -> Score:
        gamma = SOLVER.gamma if self.recipe.role == "unrolled-npn" else 0.0
        parts, terms = example.parts or [example], []
        with torch.no_grad():
            linear = example.back(example.y)
            G = shipped_g(self.examples.tasks[0].family).network(linear.device)
            images = (G(*example.inputs) if gamma else linear).split([len(part.x) for part in parts])
        for part, image in zip(parts, images, strict=True):
            assert part.S is not None
            terms.append(DataTerm(part.H, part.S, part.y, part.S.A(image), [gamma] * len(image)))
        data = Concatenated(terms)
        stages, networks = self.recipe.architecture.stages, (self.network, self.network)
        *_, x = unrolled(data, Setup(stages, {}, lambda x, _: x, linear=linear, noise=example.noise, networks=networks))
        return Score(log_error(x - example.x), example.x, x)


class Denoising(Objective):
    """‖D(x + σ·noise, σ) − x‖², for a denoiser or a diffusion prior."""

    def forward(self, example: Noisy) -> Score:
        denoised = self.network(example.noisy, example.sigma)
        return Score(log_error(denoised - example.x), example.x, denoised)


def objective_for(recipe: Recipe, network: nn.Module, examples: Examples) -> Objective:
    """The objective of the recipe's role."""
    of_priors = {"denoiser": Denoising, "diffusion": Denoising, "unrolled": Unrolled, "unrolled-npn": Unrolled}
    kinds = {"g": Joint if recipe.learns_s else Projection, "direct": Objective, **of_priors}
    return kinds[recipe.role](recipe, network, examples)
