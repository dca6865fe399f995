"""A user's own `LinearPhysics`, or linear function, as an `Operator`; and our operators for a user's network."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from deepinv.physics import GaussianNoise, LinearPhysics
from torch import Tensor

from ..core.errors import InputError, users_code
from .base import Operator
from .linalg import LinearMap, largest_eigenvalue, through_adjoint
from .mri import to_complex, to_pairs
from .packing import Packing, Values, as_values

_TYPES = (torch.float32, torch.float64, torch.complex64, torch.complex128)


def in_any_precision(function: Callable[[torch.dtype], Any], complex_only: bool = False) -> tuple[Any, torch.dtype]:
    """`function(dtype)` for the first dtype that does not raise, and that dtype."""
    errors = []
    for kind in _TYPES[2 * complex_only :]:
        try:
            return function(kind), kind
        except (RuntimeError, TypeError) as error:
            errors.append(error)
    raise errors[0]


class PhysicsAdapter(Operator):
    """`physics`, on images shaped like `image`, (1, C, H, W). Its values are one float32 tensor, in the user's units.

    Residuals are weighted by 1 / `scale`², so that it has norm 1 for the solvers and the networks. By default `scale`
    is its norm. A complex image is held in pairs of channels. If `phase` is set, x is the image divided by it.
    """

    admm_iterations = 6

    def __init__(
        self,
        physics: LinearPhysics | Callable[[Tensor], Any],
        image: Tensor,
        name: str = "H",
        scale: float | None = None,
    ) -> None:
        channels, height, width = image.shape[-3:]
        super().__init__((height, width), height * width, image.device)
        self.physics, self.label, self.is_complex = physics, name, image.is_complex()
        self.img_size = (channels * (1 + self.is_complex), height, width)
        self.phase: Tensor | None = None
        self.function = physics.A if isinstance(physics, LinearPhysics) else physics
        with users_code(f"{name}, given an image of shape {(1, channels, height, width)},"):
            values, self.precision = in_any_precision(self._first_values, self.is_complex)
        self.packing = Packing.of(values)
        inherited = getattr(type(physics), "A_adjoint", None) is LinearPhysics.A_adjoint
        self.has_adjoint = isinstance(physics, LinearPhysics) and not (inherited and physics.A_adj is None)
        self.maps: tuple[LinearMap, LinearMap]
        self.maps = self._forward, self._adjoint if self.has_adjoint else adjoint_of(self._forward, self.probe())
        if scale is not None:
            self.scale = scale

    @property
    def inner_iterations(self) -> int:  # type: ignore[override]
        """More than for our own operators, since a user's may be badly conditioned.

        Eight give G 0.5 dB more than three, and sixteen up to 0.3 dB more again. Training takes eight, for speed.
        """
        return 8 if torch.is_grad_enabled() else 16

    def _first_values(self, kind: torch.dtype) -> Values:
        self.precision = kind
        return as_values(self.function(self.to_user(self.probe())), f"{self.label}(x)", self.device)

    def to_user(self, x: Tensor) -> Tensor:
        """x in the user's dtype. It is a copy, since their code may change it in place."""
        return (to_complex(x) if self.is_complex else x).to(self.precision, copy=True)

    def _forward(self, x: Tensor) -> Tensor:
        return self.packing.pack(as_values(self.function(self.to_user(x)), f"{self.label}(x)", self.device))

    def _adjoint(self, y: Tensor) -> Tensor:
        assert isinstance(self.physics, LinearPhysics)
        return self._from_user(torch.as_tensor(self.physics.A_adjoint(self.packing.unpack(y.clone())), device=y.device))

    def _from_user(self, image: Tensor) -> Tensor:
        return to_pairs(image.to(torch.cfloat)) if self.is_complex else image.real.float()

    def _with_phase(self, x: Tensor, back: bool = False) -> Tensor:
        return x if self.phase is None else to_pairs(to_complex(x) * (self.phase.conj() if back else self.phase))

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(self._with_phase(x), *self.maps)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self._with_phase(through_adjoint(y, *reversed(self.maps)), back=True)

    @cached_property
    def true_norm(self) -> float:
        """‖A‖. A first product scales A to about 1, since the square of an extreme norm does not fit in float32."""
        rough = (self.A(self.probe()).double().norm() / self.probe().norm()).item() or 1.0
        squared = largest_eigenvalue(lambda x: self.A_adjoint(self.A(x) / rough) / rough, self.probe(), margin=1)
        return rough * math.sqrt(max(squared.item(), 1e-30))

    @cached_property
    def scale(self) -> float:  # type: ignore[override]
        return self.true_norm

    @cached_property
    def normal_norm(self) -> Tensor:
        return self.probe().new_tensor(1.02 * (self.true_norm / self.scale) ** 2)

    def weigh(self, residual: Tensor) -> Tensor:
        return residual / self.scale / self.scale

    @cached_property
    def reached(self) -> Tensor:
        """True at the values that depend on the image. A mask leaves the others at zero."""
        return (self.A(self.probe()) != 0) | (self.A(self.probe().flip(-1).abs()) != 0)

    def measured(self, values: Tensor) -> Tensor:
        return values * self.reached

    @cached_property
    def room(self) -> int:
        """The nullity, estimated from the trace of `null_part`."""
        return round(max(0.0, (self.probe() * self.null_part(self.probe())).sum().item()) / self.img_size[0])

    def visible(self, x: Tensor) -> Tensor:
        return to_complex(x).abs() if self.is_complex else x


