"""A user's own `LinearPhysics`, or linear function, as an `Operator`; and our operators for a user's network."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, Self, TypeAlias

import numpy as np
import torch
from deepinv.physics import GaussianNoise, LinearPhysics
from deepinv.utils import TensorList
from torch import Tensor

from ..core.errors import InputError, users_code
from .base import Operator
from .linalg import LinearMap, largest_eigenvalue, through_adjoint
from .mri import to_complex, to_pairs

Physics: TypeAlias = LinearPhysics | Callable[[Tensor], Any]
"""A user's operator: DeepInverse's, or a linear function of x."""
_TYPES = (torch.float32, torch.float64, torch.complex64, torch.complex128)
Values: TypeAlias = Tensor | TensorList
"""The output of a DeepInverse physics. Stacked physics give a list."""


def as_tensor(values: Any, name: str, device: torch.device | None = None) -> Tensor:
    """A tensor or a NumPy array as a tensor. An array goes to `device`. An error calls it `name`."""
    if isinstance(values, np.ndarray) and values.dtype.kind in "biufc":
        values = torch.from_numpy(values.astype(complex if values.dtype.kind == "c" else float, order="C"))
        values = values if device is None else values.to(device, torch.cfloat if values.is_complex() else torch.float)
    if not isinstance(values, Tensor) or values.ndim == 0:
        raise InputError(f"{name} must be a tensor or a NumPy array of numbers, not {type(values).__name__}.")
    return values


def as_values(given: Any, name: str, device: torch.device | None = None) -> Values:
    """`as_tensor`, for a list of arrays too."""
    if isinstance(given, TensorList | list | tuple) and len(given):
        return TensorList([as_tensor(part, name, device) for part in given])
    return as_tensor(given, name, device)


def parts_of(values: Values) -> list[Tensor]:
    return [values] if isinstance(values, Tensor) else list(values)


def shape_of(values: Values) -> tuple[int, ...] | list[tuple[int, ...]]:
    return tuple(values.shape) if isinstance(values, Tensor) else [tuple(part.shape) for part in values]


@dataclass(frozen=True)
class Packing:
    """The layout of a user's values. Packed, complex values gain a last axis of two, and a list is (B, 1, total)."""

    shapes: tuple[torch.Size, ...]
    types: tuple[torch.dtype, ...]
    is_list: bool

    @classmethod
    def of(cls, values: Values) -> "Packing":
        parts = parts_of(values)
        return cls(tuple(p.shape[1:] for p in parts), tuple(p.dtype for p in parts), not isinstance(values, Tensor))

    def pack(self, values: Values) -> Tensor:
        parts = [
            torch.view_as_real(part.to(torch.cfloat).resolve_conj()) if kind.is_complex else part.float()
            for part, kind in zip(parts_of(values), self.types, strict=True)
        ]
        return torch.cat([part.reshape(len(part), -1) for part in parts], dim=1)[:, None] if self.is_list else parts[0]

    def unpack(self, packed: Tensor) -> Values:
        counts = [shape.numel() * (1 + kind.is_complex) for shape, kind in zip(self.shapes, self.types, strict=True)]
        parts = [
            (torch.complex(*part.unflatten(1, (-1, 2)).unbind(2)) if kind.is_complex else part).to(kind)
            for part, kind in zip(packed.reshape(len(packed), -1).split(counts, dim=1), self.types, strict=True)
        ]
        parts = [part.reshape(len(part), *shape) for part, shape in zip(parts, self.shapes, strict=True)]
        return TensorList(parts) if self.is_list else parts[0]

    def take(self, values: Values, name: str, maker: str = "H(x)") -> Tensor:
        """`pack`, after a check that the user's `values`, called `name`, are laid out as those of `maker`."""
        given, count = Packing.of(values), len(parts_of(values)[0])
        if (given.shapes, given.is_list) != (self.shapes, self.is_list):
            shapes = [(count, *shape) for shape in self.shapes]
            raise InputError(
                f"{name} has shape {shape_of(values)}, but must be shaped like {maker}, "
                f"{shapes if self.is_list else shapes[0]}. The batch axis comes first."
            )
        if any(own.is_complex and not wanted.is_complex for own, wanted in zip(given.types, self.types, strict=True)):
            raise InputError(
                f"{name} is complex, but {maker} is real. Give real values, or an operator that is complex."
            )
        return self.pack(values)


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
    """`physics`, on images shaped like `image`, (B, C, H, W). Its values are one float32 tensor, in the user's units.

    Residuals are weighted by `preconditioner` / `scale`², so that it has about norm 1 for the solvers and the networks.
    A complex image is held in pairs of channels. With `in_pairs` the user holds it so too.
    """

    phase_blur = 3
    """Pixels. The phase that is left after a Gaussian blur of this width counts as smooth. Chosen by hand."""
    admm_iterations = 6
    training_iterations, exact_iterations = 8, 16
    """More `inner_iterations` than for our own operators, since a user's may be badly conditioned.

    Eight give G 0.5 dB more than three, and sixteen up to 0.3 dB more again. Training takes eight, for speed.
    """

    def __init__(self, physics: Physics, image: Tensor, name: str = "H", in_pairs: bool = False) -> None:
        channels, height, width = image.shape[-3:]
        super().__init__((height, width), height * width, image.device)
        self.physics, self.label, self.in_pairs = physics, name, in_pairs
        self.takes_complex, self.is_complex = image.is_complex(), image.is_complex() or in_pairs
        self.user_size, self.img_size = (channels, height, width), (channels * (1 + self.takes_complex), height, width)
        self.phase: Tensor | None = None
        self.preconditioner: LinearMap | None = None
        self.function = physics.A if isinstance(physics, LinearPhysics) else physics
        self.count = 1
        """The images in each call: one, unless the physics has a mask or a filter for each image of a batch."""
        if len(image) > 1:
            self.count = 1 if self._takes_one_image() else len(image)
        with users_code(f"{name}, given an image of shape {(self.count, *self.user_size)},"):
            values, self.precision = in_any_precision(self._first_values, self.takes_complex)
        self.packing = Packing.of(values)
        inherited = getattr(type(physics), "A_adjoint", None) is LinearPhysics.A_adjoint
        self.has_adjoint = isinstance(physics, LinearPhysics) and not (inherited and physics.A_adj is None)
        self.maps: tuple[LinearMap, LinearMap]
        self.maps = self._forward, self._adjoint if self.has_adjoint else adjoint_of(self._forward, self.probe())

    @property
    def inner_iterations(self) -> int:  # type: ignore[override]
        return self.training_iterations if torch.is_grad_enabled() else self.exact_iterations

    @property
    def is_known(self) -> bool:
        """Whether the networks were trained on operators of this kind, as they were on those in `known.py`."""
        return type(self) is not PhysicsAdapter

    def probe(self) -> Tensor:
        return super().probe().repeat(self.count, 1, 1, 1)

    # Between the user's images and x

    def _first_values(self, kind: torch.dtype) -> Values:
        self.precision = kind
        return as_values(self.function(self._in_users_type(self.probe())), f"{self.label}(x)", self.device)

    def _takes_one_image(self) -> bool:
        try:
            return len(parts_of(in_any_precision(self._first_values, self.takes_complex)[0])[0]) == 1
        except (RuntimeError, ValueError, IndexError, AssertionError):
            return False

    def _in_users_type(self, x: Tensor) -> Tensor:
        """A copy of `x` in the user's dtype. Their code may change it in place."""
        return (to_complex(x) if self.takes_complex else x).to(self.precision, copy=True)

    def _in_our_type(self, image: Tensor) -> Tensor:
        return to_pairs(image.to(torch.cfloat)) if self.takes_complex else image.real.float()

    def _forward(self, x: Tensor) -> Tensor:
        return self.packing.pack(as_values(self.function(self._in_users_type(x)), f"{self.label}(x)", self.device))

    def _adjoint(self, y: Tensor) -> Tensor:
        assert isinstance(self.physics, LinearPhysics)
        image = self.physics.A_adjoint(self.packing.unpack(y.clone()))
        return self._in_our_type(torch.as_tensor(image, device=y.device))

    def _with_phase(self, x: Tensor) -> Tensor:
        if self.phase is None:
            return x
        return to_pairs((to_complex(x) if self.is_complex else x) * self.phase)

    def _without_phase(self, x: Tensor) -> Tensor:
        if self.phase is None:
            return x
        turned = to_complex(x) * self.phase.conj()
        return to_pairs(turned) if self.is_complex else turned.real

    def to_user(self, x: Tensor) -> Tensor:
        return self._in_users_type(self._with_phase(x))

    def from_user(self, image: Tensor) -> Tensor:
        return self._without_phase(self._in_our_type(image))

    def turned(self, phase: Tensor | None, is_real: bool = False) -> Self:
        """This complex operator for an x that is the user's image divided by `phase`, and that may be real."""
        other = copy.copy(self)
        other.phase, other.is_complex = phase, not is_real
        other.img_size = (self.user_size[0] * (1 + self.takes_complex) // (1 + is_real), *self.shape)
        return other

    def real_only(self) -> Self:
        """This complex operator, for real images."""
        return self.turned(torch.ones((), dtype=torch.cfloat, device=self.device), is_real=True)

    # Products

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(self._with_phase(x), *self._named_maps())

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self._without_phase(through_adjoint(y, *reversed(self._named_maps())))

    def _named_maps(self) -> list[LinearMap]:
        """`maps`, with a later failure of the user's code, in a solver or in training, told as theirs."""
        names = (self.label, f"The adjoint of {self.label}")
        return [users_code(name)(apply) for name, apply in zip(names, self.maps, strict=True)]

    def norm_for(self, weigh: LinearMap = lambda values: values) -> float:
        """√‖AᵀWA‖. A first product scales A to about 1, since the square of an extreme norm does not fit in float32."""
        rough = (self.A(self.probe()).double().norm() / self.probe().norm()).item() or 1.0
        squared = largest_eigenvalue(lambda x: self.A_adjoint(weigh(self.A(x) / rough)) / rough, self.probe(), margin=1)
        return rough * math.sqrt(max(squared.item(), 1e-30))

    @cached_property
    def true_norm(self) -> float:
        """‖A‖."""
        return self.norm_for()

    @cached_property
    def _weighted_norm(self) -> float:
        return self.true_norm if self.preconditioner is None else self.norm_for(self.preconditioner)

    @cached_property
    def scale(self) -> float:  # type: ignore[override]
        return self._weighted_norm

    @cached_property
    def normal_norm(self) -> Tensor:
        return self.probe().new_tensor(1.02 * (self._weighted_norm / self.scale) ** 2)

    def weigh(self, residual: Tensor) -> Tensor:
        scaled = residual / self.scale
        return (scaled if self.preconditioner is None else self.preconditioner(scaled)) / self.scale

    def unmeasured(self, x: Tensor) -> Tensor:
        """About the part of `x` that this operator does not see. The map is symmetric, with a norm of about 1."""
        return x - self.normal(x) * (self.scale / self._weighted_norm) ** 2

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
        if self.is_complex:
            return to_complex(x).abs()
        return x if self.phase is None else x.abs()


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


def adapter_of(A: Operator) -> PhysicsAdapter | None:
    """`A`, if it stands for a user's physics."""
    return A if isinstance(A, PhysicsAdapter) else None


def packing_of(A: Operator, image: Tensor) -> Packing:
    """How the user lays out the values of `A`, for images like this one."""
    return A.packing if isinstance(A, PhysicsAdapter) else Packing.of(A.A(image.float()))


def frozen(physics: Any) -> Any:
    """A copy of `physics` that a later `update` does not reach, or `physics` itself if it cannot be copied."""
    if not isinstance(physics, LinearPhysics) or isinstance(physics, Operator):
        return physics
    try:
        # Its own `clone` first spends most of a second in search of generators, which PyTorch can now copy itself.
        return copy.deepcopy(physics)
    except (RuntimeError, TypeError):
        return physics


def check_kind(physics: object, name: str) -> None:
    """Raise `InputError` unless `physics` is a `LinearPhysics` or a plain function."""
    if not isinstance(physics, LinearPhysics) and (not callable(physics) or hasattr(physics, "noise_model")):
        raise InputError(
            f"{name} must be a DeepInverse LinearPhysics or a linear function, not {type(physics).__name__}."
        )


@lru_cache(maxsize=4)
def _unit_gain(H: Operator) -> float:
    return largest_eigenvalue(H.A_adjoint_A, H.probe(), margin=1).item() ** -0.5


def call_reconstructor(
    H: Operator, model: Callable[..., Any], y: Tensor, noise: float, channels: int, unit_norm: bool, what: str
) -> Tensor:
    """`model(y, physics)`, as DeepInverse calls a `Reconstructor`, and its answer as an x. Errors call it `what`.

    The physics is a copy, which the model may change. With `unit_norm` it is H scaled to norm 1. Otherwise a user's
    own H is their physics again, with their layout of y.
    """
    if own := None if unit_norm else adapter_of(H):
        size, answer = own.user_size, model(own.packing.unpack(y.clone()), _users_physics(own, noise))
    else:
        size, gain = (channels, *H.shape), _unit_gain(H) if unit_norm else 1.0
        maps = (lambda x, **_: gain * H.A(x)), (lambda y, **_: gain * H.A_adjoint(y))
        answer = model(gain * y, LinearPhysics(*maps, size, GaussianNoise(gain * H.scale * noise), device=H.device))
    if not isinstance(answer, Tensor) or answer.shape != (len(y), *size):
        found = f"shape {tuple(answer.shape)}" if isinstance(answer, Tensor) else type(answer).__name__
        raise InputError(f"{what} must return an image of shape {(len(y), *size)}, not {found}.")
    return own.from_user(answer.to(H.device)) if own else answer.real.to(H.device, torch.float32)


def _users_physics(H: PhysicsAdapter, noise: float) -> LinearPhysics:
    if isinstance(H.physics, LinearPhysics):
        physics = frozen(H.physics)
    else:
        physics = LinearPhysics(
            lambda x, **_: H.function(x), lambda y, **_: H._in_users_type(H.maps[1](H.packing.pack(y))), device=H.device
        )
    if physics is not H.physics and not hasattr(physics.noise_model, "sigma"):
        physics.noise_model = GaussianNoise(noise * H.scale).to(H.device)
    return physics
