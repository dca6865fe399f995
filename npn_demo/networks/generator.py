"""The untrained network of Deep Image Prior."""

from itertools import pairwise

import torch.nn.functional as F
from torch import Tensor, nn

from ..core.device import fast_precision
from ..operators import Shape

_WIDTHS = (32, 64, 48, 32, 16)


class Generator(nn.Module):
    """A coarse random code → an image (1, C, H, W), by upsampling and convolving. It draws smooth things first."""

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
