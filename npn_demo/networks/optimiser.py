"""Muon for the hidden convolutions and Adam for the rest, on one learning-rate schedule."""

import torch
from torch import Tensor, nn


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
            self.parts.append(
                torch.optim.Muon(
                    self.matrices, lr=rate, weight_decay=0.05, momentum=0.9, adjust_lr_fn="match_rms_adamw"
                )
            )

    def step(self, loss: Tensor, done: float) -> None:
        """Descend on `loss`. `done` is the share of training behind us: the rate warms up, holds, then falls to 0."""
        for parameter in self.parameters:
            parameter.grad = None
        loss.backward()
        nn.utils.clip_grad_norm_(self.parameters, 1.0)
        for kernel, matrix in zip(self.kernels, self.matrices, strict=True):
            matrix.grad = None if kernel.grad is None else _as_matrix(kernel.grad)
        for part in self.parts:
            part.param_groups[0]["lr"] = self.rate * min(0.1 + done / 0.02, 1.0, (1 - done) / 0.7)
            part.step()