def adjoint_of(function: LinearMap, image: Tensor) -> LinearMap:
    """The adjoint of a linear `function` of images shaped like `image`, (1, C, H, W).

    A linear map has one derivative everywhere, so one graph for each size of batch serves every call.
    """
    graphs: dict[int, tuple[Tensor, Tensor]] = {}

    def adjoint(values: Tensor) -> Tensor:
        if len(values) not in graphs:
            with torch.enable_grad():
                x = image.new_zeros(len(values), *image.shape[1:]).requires_grad_()
                graphs[len(values)] = function(x), x
        return torch.autograd.grad(*graphs[len(values)], values, retain_graph=True)[0]

    return adjoint


def from_user(A: Operator, image: Tensor) -> Tensor:
    """A user's image, which may be complex, as the x that `A` takes."""
    return A._with_phase(A._from_user(image), back=True) if isinstance(A, PhysicsAdapter) else image.float()


def packing_of(A: Operator, image: Tensor) -> Packing:
    """How the user lays out the values of `A`, for images like this one."""
    return A.packing if isinstance(A, PhysicsAdapter) else Packing.of(A.A(image.float()))


def set_phase(A: Operator, phase: Tensor | None) -> None:
    """Make the x of a user's complex operator stand for their image divided by `phase`."""
    if isinstance(A, PhysicsAdapter):
        A.phase = phase


def frozen(physics: Any) -> Any:
    """A copy of `physics` that a later `update` does not reach, or `physics` itself if it cannot be copied."""
    try:
        return physics.clone() if isinstance(physics, LinearPhysics) and not isinstance(physics, Operator) else physics
    except (RuntimeError, TypeError):
        return physics


def check_kind(physics: object, name: str) -> None:
    """Raise `InputError` unless `physics` is a `LinearPhysics` or a plain function."""
    if not isinstance(physics, LinearPhysics) and (not callable(physics) or hasattr(physics, "noise_model")):
        raise InputError(
            f"{name} must be a DeepInverse LinearPhysics or a linear function, not {type(physics).__name__}."
        )


def call_reconstructor(
    H: Operator, model: Callable[..., Any], y: Tensor, noise: float, channels: int, unit_norm: bool
) -> Tensor:
    """`model(y, physics)`, as DeepInverse calls a `Reconstructor`. The model gets a physics that it may change.

    With a user's own H, the model gets the user's physics and layout of y. With `unit_norm`, H is scaled to norm 1.
    """
    if isinstance(H, PhysicsAdapter) and not unit_norm:
        image = model(H.packing.unpack(y.clone()), _users_physics(H, noise))
        return from_user(H, _checked_image(image, (len(y), channels // (1 + H.is_complex), *H.shape)))
    gain = largest_eigenvalue(H.A_adjoint_A, H.probe(), margin=1).item() ** -0.5 if unit_norm else 1.0
    physics = LinearPhysics(
        lambda x, **_: gain * H.A(x),
        lambda y, **_: gain * H.A_adjoint(y),
        (channels, *H.shape),
        GaussianNoise(gain * H.scale * noise),
    )
    return _checked_image(model(gain * y, physics), (len(y), channels, *H.shape)).real.float()


def _users_physics(H: PhysicsAdapter, noise: float) -> LinearPhysics:
    if isinstance(H.physics, LinearPhysics):
        physics = frozen(H.physics)
    else:
        physics = LinearPhysics(lambda x, **_: H.function(x), lambda y, **_: H.to_user(H.maps[1](H.packing.pack(y))))
    if physics is not H.physics and not hasattr(physics.noise_model, "sigma"):
        physics.noise_model = GaussianNoise(noise * H.scale)
    return physics


def _checked_image(answer: Any, shape: tuple[int, ...]) -> Tensor:
    if not isinstance(answer, Tensor) or answer.shape != shape:
        found = f"shape {tuple(answer.shape)}" if isinstance(answer, Tensor) else type(answer).__name__
        raise InputError(f"The network given as weights must return an image of shape {shape}, not {found}.")
    return answer
