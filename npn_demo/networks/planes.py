"""Complex images (B, 2·sets, H, W) as a batch of the planes that a network takes.

A complex network takes each set of coil maps' image. A grey one takes the sum and the difference of its real and
imaginary parts: the image is nearly real, so both look like the pictures that the network knows.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ..operators import LinearMap, Operator


def to_planes(x: Tensor, channels: int) -> Tensor:
    pairs = x.reshape(-1, 2, *x.shape[-2:])
    return pairs if channels == 2 else _mixed(pairs).reshape(-1, 1, *x.shape[-2:])


def from_planes(planes: Tensor, width: int) -> Tensor:
    """The inverse of `to_planes`, for images of `width` channels."""
    pairs = planes if planes.shape[1] == 2 else _mixed(planes.reshape(-1, 2, *planes.shape[-2:])) / 2
    return pairs.reshape(-1, width, *planes.shape[-2:])


def _mixed(pairs: Tensor) -> Tensor:
    return torch.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], dim=1)


def noise_gain(channels: int) -> float:
    return math.sqrt(2 / channels)


def denoise_complex(denoise: Callable[[Tensor, Tensor], Tensor], channels: int) -> Callable[[Tensor, Tensor], Tensor]:
    def each_plane(x: Tensor, sigma: Tensor) -> Tensor:
        levels = noise_gain(channels) * sigma.repeat_interleave(x.shape[1] // channels, dim=0)
        return from_planes(denoise(to_planes(x, channels), levels), x.shape[1])

    return each_plane


class _After(Operator):
    def __init__(self, first: LinearMap, H: Operator) -> None:
        super().__init__(H.shape, H.rows, H.home)
        self.first, self.H = first, H

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.H.A(self.first(x))


class Viewed(nn.Module):
    """f, shown every image through `view`. `undo` is its inverse."""

    def __init__(self, f: nn.Module, view: LinearMap, undo: LinearMap) -> None:
        super().__init__()
        self.f, self.view, self.undo = f, view, undo

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        return self.undo(self.f(y, _After(self.undo, H), lambda values: self.view(back(values)), noise))


class BothWays(nn.Module):
    """The mean of f's answers for the image and for its transpose, whose errors partly cancel."""

    def __init__(self, f: nn.Module) -> None:
        super().__init__()
        self.plain, self.transposed = f, Viewed(f, lambda x: x.mT, lambda x: x.mT)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        return (self.plain(y, H, back, noise) + self.transposed(y, H, back, noise)) / 2


def estimate(f: nn.Module, channels: int, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
    """f(y, H), for a real or a complex image."""
    if H.is_complex:
        f = Viewed(f, partial(to_planes, channels=channels), partial(from_planes, width=H.img_size[0]))
        noise *= noise_gain(channels)
    elif (turns := H.upright()) is not None:
        f = Viewed(f, *turns)
    return f(y, H, back, noise)
