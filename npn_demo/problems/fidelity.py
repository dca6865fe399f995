"""NPN as a data fidelity for DeepInverse's optimisers."""

from typing import Any

import numpy as np
import torch
from deepinv.optim import DataFidelity
from deepinv.physics import LinearPhysics
from torch import Tensor

from ..core.device import normal_like
from ..core.errors import InputError
from ..operators import Operator, PhysicsAdapter, Values, check_kind, packing_of
from ..solvers.data_term import DataTerm
from .custom import Given, Predictor, ask_g, back_projection, measured_values


class _CachedTerm:
    """A data term, with the products of H and S with one random image at the time it was made.

    DeepInverse's physics change in place and keep no version, so only a new product can show a change.
    """

    @torch.no_grad()
    def __init__(self, physics: LinearPhysics, S: LinearPhysics, G: Predictor, y: Values, gamma: float) -> None:
        image = back_projection(physics, y)
        if image.is_complex():
            raise InputError("NPNFidelity needs real images. Put complex values in two channels.")
        H, own = (
            A if isinstance(A, Operator) else PhysicsAdapter(A, image, name, 1)
            for name, A in (("H", physics), ("S", S))
        )
        self.sources, self.probe = (physics, S, G), normal_like(image, np.random.default_rng(0))
        self.packing, s_estimate = packing_of(H, image), ask_g(G, y, own, image)
        self.term = DataTerm(H, own, self.packing.take(y, "y").clone(), s_estimate, [gamma] * len(image))
        self.answers = self._answers()

    @torch.no_grad()
    def _answers(self) -> tuple[Tensor, Tensor]:
        return self.term.H.A(self.probe), self.term.S.A(self.probe)

    def serves(self, sources: tuple[object, ...], y: Values, gamma: float) -> bool:
        """Whether the physics, S, G, y and γ are all as they were."""
        if not (all(a is b for a, b in zip(sources, self.sources, strict=True)) and self.term.gammas[0] == gamma):
            return False
        try:
            same_y = torch.equal(self.term.y, self.packing.take(y, "y"))
            pairs = list(zip(self._answers(), self.answers, strict=True))
        except (RuntimeError, InputError):  # they now take images of another shape
            return False
        return same_y and all(a.shape == b.shape and (a - b).norm() <= 1e-6 * b.norm() for a, b in pairs)


class NPNFidelity(DataFidelity):
    """½‖Hx − y‖² + ½γ‖Sx − G(y)‖², for DeepInverse's optimisers, which pass H as `physics`.

    Args:
        S: A `LinearPhysics` on the same images as H.
        G: A function from y to an estimate of Sx. It runs again only when y, H or S has changed.
        gamma: How much to trust G.

    Example:
        >>> mask = (torch.rand(1, 32, 32) < 0.5).float()
        >>> H, S = (deepinv.physics.Inpainting((1, 32, 32), kept) for kept in (mask, 1 - mask))
        >>> fidelity = npn.NPNFidelity(S, lambda y: S.A(torch.full_like(y, 0.5)), gamma=0.3)
        >>> fidelity.grad(torch.zeros(1, 1, 32, 32), H(torch.rand(1, 1, 32, 32)), H).shape
        torch.Size([1, 1, 32, 32])
    """

    def __init__(self, S: LinearPhysics, G: Predictor, gamma: float = 1.0) -> None:
        super().__init__()
        check_kind(S, "S")
        if not isinstance(gamma, int | float | np.number | Tensor) or not 0 <= gamma < float("inf"):
            raise InputError(f"gamma must be zero or more, not {gamma!r:.60}.")
        self.S, self.G, self.gamma = S, G, gamma
        self._cached: _CachedTerm | None = None

    def _term(self, y: Given, physics: LinearPhysics) -> DataTerm:
        values = measured_values(physics, y)
        if self._cached is None or not self._cached.serves((physics, self.S, self.G), values, self.gamma):
            self._cached = _CachedTerm(physics, self.S, self.G, values, self.gamma)
        return self._cached.term

    def fn(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, **kwargs: Any) -> Tensor:
        return self._term(y, physics).value(x.float()).to(x.dtype)

    def grad(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, **kwargs: Any) -> Tensor:
        return self._term(y, physics).gradient(x.float()).to(x.dtype)

    def prox(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, gamma: Any = 1.0, **kwargs: Any) -> Tensor:
        """Here `gamma` is DeepInverse's step size, not NPN's weight."""
        rho = 1 / torch.as_tensor(gamma, dtype=torch.float32, device=x.device).reshape(-1, 1, 1, 1)
        return self._term(y, physics).prox(x.float(), rho).to(x.dtype)
