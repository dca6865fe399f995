"""The paper's G for the single-pixel camera, which maps straight to ℝᵖ and never forms S·f."""

import math

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..operators import LinearMap, Operator
from .plain import ConvNeXtStyle

_PIXELS_AT_ONCE = 256


def measured_places(S: Operator) -> Tensor:
    """True at the p places of one grey image's Sx that hold a value."""
    return S.measured(torch.ones_like(S.A(S.probe())))[0] != 0


class Straight(nn.Module):
    """ConvNeXt-style blocks, flattened, then a dense layer from `pixels` to `outputs`. So it knows one H and one S."""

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


def as_values(numbers: Tensor, S: Operator) -> Tensor:
    """(B, p), laid out as Sx is."""
    places = measured_places(S)
    return numbers.new_zeros(len(numbers), *places.shape).masked_scatter(places, numbers)
