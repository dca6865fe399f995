"""A user's own `LinearPhysics` as an operator."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import torch
from deepinv.physics import LinearPhysics
from deepinv.utils import TensorList
from torch import Tensor

from .base import Operator

Values: TypeAlias = Tensor | TensorList
"""What DeepInverse's physics give: stacked ones give a list."""


def joined(values: Values) -> Tensor:
    """In float32; and a list end to end, as (B, 1, total)."""
    if isinstance(values, Tensor):
        return values.float()
    return torch.cat([part.flatten(1).float() for part in values], dim=1)[:, None]


def layout(values: Values) -> tuple[int, ...] | list[tuple[int, ...]]:
    return tuple(values.shape) if isinstance(values, Tensor) else [tuple(part.shape) for part in values]


def each(change: Callable[[Tensor], Tensor], values: Values) -> Values:
    return change(values) if isinstance(values, Tensor) else TensorList([change(part) for part in values])


def in_either_precision(function: Callable[[Any], Any], values: Values) -> tuple[Any, torch.dtype]:
    """`function` of `values` in float32, or else in float64, and which it took."""
    try:
        return function(each(Tensor.float, values)), torch.float32
    except RuntimeError as error:
        try:
            return function(each(Tensor.double, values)), torch.float64
        except (RuntimeError, TypeError):
            raise error from None


class Foreign(Operator):
    """`physics`, on images shaped like `image`. Its values are one float32 tensor, whatever those of `physics` are."""

    def __init__(self, physics: LinearPhysics, image: Tensor) -> None:
        channels, height, width = image.shape[-3:]
        values, precision = in_either_precision(physics.A, image)
        super().__init__((height, width), joined(values)[0].numel() // channels, image.device)
        self.physics, self.img_size, self.precision = physics, (channels, height, width), precision
        self.parts: Sequence[torch.Size] = [] if isinstance(values, Tensor) else [part.shape[1:] for part in values]

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return joined(self.physics.A(x.to(self.precision)))

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        values = y.to(self.precision)
        if not self.parts:
            return self.physics.A_adjoint(values).float()
        pieces = zip(values[:, 0].split([shape.numel() for shape in self.parts], dim=1), self.parts, strict=True)
        return self.physics.A_adjoint(TensorList([piece.reshape(-1, *shape) for piece, shape in pieces])).float()


def as_operator(physics: LinearPhysics, image: Tensor) -> Operator:
    return physics if isinstance(physics, Operator) else Foreign(physics, image)


def frozen(physics: LinearPhysics) -> LinearPhysics:
    """A copy that a later `update` does not reach. What cannot be copied serves as it is."""
    try:
        return physics if isinstance(physics, Operator) else physics.clone()
    except (RuntimeError, TypeError):
        return physics
