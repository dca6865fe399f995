"""The paper's two kinds of f. Each sees the linear estimate once, and never the measurements again."""

from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.device import fast_precision
from ..operators import LinearMap, Operator


def _pair(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU(), nn.Conv2d(outputs, outputs, 3, padding=1), nn.ReLU()
    )


def _silent(inputs: int) -> nn.Conv2d:
    """A last layer that starts at zero, so that training starts from the linear estimate."""
    layer = nn.Conv2d(inputs, 1, 3, padding=1, bias=False)
    nn.init.zeros_(layer.weight)
    return layer


class PaperUNet(nn.Module):
    """Pairs of convolutions, max pooling down and nearest neighbours up. The paper's widths are 128 to 1,024."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        self.encoders = nn.ModuleList(_pair(a, b) for a, b in pairwise([1, *widths]))
        self.decoders = nn.ModuleList(_pair(a + b, b) for a, b in pairwise(widths[::-1]))
        self.tail = _silent(widths[0])

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        x = back(y)
        with fast_precision(x.device):
            levels: list[Tensor] = []
            for encode in self.encoders:
                levels.append(encode(F.max_pool2d(levels[-1], 2, ceil_mode=True) if levels else x))
            features = levels.pop()
            for decode, skip in zip(self.decoders, reversed(levels), strict=True):
                features = decode(torch.cat([F.interpolate(features, skip.shape[-2:]), skip], dim=1))
            return x + self.tail(features)


class ConvNeXtStyle(nn.Module):
    """Residual blocks at full resolution, with a cosine code of position. The paper has five of width 128."""

    def __init__(self, width: int, blocks: int) -> None:
        super().__init__()
        self.head = nn.Conv2d(9, width, 3, padding=1)
        self.blocks = nn.ModuleList(_pair(width, width) for _ in range(blocks))
        self.tail = _silent(width)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        x = back(y)
        rows, columns = (torch.linspace(0, torch.pi, side, device=x.device) for side in x.shape[-2:])
        code = [0.1 * torch.cos(k * axis).expand_as(x) for k in (1, 2, 4, 8) for axis in (rows[:, None], columns)]
        with fast_precision(x.device):
            features = self.head(torch.cat([x, *code], dim=1))
            for block in self.blocks:
                features = features + block(features)
            return x + self.tail(features)
