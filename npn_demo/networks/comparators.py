"""The null-space networks that the paper compares with, built from the same U-Nets as G.

The task's linear inverse stands for H†, so P_r x = back(Hx) and P_n x = x − P_r x.
"""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from ..operators import LinearMap, Operator
from .unet import UNet


class _Chain(nn.Module):
    """R: U-Nets in a row that return a correction to an image."""

    def __init__(self, widths: Sequence[int], stages: int, centre: float) -> None:
        super().__init__()
        self.centre = centre
        self.unets = nn.ModuleList(UNet(3, widths) for _ in range(stages))

    def forward(self, x: Tensor, noise: float) -> Tensor:
        change, level, memory = torch.zeros_like(x), torch.full_like(x, 4 * noise), None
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
