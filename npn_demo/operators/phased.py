"""Sampling of k-space for a real image under a known smooth phase, as in a real scan."""

from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..device import to_tensor
from .base import Operator
from .fourier import MaskedFourier, centred_fft, centred_ifft, mirror


class PhasedFourier(MaskedFourier):
    """H x = mask · F(e^{iφ} x). The mask stays as it was measured, for k and −k are no longer conjugates."""

    phase: Tensor
    unpaired: Tensor

    def __init__(self, samples: np.ndarray, phase: Tensor) -> None:
        super().__init__(samples, phase.device)
        self.spectrum = None
        self.mask = to_tensor(samples, phase.device)
        self.register_buffer("phase", phase)
        self.register_buffer("unpaired", to_tensor(samples & ~mirror(samples), phase.device))
        self.plain = MaskedFourier(samples, phase.device)

    def with_samples(self, S: Operator) -> "PhasedFourier":
        """An S that was designed for `plain`, under this phase."""
        assert isinstance(S, MaskedFourier)
        return PhasedFourier(S.samples, self.phase)

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        k = centred_fft(self.phase * x)
        return torch.cat([k.real, k.imag], dim=1) * self.mask

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return (self.phase.conj() * centred_ifft(torch.complex(y[:, :1], y[:, 1:]) * self.mask)).real

    def zero_fill(self, y: Tensor) -> Tensor:
        """Taking the real part halves a sample whose mirror is missing, so those count twice."""
        return self.A_adjoint(y * (1 + self.unpaired))

    @cached_property
    def normal_norm(self) -> Tensor:
        return self.mask.max()
