"""A user's own `LinearPhysics` as an operator."""

from typing import Any

from deepinv.physics import LinearPhysics
from torch import Tensor

from .base import Operator


class Foreign(Operator):
    """`physics`, on images shaped like `image`."""

    def __init__(self, physics: LinearPhysics, image: Tensor) -> None:
        channels, height, width = image.shape[-3:]
        super().__init__((height, width), physics.A(image).numel() // channels, image.device)
        self.physics, self.img_size = physics, (channels, height, width)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.physics.A(x)

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.physics.A_adjoint(y)
