"""NPN on a problem of one's own: any DeepInverse `LinearPhysics` for H and S, and any callable G."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import torch
from deepinv.optim import DataFidelity
from deepinv.physics import LinearPhysics, StackedLinearPhysics
from deepinv.utils import TensorList
from torch import Tensor

from ..core.device import normal_like
from ..core.errors import InputError
from ..operators import Operator
from ..operators.foreign import Values, as_operator, frozen, in_either_precision, joined, layout
from ..operators.stack import least_squares
from ..solvers.data_term import DataTerm
from .problem import Problem

Given: TypeAlias = Tensor | np.ndarray | TensorList | list[Any]
"""An array of any real type; for stacked physics, a list of them."""
Predictor = Callable[[Any], Given]
"""G: y → an estimate of Sx."""


def _tensor(values: Any, name: str, device: torch.device | None) -> Tensor:
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufc":
        values = torch.from_numpy(values.astype(complex if values.dtype.kind == "c" else float, order="C"))
        values = values.to(device, values.dtype if values.is_complex() or device is None else torch.float32)
    if not isinstance(values, Tensor) or values.ndim == 0:
        raise InputError(f"{name} must be a tensor or a NumPy array of numbers, not {type(values).__name__}.")
    if values.is_complex():
        raise InputError(f"{name} must be real. Put complex values in two channels.")
    return values


def _values(given: Any, name: str, device: torch.device | None) -> Values:
    """A NumPy array goes to `device`."""
    if isinstance(given, TensorList | list | tuple) and len(given):
        return TensorList([_tensor(part, name, device) for part in given])
    return _tensor(given, name, device)


def _device_of(physics: LinearPhysics) -> torch.device | None:
    """Where `physics` keeps its tensors, unless that is the processor."""
    parts = getattr(physics, "physics_list", [physics])
    return next((t.device for part in parts for t in part.state_dict().values() if t.device.type != "cpu"), None)


def _measurement(H: LinearPhysics, S: LinearPhysics, y: Given) -> Values:
    for name, physics in (("H", H), ("S", S)):
        if not isinstance(physics, LinearPhysics):
            raise InputError(f"{name} must be a DeepInverse LinearPhysics, not {type(physics).__name__}.")
    values = _values(y, "y", None if isinstance(y, Tensor) else _device_of(H))
    if isinstance(H, StackedLinearPhysics) and (isinstance(values, Tensor) or len(values) != len(H)):
        raise InputError(f"H stacks {len(H)} operators, so y must be a list of {len(H)} measurements, as H(x) gives.")
    return values


@dataclass(frozen=True)
class _Posed:
    """The user's H, S, y and G(y) in the solvers' terms."""

    H: Operator
    S: Operator
    y: Tensor
    s_estimate: Tensor
    image: Tensor
    """Hᵀy."""


@torch.no_grad()
def _pose(H: LinearPhysics, S: LinearPhysics, G: Predictor, y: Values) -> _Posed:
    try:
        image = in_either_precision(H.A_adjoint, y)[0]
        if image.ndim != 4 or image.is_complex():
            raise InputError("Images must be real, of shape (1, C, H, W). Put complex values in two channels.")
        measured, projected = (in_either_precision(A.A, image)[0] for A in (H, S))
    except InputError:
        raise
    except (RuntimeError, IndexError, TypeError, ValueError, AttributeError, AssertionError) as error:
        raise InputError(f"H, S and y of shape {layout(y)} do not fit together: {error}") from None
    if layout(measured) != layout(y):
        raise InputError(f"y has shape {layout(y)}, but H gives {layout(measured)}. The batch axis comes first.")
    answer = in_either_precision(G, y)[0]
    try:
        s_estimate = _values(answer, "G(y)", image.device)
    except InputError as error:
        raise InputError(f"G(y) must be shaped like Sx, {layout(projected)}. {error}") from None
    if layout(s_estimate) != layout(projected):
        raise InputError(f"G(y) must be a tensor shaped like Sx, {layout(projected)}, not {layout(s_estimate)}.")
    return _Posed(as_operator(H, image), as_operator(S, image), joined(y).clone(), joined(s_estimate), image.float())


@torch.no_grad()
def custom_problem(
    H: LinearPhysics, S: LinearPhysics, G: Predictor, y: Given, truth: Tensor | np.ndarray | None = None
) -> Problem:
    """A problem for `solve` and `stream_problem`. `y` and `truth` have a batch axis of one; G is called once."""
    values = _measurement(H, S, y)
    if any(len(part) != 1 for part in ([values] if isinstance(values, Tensor) else values)):
        raise InputError(f"y must have a batch axis of one, not shape {layout(values)}.")
    posed = _pose(frozen(H), frozen(S), G, values)
    if not (posed.y.isfinite().all() and posed.s_estimate.isfinite().all()):
        raise InputError("y or G(y) holds NaN or infinite values.")
    linear = least_squares(posed.H, posed.S, posed.y, posed.s_estimate, gamma=0)
    known = None if truth is None else _tensor(truth, "truth", None).to(linear)
    if known is not None and known.shape != linear.shape:
        raise InputError(f"truth has shape {tuple(known.shape)}, but H acts on {tuple(linear.shape)}.")
    if known is not None and not known.isfinite().all():
        raise InputError("truth holds NaN or infinite values.")
    return Problem(posed.H, posed.S, posed.y, posed.s_estimate, linear, known)


class _Kept:
    """A data term, and how H and S answered one random image when it was made.

    DeepInverse's physics change in place and leave no mark of it, so only their answers can tell.
    """

    def __init__(self, sources: tuple[object, ...], posed: _Posed, gamma: float) -> None:
        self.sources, self.probe = sources, normal_like(posed.image, np.random.default_rng(0))
        self.term = DataTerm(posed.H, posed.S, posed.y, posed.s_estimate, [gamma] * len(posed.y))
        self.answers = self._answers()

    @torch.no_grad()
    def _answers(self) -> tuple[Tensor, Tensor]:
        return self.term.H.A(self.probe), self.term.S.A(self.probe)

    def serves(self, sources: tuple[object, ...], y: Tensor, gamma: float) -> bool:
        same = all(a is b for a, b in zip(sources, self.sources, strict=True))
        if not (same and self.term.gammas[0] == gamma and torch.equal(self.term.y, y)):
            return False
        try:
            pairs = list(zip(self._answers(), self.answers, strict=True))
        except RuntimeError:  # they now take images of another shape
            return False
        return all(a.shape == b.shape and (a - b).norm() <= 1e-6 * b.norm() for a, b in pairs)


class NPNFidelity(DataFidelity):
    """½‖Hx − y‖² + ½γ‖Sx − G(y)‖² for DeepInverse's optimisers, which pass H as `physics`."""

    def __init__(self, S: LinearPhysics, G: Predictor, gamma: float = 1.0) -> None:
        super().__init__()
        if not 0 <= gamma < float("inf"):
            raise InputError(f"gamma must be zero or more, not {gamma}.")
        self.S, self.G, self.gamma = S, G, gamma
        self._kept: _Kept | None = None

    def _term(self, y: Given, physics: LinearPhysics) -> DataTerm:
        """G runs again only when y, H or S has changed, not once an iteration."""
        values, sources = _measurement(physics, self.S, y), (physics, self.S, self.G)
        if self._kept is None or not self._kept.serves(sources, joined(values), self.gamma):
            self._kept = _Kept(sources, _pose(physics, self.S, self.G, values), self.gamma)
        return self._kept.term

    def fn(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, **kwargs: Any) -> Tensor:
        return self._term(y, physics).value(x.float()).to(x.dtype)

    def grad(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, **kwargs: Any) -> Tensor:
        return self._term(y, physics).gradient(x.float()).to(x.dtype)

    def prox(self, x: Tensor, y: Given, physics: LinearPhysics, *args: Any, gamma: Any = 1.0, **kwargs: Any) -> Tensor:
        """Here `gamma` is DeepInverse's step size, not NPN's weight."""
        rho = 1 / torch.as_tensor(gamma, dtype=torch.float32, device=x.device).reshape(-1, 1, 1, 1)
        return self._term(y, physics).prox(x.float(), rho).to(x.dtype)
