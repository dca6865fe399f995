"""S and G trained together, on the paper's three-term loss."""

from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from ..checkpoints.recipe import Recipe
from ..core.device import portably
from ..operators import Matrix
from .examples import Examples
from .objectives import Objective, Score
from .pool import Pool


class Joint(Objective):
    """‖G(y) − Sx‖²/n + λ₁‖x − A†Ax‖² + λ₂‖AᵀA − I‖² for A = [H; S]. S starts from the QR construction.

    The paper does not divide its first term by n. But a row of S then pays G's whole error on it and earns only λ₁
    times its energy, so S flees to directions where images are empty. Per pixel, with λ₁ ≈ 1/n, a row earns the
    energy that G can predict.
    """

    def __init__(self, recipe: Recipe, network: nn.Module, examples: Examples) -> None:
        super().__init__(recipe, network, examples)
        assert recipe.sensing is not None
        H, S = cast(tuple[Matrix, Matrix], examples.operators(recipe.sensing))  # no other task offers a learned S
        self.shape, self.H = H.shape, H.matrix
        self.S = nn.Parameter(S.matrix.clone())

    def forward(self, pool: Pool, rng: np.random.Generator) -> Score:
        example = self.examples.draw(pool, rng)
        x, S = example.x.flatten(1), Matrix(self.S * 1, self.shape)
        estimate = self.project(example, S)
        A, m = torch.cat([self.H, self.S]), len(self.H)
        gram = A @ A.T
        identity = torch.eye(len(A), device=A.device)
        factor = portably(torch.linalg.cholesky, gram + 1e-5 * identity)
        recovered = portably(torch.cholesky_solve, A @ x.T, factor).T @ A
        prediction = (estimate - S.A(example.x)).square().sum(-1).mean() / x.shape[1]
        invertibility = (x - recovered).square().sum(1).mean()
        # ‖AᵀA − I‖² and ‖AAᵀ − I‖² differ by a constant, and so does the block that holds H alone.
        orthogonality = (gram - identity)[m:].square().sum() + gram[m:, :m].square().sum()
        loss = prediction + self.recipe.lambda1 * invertibility + self.recipe.lambda2 * orthogonality
        S = Matrix(self.S.detach().clone(), self.shape)
        return Score(loss.log(), S.A(example.x), estimate.detach(), S)

    def rows(self) -> Tensor:
        return self.S.detach().half()
