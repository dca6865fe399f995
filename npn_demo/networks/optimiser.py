"""Muon for the hidden convolutions and Adam for the rest, on one learning-rate schedule."""

import math
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from ..core.device import uses_bfloat16

_MOMENTUM, _DECAY = 0.9, 0.05
"""Muon's momentum and weight decay, chosen by hand."""


def orthogonalised(matrix: Tensor) -> Tensor:
    """`matrix` with its singular values moved to about 1, by five Newton-Schulz steps."""
    if matrix.shape[0] > matrix.shape[1]:
        return orthogonalised(matrix.T).T
    x = matrix.bfloat16() if uses_bfloat16(matrix.device) else matrix
    x = x / x.norm().clamp_min(1e-7)
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x


class Muon(torch.optim.Optimizer):
    """Muon in the networks' precision. PyTorch's always uses bfloat16, which is ten times slower where emulated."""

    def __init__(self, matrices: Iterable[Tensor], lr: float) -> None:
        super().__init__(matrices, {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        rate = self.param_groups[0]["lr"]
        for matrix in self.param_groups[0]["params"]:
            if matrix.grad is not None:
                mean = self.state[matrix].setdefault("mean", torch.zeros_like(matrix)).lerp_(matrix.grad, 1 - _MOMENTUM)
                update = orthogonalised(matrix.grad.lerp(mean, _MOMENTUM))
                # This factor gives the update the size of Adam's, so that one rate serves both.
                matrix.mul_(1 - rate * _DECAY).sub_(update, alpha=0.2 * rate * math.sqrt(max(matrix.shape)))


def _as_matrix(kernel: Tensor) -> Tensor:
    """A channels-last kernel as a matrix. For a weight this is a view, so updates reach the network."""
    return kernel.permute(0, 2, 3, 1).flatten(1)


class Optimiser:
    """Takes one training step at a time. Muon reaches a given loss in far fewer steps than Adam on these U-Nets."""

    def __init__(self, network: nn.Module, rate: float) -> None:
        network.to(memory_format=torch.channels_last)
        self.rate = rate
        self.parameters = [p for p in network.parameters() if p.requires_grad]
        self.kernels = [p for p in self.parameters if p.ndim == 4 and min(p.shape[:2]) >= 16]
        self.matrices = [_as_matrix(kernel.detach()) for kernel in self.kernels]
        others = [p for p in self.parameters if not any(p is kernel for kernel in self.kernels)]
        self.parts: list[torch.optim.Optimizer] = [torch.optim.Adam(others, lr=rate, betas=(0.9, 0.99))]
        if self.kernels:
            self.parts.append(Muon(self.matrices, rate))

    def step(self, loss: Tensor, done: float) -> None:
        """Descend on `loss`. `done` is the share of training so far: the rate warms up, holds, then falls to 0."""
        for parameter in self.parameters:
            parameter.grad = None
        loss.backward()
        nn.utils.clip_grad_norm_(self.parameters, 1.0)
        for kernel, matrix in zip(self.kernels, self.matrices, strict=True):
            matrix.grad = None if kernel.grad is None else _as_matrix(kernel.grad)
        for part in self.parts:
            part.param_groups[0]["lr"] = self.rate * min(0.1 + done / 0.02, 1.0, (1 - done) / 0.7)
            part.step()
