"""A user's own `LinearPhysics`, or linear function, as an operator."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import torch
from deepinv.physics import GaussianNoise, LinearPhysics
from torch import Tensor

from ..core.errors import InputError, users_code
from .adjoints import adjoint_of, through_adjoint
from .base import Operator, an_image
from .coils import to_complex, to_pairs
from .general import LinearMap
from .krylov import largest_eigenvalue
from .values import Packing, Values, as_values

_TYPES = (torch.float32, torch.float64, torch.complex64, torch.complex128)


def in_any_precision(function: Callable[[torch.dtype], Any], complex_only: bool = False) -> tuple[Any, torch.dtype]:
    """`function` of the first type of number that it takes, and that type."""
    errors = []
    for kind in _TYPES[2 * complex_only :]:
        try:
            return function(kind), kind
        except (RuntimeError, TypeError) as error:
            errors.append(error)
    raise errors[0]


class PhysicsAdapter(Operator):
    """`physics`, on images shaped like `image`, (1, C, H, W). Its values are one float32 tensor, in the user's units.

    Residuals are weighted by 1 / `scale`², so that to the solvers and the networks it has norm 1. A complex image is
    held in pairs of channels, and less its slow `phase`, if that is set.
    """

    admm_iterations = 6

    def __init__(
        self,
        physics: LinearPhysics | Callable[[Tensor], Any],
        image: Tensor,
        name: str = "H",
        scale: float | None = None,
    ) -> None:
        """`scale` is by default its own norm."""
        channels, height, width = image.shape[-3:]
        super().__init__((height, width), height * width, image.device)
        self.physics, self.called, self.is_complex = physics, name, image.is_complex()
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
        """It may be badly conditioned. Eight give G 0.5 dB more than three, and sixteen up to 0.3 dB more again.

        Training takes the quicker, and what it learns serves for both.
        """
        return 8 if torch.is_grad_enabled() else 16

    def _first_values(self, kind: torch.dtype) -> Values:
        self.precision = kind
        return as_values(self.function(self.to_user(self.probe())), f"{self.called}(x)", self.device)

    def to_user(self, x: Tensor) -> Tensor:
        """A copy, since the user's code may change it in place."""
        return (to_complex(x) if self.is_complex else x).to(self.precision, copy=True)

    def _forward(self, x: Tensor) -> Tensor:
        return self.packing.pack(as_values(self.function(self.to_user(x)), f"{self.called}(x)", self.device))

    def _adjoint(self, y: Tensor) -> Tensor:
        assert isinstance(self.physics, LinearPhysics)
        return self._held(torch.as_tensor(self.physics.A_adjoint(self.packing.unpack(y.clone())), device=y.device))

    def _held(self, image: Tensor) -> Tensor:
        return to_pairs(image.to(torch.cfloat)) if self.is_complex else image.real.float()

    def _turned(self, x: Tensor, back: bool = False) -> Tensor:
        return x if self.phase is None else to_pairs(to_complex(x) * (self.phase.conj() if back else self.phase))

    def from_user(self, image: Tensor) -> Tensor:
        return self._turned(self._held(image), back=True)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(self._turned(x), *self.maps)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self._turned(through_adjoint(y, *reversed(self.maps)), back=True)

    @cached_property
    def own_norm(self) -> float:
        """A first product brings it near 1, since the squares of a very large or small one do not fit in float32."""
        rough = (self.A(self.probe()).double().norm() / self.probe().norm()).item() or 1.0
        squared = largest_eigenvalue(lambda x: self.A_adjoint(self.A(x) / rough) / rough, self.probe(), margin=1)
        return rough * math.sqrt(max(squared.item(), 1e-30))

    @cached_property
    def scale(self) -> float:  # type: ignore[override]
        return self.own_norm

    @cached_property
    def normal_norm(self) -> Tensor:
        return self.probe().new_tensor(1.02 * (self.own_norm / self.scale) ** 2)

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
        """An estimate, from the trace of `null_part`."""
        return round(max(0.0, (self.probe() * self.null_part(self.probe())).sum().item()) / self.img_size[0])

    def visible(self, x: Tensor) -> Tensor:
        return to_complex(x).abs() if self.is_complex else x

    def ask(self, model: Callable[..., Any], y: Tensor, noise: float, channels: int, unit_norm: bool) -> Tensor:
        """A network of the user's own expects their physics, and their layout of y."""
        if unit_norm:
            return super().ask(model, y, noise, channels, unit_norm)
        physics = frozen(self.physics) if isinstance(self.physics, LinearPhysics) else self._as_physics()
        if physics is not self.physics and not hasattr(physics.noise_model, "sigma"):
            physics.noise_model = GaussianNoise(noise * self.scale)
        image = model(self.packing.unpack(y.clone()), physics)
        return self.from_user(an_image(image, (len(y), channels // (1 + self.is_complex), *self.shape)))

    def _as_physics(self) -> LinearPhysics:
        adjoint: LinearMap = self.maps[1]
        return LinearPhysics(
            lambda x, **_: self.function(x), lambda y, **_: self.to_user(adjoint(self.packing.pack(y)))
        )


def packing_of(A: Operator, image: Tensor) -> Packing:
    """How the user lays out the values of `A`, for images like this one."""
    return A.packing if isinstance(A, PhysicsAdapter) else Packing.of(A.A(image.float()))


def set_phase(A: Operator, phase: Tensor | None) -> None:
    """From now on, the x of a user's complex operator stands for their image over `phase`."""
    if isinstance(A, PhysicsAdapter):
        A.phase = phase


def frozen(physics: Any) -> Any:
    """A copy that a later `update` does not reach. What cannot be copied serves as it is."""
    try:
        return physics.clone() if isinstance(physics, LinearPhysics) and not isinstance(physics, Operator) else physics
    except (RuntimeError, TypeError):
        return physics


def check_kind(physics: object, name: str) -> None:
    if not isinstance(physics, LinearPhysics) and (not callable(physics) or hasattr(physics, "noise_model")):
        raise InputError(
            f"{name} must be a DeepInverse LinearPhysics or a linear function, not {type(physics).__name__}."
        )
