"""The data term that every solver shares. Its second half is the NPN term."""

from collections.abc import Callable, Sequence
from functools import cached_property

import torch
from torch import Tensor

from ..operators import Operator, Stack, dot


class DataTerm:
    """g(x) = ½‖Hx − y‖² + ½γ‖Sx − G(y)‖², for a batch x of shape (K, C, H, W) with one γ each.

    `y` and `s_estimate`, which is G(y), have a batch axis of K or 1. A solver sees nothing else of the problem.
    """

    def __init__(self, H: Operator, S: Operator, y: Tensor, s_estimate: Tensor, gammas: Sequence[float]) -> None:
        self.H, self.S, self.y, self.s_estimate = H, S, y, s_estimate
        self.A = Stack(H, S, tuple(gammas))
        self.gammas, self.admm_iterations = self.A.gammas, H.admm_iterations
        self.target = H.A_adjoint(H.weigh(y)) + self.A.gamma * S.A_adjoint(S.weigh(s_estimate))

    def zeros(self) -> Tensor:
        return torch.zeros_like(self.target)

    def value(self, x: Tensor) -> Tensor:
        """g(x), (K,)."""
        misfit, gap = self.H.A(x) - self.y, self.S.A(x) - self.s_estimate
        fit, prior = dot(misfit, self.H.weigh(misfit)).flatten(), dot(gap, self.S.weigh(gap)).flatten()
        return 0.5 * (fit + self.A.gamma.flatten() * prior)

    def gradient(self, x: Tensor) -> Tensor:
        return self.A.normal(x) - self.target

    @cached_property
    def lipschitz(self) -> Tensor:
        """‖HᵀH + γSᵀS‖, (K, 1, 1, 1)."""
        return self.A.norm

    def prox(self, v: Tensor, rho: Tensor, start: Tensor | None = None, iterations: int = 100) -> Tensor:
        """argmin g(x) + ½ρ‖x − v‖², for ρ of shape (K, 1, 1, 1). `start` and `iterations` serve conjugate gradients."""
        # Solving for the change from v keeps rounding errors small when ρ is.
        if start is None or self.A.has_closed_form:
            return v + self.A.solve(-self.gradient(v), rho, torch.zeros_like(v), iterations)
        return start + self.A.solve(rho * (v - start) - self.gradient(start), rho, None, iterations)


class Concatenated(DataTerm):
    """Data terms with different operators as one batch, so that the prior is called once for them all."""

    def __init__(self, terms: Sequence[DataTerm]) -> None:
        self.terms = terms
        self.gammas = tuple(gamma for term in terms for gamma in term.gammas)
        self.admm_iterations = max(term.admm_iterations for term in terms)
        self.target = torch.cat([term.target for term in terms])

    def _each(self, method: Callable[..., Tensor], *batches: Tensor) -> Tensor:
        parts = [batch.split([len(term.gammas) for term in self.terms]) for batch in batches]
        return torch.cat([method(*arguments) for arguments in zip(self.terms, *parts, strict=True)])

    def value(self, x: Tensor) -> Tensor:
        return self._each(DataTerm.value, x)

    def gradient(self, x: Tensor) -> Tensor:
        return self._each(DataTerm.gradient, x)

    @cached_property
    def lipschitz(self) -> Tensor:
        return torch.cat([term.lipschitz for term in self.terms])

    def prox(self, v: Tensor, rho: Tensor, start: Tensor | None = None, iterations: int = 100) -> Tensor:
        return self._each(lambda term, *args: term.prox(*args, iterations), v, rho, v if start is None else start)
