"""Any linear function as an operator of norm 1."""

from functools import cached_property
from typing import Any

from torch import Tensor

from .adjoints import adjoint_of, through_adjoint
from .base import LinearMap, Operator
from .krylov import largest_eigenvalue


class Function(Operator):
    def __init__(self, function: LinearMap, image: Tensor, adjoint: LinearMap | None = None) -> None:
        channels, height, width = image.shape[-3:]
        super().__init__((height, width), function(image)[0].numel() // channels, image.device)
        self.img_size = (channels, height, width)
        self.maps = function, adjoint or adjoint_of(function, image)
        self.gain = 1.0
        self.gain = max(largest_eigenvalue(self.normal, self.probe(), margin=1).item(), 1e-30) ** 0.5

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(x, *self.maps) / self.gain

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return through_adjoint(y, *reversed(self.maps)) / self.gain

    @cached_property
    def normal_norm(self) -> Tensor:
        return self.probe().new_tensor(1.05)

    def complement(self) -> Operator:
        return Remainder(self)


class Remainder(Operator):
    """S = I − HᵀH for an H of norm 1: the paper's δ − h, for any H. It is only near the null space."""

    def __init__(self, H: Operator) -> None:
        super().__init__(H.shape, H.shape[0] * H.shape[1], H.home)
        self.H, self.img_size, self.is_complex = H, H.img_size, H.is_complex

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return x - self.H.normal(x)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.A(y)
