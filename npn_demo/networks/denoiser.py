"""The shipped denoiser."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..core import colour
from .planes import plane_views
from .tiles import one_by_one
from .unet import UNet

LEAST_NOISE = 0.004
"""The lowest level that a denoiser is trained on."""


class Denoiser(nn.Module):
    """D_σ(x) for grey images (B, 1, H, W), with one noise level `sigma` an image.

    With two `channels` the images are complex. With three they are in colour or grey.
    """

    def __init__(self, widths: Sequence[int], channels: int = 1) -> None:
        super().__init__()
        self.channels = channels
        self.unet = UNet(channels + 1, widths, channels)

    def forward(self, x: Tensor, sigma: Tensor) -> Tensor:
        return one_by_one(self._denoised, x.shape[-2:], x, sigma.reshape(-1, 1, 1, 1).expand(len(x), 1, 1, 1))

    def _denoised(self, x: Tensor, sigma: Tensor) -> Tensor:
        view, undo = plane_views(self.channels, x.shape[1], self.channels == 2)
        known = sigma.clamp_min(LEAST_NOISE)
        planes, level = view(x), known * colour.NOISE_SCALE if x.shape[1] == 3 else known
        first, others = planes[:, :1], planes[:, 1:]
        change = undo(self.unet(torch.cat([first - 0.5, level.expand_as(first), others], dim=1)))
        # By Tweedie's formula D_σ(x) − x = σ²·∇log p(x), so below the trained levels the change falls with σ².
        return torch.addcmul(x, (sigma / known) ** 2, change)
