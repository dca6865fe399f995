"""Muon for the hidden convolutions and Adam for the rest, on one learning-rate schedule."""

import math
from collections import defaultdict
from collections.abc import Iterable

import torch
from torch import Tensor, nn

from ..core.device import uses_bfloat16

_MOMENTUM, _DECAY = 0.9, 0.05
"""Muon's momentum and weight decay, chosen by hand."""


def orthogonalised(matrices: Tensor) -> Tensor:
    """A matrix, or a batch of them, with the singular values moved to about 1 by five Newton-Schulz steps."""
    if matrices.shape[-2] > matrices.shape[-1]:
        return orthogonalised(matrices.mT).mT
    x = (matrices.bfloat16() if uses_bfloat16(matrices.device) else matrices).reshape(-1, *matrices.shape[-2:])
    x = x / x.norm(dim=(1, 2), keepdim=True).clamp_min(1e-7)
    for _ in range(5):
        gram = x @ x.mT
        x = torch.baddbmm(x, torch.baddbmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445)
    return x.reshape(matrices.shape)


class Muon(torch.optim.Optimizer):
    """Muon in the networks' precision. PyTorch's always uses bfloat16, which is ten times slower where emulated.

    Matrices of one shape are updated together, since on a GPU each small operation takes longer to start than to do.
    """

    def __init__(self, matrices: Iterable[Tensor], lr: float) -> None:
        super().__init__(matrices, {"lr": lr})

    @torch.no_grad()
    def step(self) -> None:  # type: ignore[override]
        rate, by_shape = self.param_groups[0]["lr"], defaultdict(list)
        for matrix in self.param_groups[0]["params"]:
            if matrix.grad is not None:
                by_shape[matrix.shape].append(matrix)
                self.state[matrix] = self.state[matrix] or {"mean": torch.zeros_like(matrix)}
        for shape, matrices in by_shape.items():
            gradients, means = [each.grad for each in matrices], [self.state[each]["mean"] for each in matrices]
            torch._foreach_lerp_(means, gradients, 1 - _MOMENTUM)
            updates = orthogonalised(torch.stack(gradients).lerp_(torch.stack(means), _MOMENTUM)).float().contiguous()
            torch._foreach_mul_(matrices, 1 - rate * _DECAY)
            # This factor gives the update the size of Adam's, so that one rate serves both.
            torch._foreach_sub_(matrices, updates.unbind(), alpha=0.2 * rate * math.sqrt(max(shape)))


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
