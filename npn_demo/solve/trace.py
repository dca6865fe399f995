"""One side of a run, over its iterations."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from ..solvers.base import Knobs
from .diagnostics import Side

CURVES = ("psnr", "ssim", "error", "projection_error", "ratio", "phi", "residual")


@dataclass(eq=False)
class Trace:
    """One side's last image (C, H, W), and its curves with one value an iteration. Unknown curves are empty."""

    settings: Knobs
    image: Tensor = field(default_factory=lambda: torch.empty(0), repr=False)
    psnr: list[float] = field(default_factory=list)
    ssim: list[float] = field(default_factory=list)
    error: list[float] = field(default_factory=list)
    projection_error: list[float] = field(default_factory=list)
    ratio: list[float] = field(default_factory=list)
    phi: list[float] = field(default_factory=list)
    residual: list[float] = field(default_factory=list)

    def add(self, side: Side) -> None:
        self.image = side.image
        for name in CURVES:
            if (value := getattr(side, name)) is not None:
                getattr(self, name).append(value)
