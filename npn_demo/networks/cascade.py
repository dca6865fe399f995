"""A shallow f, with G(y) = S·f(y, H): U-Nets that take turns with the measurements."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..operators import LinearMap, Operator
from .planes import level_plane
from .unet import UNet


class Cascade(nn.Module):
    """x ← back(y); then for each stage r ← back(y − Hx), x ← x + a·r, x ← x + UNet([x, r, back(y), noise]).

    H enters only through those products, so one set of weights serves every mask. `centre` is the grey level
    that counts as no signal: 0 for scans and 0.5 for photos. With two `channels`, images are complex.
    """

    def __init__(self, widths: Sequence[int], stages: int, centre: float, channels: int = 1) -> None:
        super().__init__()
        self.centre = centre
        self.unets = nn.ModuleList(UNet(3 * channels + 1, widths, channels) for _ in range(stages))
        self.steps = nn.Parameter(torch.full((stages,), 0.7))

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float | Tensor) -> Tensor:
        """Measurements (B, …) → images (B, channels, H, W)."""
        x = first = back(y)
        level = level_plane(4 * noise, x[:, :1])
        memory = None
        for unet, step in zip(self.unets, self.steps, strict=True):
            residual = back(y - H.A(x))
            x = x + step * residual
            parts = (x - self.centre, 4 * residual, 2 * (x - first))
            # Imaginary parts come last, so that a grey network's weights are a corner of a complex one's.
            views = torch.cat([*(part[:, :1] for part in parts), level, *(part[:, 1:] for part in parts)], dim=1)
            update, memory = unet.with_memory(views, memory)  # type: ignore[operator]
            x = x + 0.25 * update
        return x
