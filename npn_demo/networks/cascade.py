"""The shipped f, with G(y) = S·f(y, H): U-Nets that take turns with the measurements."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..operators import LinearMap, Operator
from .unet import UNet


class Cascade(nn.Module):
    """x ← back(y); then for each stage r ← back(y − Hx), x ← x + a·r, x ← x + UNet([x, r, back(y), noise]).

    H enters only through those products, so one set of weights serves every mask. `centre` is the grey level
    that counts as no signal: 0 for scans and 0.5 for photos.
    """

    def __init__(self, widths: Sequence[int], stages: int, centre: float) -> None:
        super().__init__()
        self.centre = centre
        self.unets = nn.ModuleList(UNet(4, widths) for _ in range(stages))
        self.steps = nn.Parameter(torch.full((stages,), 0.7))

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        """Grey measurements (B, …) → images (B, 1, H, W)."""
        x = first = back(y)
        level = torch.full_like(x, 4 * noise)
        memory = None
        for unet, step in zip(self.unets, self.steps, strict=True):
            residual = back(y - H.A(x))
            x = x + step * residual
            views = torch.cat([x - self.centre, 4 * residual, 2 * (x - first), level], dim=1)
            update, memory = unet.with_memory(views, memory)  # type: ignore[operator]
            x = x + 0.25 * update
        return x
