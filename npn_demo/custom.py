"""NPN on a problem of one's own: any DeepInverse `LinearPhysics` for H and S, and any callable G."""

from collections.abc import Callable
from typing import Any

import torch
from deepinv.optim import DataFidelity
from deepinv.physics import LinearPhysics
from torch import Tensor

from .errors import InputError
from .operators import Operator
from .operators.foreign import Foreign
from .operators.stack import least_squares
from .problem import Problem
from .solvers.data_term import DataTerm

Predictor = Callable[[Tensor], Tensor]
"""G: y → an estimate of Sx."""


def _as_operators(H: LinearPhysics, S: LinearPhysics, y: Tensor) -> tuple[Operator, Operator]:
    for name, physics in (("H", H), ("S", S)):
        if not isinstance(physics, LinearPhysics):
            raise InputError(f"{name} must be a DeepInverse LinearPhysics, not {type(physics).__name__}.")
    try:
        image = H.A_adjoint(y)[:1]
        if image.ndim != 4 or image.is_complex() or y.is_complex():
            raise InputError("Images must be real, of shape (1, C, H, W). Put complex values in two channels.")
        first, second = (A if isinstance(A, Operator) else Foreign(A, image) for A in (H, S))
    except (RuntimeError, IndexError) as error:
        raise InputError(f"H, S and y of shape {tuple(y.shape)} do not fit together: {error}") from None
    return first, second


def _prediction(G: Predictor, S: Operator, y: Tensor) -> Tensor:
    s_estimate, expected = G(y), (len(y), *S.A(S.probe()).shape[1:])
    colour = (len(y), y.shape[1], *expected[2:])  # our own operators act on any number of channels
    if not isinstance(s_estimate, Tensor) or tuple(s_estimate.shape) not in (expected, colour):
        found = tuple(s_estimate.shape) if isinstance(s_estimate, Tensor) else type(s_estimate).__name__
        raise InputError(f"G(y) must be a tensor shaped like Sx, {expected}, not {found}.")
    return s_estimate


@torch.no_grad()
def custom_problem(H: LinearPhysics, S: LinearPhysics, G: Predictor, y: Tensor, truth: Tensor | None = None) -> Problem:
    """A problem for `solve` and `stream_problem`. `y` and `truth` have a batch axis of one; G is called once."""
    if len(y) != 1:
        raise InputError(f"y must have a batch axis of one, not shape {tuple(y.shape)}.")
    first, second = _as_operators(H, S, y)
    s_estimate = _prediction(G, second, y)
    if not (y.isfinite().all() and s_estimate.isfinite().all()):
        raise InputError("y or G(y) holds NaN or infinite values.")
    linear = least_squares(first, second, y, s_estimate, gamma=0)
    if truth is not None and truth.shape != linear.shape:
        raise InputError(f"truth has shape {tuple(truth.shape)}, but H acts on {tuple(linear.shape)}.")
    return Problem(first, second, y, s_estimate, linear, truth)


class NPNFidelity(DataFidelity):
    """½‖Hx − y‖² + ½γ‖Sx − G(y)‖² for DeepInverse's optimisers, which pass H as `physics`."""

    def __init__(self, S: LinearPhysics, G: Predictor, gamma: float = 1.0) -> None:
        super().__init__()
        if not 0 <= gamma < float("inf"):
            raise InputError(f"gamma must be zero or more, not {gamma}.")
        self.S, self.G, self.gamma = S, G, gamma
        self._kept: tuple[LinearPhysics, Tensor, DataTerm] | None = None

    def _term(self, y: Tensor, physics: LinearPhysics) -> DataTerm:
        """G runs once for each measurement, not once an iteration."""
        kept = self._kept
        if kept is None or kept[0] is not physics or not torch.equal(kept[1], y) or kept[2].gammas[0] != self.gamma:
            H, S = _as_operators(physics, self.S, y)
            with torch.no_grad():
                s_estimate = _prediction(self.G, S, y)
            kept = self._kept = (physics, y.clone(), DataTerm(H, S, y, s_estimate, [self.gamma] * len(y)))
        return kept[2]

    def fn(self, x: Tensor, y: Tensor, physics: LinearPhysics, *args: Any, **kwargs: Any) -> Tensor:
        return self._term(y, physics).value(x)

    def grad(self, x: Tensor, y: Tensor, physics: LinearPhysics, *args: Any, **kwargs: Any) -> Tensor:
        return self._term(y, physics).gradient(x)

    def prox(self, x: Tensor, y: Tensor, physics: LinearPhysics, *args: Any, gamma: Any = 1.0, **kwargs: Any) -> Tensor:
        """Here `gamma` is DeepInverse's step size, not NPN's weight."""
        rho = 1 / torch.as_tensor(gamma, dtype=x.dtype, device=x.device).reshape(-1, 1, 1, 1)
        return self._term(y, physics).prox(x, rho)
