"""The shipped denoiser."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .unet import UNet


class Denoiser(nn.Module):
    """D_σ(x) for grey images (B, 1, H, W) with white noise of level `sigma`, one level an image."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.unet = UNet(2, widths)

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        return x + self.unet(torch.cat([x - 0.5, sigma.reshape(-1, 1, 1, 1).expand_as(x)], dim=1))
