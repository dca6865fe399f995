"""The paper's networks, and those that it compares with. Each makes one pass over the linear estimate `back(y)`.

In the null-space networks that estimate stands for H†y, so P_r x = back(Hx) and P_n x = x − P_r x.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.device import fast_precision
from ..operators import LinearMap, Operator
from .transforms import level_plane
from .unet import UNet

_PIXELS_AT_ONCE = 256
"""Impulses in one batch while S is written out as a matrix. It only bounds the memory."""


def _pair(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, padding=1), nn.ReLU(), nn.Conv2d(outputs, outputs, 3, padding=1), nn.ReLU()
    )


def _zero_layer(inputs: int) -> nn.Conv2d:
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
        self.tail = _zero_layer(widths[0])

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
        self.tail = _zero_layer(width)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        x = back(y)
        rows, columns = (torch.linspace(0, torch.pi, side, device=x.device) for side in x.shape[-2:])
        code = [0.1 * torch.cos(k * axis).expand_as(x) for k in (1, 2, 4, 8) for axis in (rows[:, None], columns)]
        with fast_precision(x.device):
            features = self.head(torch.cat([x, *code], dim=1))
            for block in self.blocks:
                features = features + block(features)
            return x + self.tail(features)


def measured_places(S: Operator) -> Tensor:
    """True at the p places of one grey image's Sx that hold a value."""
    return S.measured(torch.ones_like(S.A(S.probe())))[0] != 0


class Straight(nn.Module):
    """The paper's G for the single-pixel camera, which maps straight to ℝᵖ and so serves one H and one S.

    It is ConvNeXt-style blocks, flattened, and then a dense layer from `pixels` to `outputs`.
    """

    def __init__(self, width: int, blocks: int, pixels: int, outputs: int) -> None:
        super().__init__()
        self.body = ConvNeXtStyle(width, blocks)
        # Flat and scaled up, so that the optimiser moves each weight on its own, and in steps that suit a sum over n.
        self.dense = nn.Parameter(torch.zeros(outputs * pixels))
        self.bias = nn.Parameter(torch.zeros(outputs))
        self.scale = 0.1 / math.sqrt(pixels)

    @torch.no_grad()
    def start_at(self, S: Operator) -> None:
        """Make the dense layer S itself, so that training starts from the linear estimate, as the other networks do."""
        places, weights = measured_places(S), self.dense.view(len(self.bias), -1)
        for pixels in torch.arange(weights.shape[1], device=weights.device).split(_PIXELS_AT_ONCE):
            impulses = F.one_hot(pixels, weights.shape[1]).float().view(-1, 1, *S.shape)
            weights[:, pixels] = S.A(impulses)[:, places].T / self.scale

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        """Grey measurements (B, …) → (B, p)."""
        features = self.body(y, H, back, noise).flatten(1).float()
        return self.scale * F.linear(features, self.dense.view(len(self.bias), -1), self.bias)


def scatter_values(numbers: Tensor, S: Operator) -> Tensor:
    """A straight G's output (B, p), laid out as Sx is."""
    places = measured_places(S)
    return numbers.new_zeros(len(numbers), *places.shape).masked_scatter(places, numbers)


class _Chain(nn.Module):
    """R: U-Nets in a row that return a correction to an image."""

    def __init__(self, widths: Sequence[int], stages: int, centre: float) -> None:
        super().__init__()
        self.centre = centre
        self.unets = nn.ModuleList(UNet(3, widths) for _ in range(stages))

    def forward(self, x: Tensor, noise: float) -> Tensor:
        change, level, memory = torch.zeros_like(x), level_plane(4 * noise, x), None
        for unet in self.unets:
            views = torch.cat([x + change - self.centre, 2 * change, level], dim=1)
            update, memory = unet.with_memory(views, memory)  # type: ignore[operator]
            change = change + 0.25 * update
        return change


class NullSpaceNetwork(nn.Module):
    """DNSN (Schwab and others, 2019): x = H†y + P_n R(H†y)."""

    def __init__(self, widths: Sequence[int], stages: int, centre: float) -> None:
        super().__init__()
        self.null = _Chain(widths, stages, centre)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        x = back(y)
        change = self.null(x, noise)
        return x + change - back(H.A(change))


class Decomposition(nn.Module):
    """DDN (Chen and Davies, 2020): x = H†y + P_r R_r(H†y) + P_n R_n(z).

    In DDN-I z is H†y; in DDN-C, the cascade, it is H†y + P_r R_r(H†y).
    """

    def __init__(self, widths: Sequence[int], stages: int, centre: float, cascade: bool) -> None:
        super().__init__()
        self.cascade = cascade
        self.range, self.null = _Chain(widths, 1, centre), _Chain(widths, max(1, stages - 1), centre)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        x = back(y)
        cleaned = x + back(H.A(self.range(x, noise)))
        change = self.null(cleaned if self.cascade else x, noise)
        return cleaned + change - back(H.A(change))
