"""What the solvers need from H and S beyond DeepInverse's `LinearPhysics`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import torch
from deepinv.physics import LinearPhysics
from torch import Tensor

from ..device import to_tensor
from .krylov import largest_eigenvalue

Shape = tuple[int, int]
LinearMap = Callable[[Tensor], Tensor]


class Operator(LinearPhysics):
    """A real-linear map on images (B, C, H, W) that never changes once built.

    Residuals are measured as ⟨r, W r⟩. W is the identity, unless the operator needs a preconditioner.
    """

    spectrum: Tensor | None
    """The eigenvalues of AᵀWA on the `rfft2` grid, when the Fourier transform makes it diagonal."""

    def __init__(self, shape: Shape, rows: int, device: torch.device, spectrum: Tensor | None = None) -> None:
        super().__init__(img_size=(1, *shape), device=device)
        self.shape = shape
        self.rows = rows  # real numbers measured in one colour channel: the paper's m, or p
        self.register_buffer("spectrum", spectrum)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        raise NotImplementedError

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        raise NotImplementedError

    def weigh(self, residual: Tensor) -> Tensor:
        """W r."""
        return residual

    def measured(self, values: Tensor) -> Tensor:
        """`values` with zeros wherever this operator takes no sample."""
        return values

    def normal(self, x: Tensor) -> Tensor:
        """AᵀWA x."""
        if self.spectrum is not None:
            return filter_image(x, self.spectrum)
        return self.A_adjoint(self.weigh(self.A(x)))

    @property
    def home(self) -> torch.device:
        """The device of this operator's tensors."""
        return next(self.buffers()).device

    def probe(self) -> Tensor:
        """A fixed random image, to start eigenvalue estimates from."""
        return to_tensor(np.random.default_rng(0).standard_normal((1, *self.img_size)), self.home)

    @cached_property
    def normal_norm(self) -> Tensor:
        """‖AᵀWA‖, or a close upper bound."""
        if self.spectrum is not None:
            return self.spectrum.max()
        return largest_eigenvalue(self.normal, self.probe())


def filter_image(x: Tensor, response: Tensor) -> Tensor:
    """Circular convolution, given the filter's response on the `rfft2` grid."""
    return torch.fft.irfft2(torch.fft.rfft2(x) * response, s=x.shape[-2:])
