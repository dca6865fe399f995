"""The shipped denoiser."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..core import colour
from .planes import plane_views
from .tiles import one_by_one
from .unet import UNet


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
        planes, sigma = view(x), sigma * colour.NOISE_SCALE if x.shape[1] == 3 else sigma
        first, others = planes[:, :1], planes[:, 1:]
        return x + undo(self.unet(torch.cat([first - 0.5, sigma.expand_as(first), others], dim=1)))
