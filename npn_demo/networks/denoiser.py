"""The shipped denoiser."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .tiles import one_by_one
from .unet import UNet


class Denoiser(nn.Module):
    """D_σ(x) for grey images (B, 1, H, W), or complex ones in two `channels`, with one noise level `sigma` an image."""

    def __init__(self, widths: Sequence[int], channels: int = 1) -> None:
        super().__init__()
        self.unet = UNet(channels + 1, widths, channels)

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        return one_by_one(self._denoised, x.shape[-2:], x, sigma.reshape(-1, 1, 1, 1).expand(len(x), 1, 1, 1))

    def _denoised(self, x: Tensor, sigma: Tensor) -> Tensor:
        real, imaginary = x[:, :1], x[:, 1:]
        return x + self.unet(torch.cat([real - 0.5, sigma.expand_as(real), imaginary], dim=1))
