"""The diffusion prior: a denoiser for every noise level from faint to total."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .unet import UNet

SPREAD = 0.25
"""The standard deviation of an image's pixels, roughly."""
NOISE_RANGE = (0.004, 80.0)
"""The noise levels that it is trained on, for images in [0, 1]. They span a 1,000-step DDPM schedule."""


class DiffusionPrior(nn.Module):
    """E[x | x + σ·noise] for grey images. By Tweedie's formula the score is (D(x, σ) − x) / σ².

    The input and output are scaled to unit variance at every σ, after Karras and others (2022).
    """

    def __init__(self, widths: Sequence[int], centre: float) -> None:
        super().__init__()
        self.centre = centre
        self.unet = UNet(3, widths)

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        sigma = sigma.reshape(-1, 1, 1, 1)
        total = (sigma**2 + SPREAD**2).sqrt()
        x = x - self.centre
        views = torch.cat([x / total, (2 * sigma / total).expand_as(x), (0.5 * SPREAD / total).expand_as(x)], dim=1)
        # The square root leaves the network room to make small corrections with weights of ordinary size.
        gain = SPREAD * (sigma / total).sqrt()
        return self.centre + (SPREAD / total) ** 2 * x + 0.5 * gain * self.unet(views)
