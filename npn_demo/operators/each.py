"""One operator for each item of a batch, so that a network can take slices with different coil maps together."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from .base import Operator
from .general import LinearMap


def item_by_item(maps: Sequence[LinearMap]) -> LinearMap:
    return lambda batch: torch.cat([apply(item) for apply, item in zip(maps, batch.split(1), strict=True)])


class Each(Operator):
    """The `operators` are of one kind, and their images and their values of one shape."""

    def __init__(self, operators: Sequence[Operator]) -> None:
        super().__init__((first := operators[0]).shape, first.rows, first.device)
        self.first, self.operators, self.img_size, self.is_complex = first, operators, first.img_size, first.is_complex

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return item_by_item([H.A for H in self.operators])(x)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return item_by_item([H.A_adjoint for H in self.operators])(y)

    def weigh(self, residual: Tensor) -> Tensor:
        return item_by_item([H.weigh for H in self.operators])(residual)

    def normal(self, x: Tensor) -> Tensor:
        return item_by_item([H.normal for H in self.operators])(x)

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor | None:
        parts = zip(self.operators, b.split(1), rho.expand(len(b), 1, 1, 1).split(1), strict=True)
        exact = [x for H, *both in parts if (x := H.shifted_inverse(*both)) is not None]
        return torch.cat(exact) if len(exact) == len(b) else None
