"""The trained parts of unrolled FISTA."""

from collections.abc import Sequence

import torch
from torch import Tensor, nn

from .unet import UNet


class Stages(nn.Module):
    """A step size and a U-Net, in the denoiser's place, for each iteration."""

    def __init__(self, widths: Sequence[int], stages: int, centre: float) -> None:
        super().__init__()
        self.centre = centre
        self.unets = nn.ModuleList(UNet(2, widths) for _ in range(stages))
        self.steps = nn.Parameter(torch.ones(stages))

    def forward(self, x: Tensor, stage: int, noise: float) -> Tensor:
        return x + 0.25 * self.unets[stage](torch.cat([x - self.centre, torch.full_like(x, 4 * noise)], dim=1))
