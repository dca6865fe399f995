"""Networks that are image priors and never see H: the denoiser, the diffusion prior, and the Deep Image Prior."""

from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core import colour
from ..core.device import fast_precision
from ..operators import Shape
from .tiles import one_by_one
from .transforms import plane_views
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


SPREAD = 0.25
"""The standard deviation of an image's pixels, roughly."""
NOISE_RANGE = (0.004, 80.0)
"""The noise levels that a diffusion prior trains on, for images in [0, 1]. They span a 1,000-step DDPM schedule."""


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


_WIDTHS = (32, 64, 48, 32, 16)


class Generator(nn.Module):
    """Deep Image Prior's untrained network: a coarse random code → an image (1, C, H, W), by upsampling."""

    def __init__(self, channels: int, shape: Shape) -> None:
        super().__init__()
        self.sizes = [tuple(max(2, -(-side // 2**level)) for side in shape) for level in (3, 2, 1)] + [shape]
        self.code_shape = (1, _WIDTHS[0], *self.sizes[0])
        self.layers = nn.ModuleList(
            nn.Sequential(nn.Conv2d(a, b, 3, padding=1), nn.GroupNorm(4, b), nn.LeakyReLU(0.1, inplace=True))
            for a, b in pairwise(_WIDTHS)
        )
        self.tail = nn.Conv2d(_WIDTHS[-1], channels, 1)

    def forward(self, code: Tensor) -> Tensor:
        with fast_precision(code.device):
            for layer, size in zip(self.layers, self.sizes, strict=True):
                code = layer(F.interpolate(code, size, mode="bilinear"))
        return (0.3 + 0.2 * self.tail(code.float())).contiguous()
