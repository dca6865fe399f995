"""Images of any channels as a batch of the planes that a network takes.

A complex network takes each set of coil maps' image. A grey one takes the sum and the difference of its real and
imaginary parts: the image is nearly real, so both look like the pictures that the network knows.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ..core import colour
from ..operators import LinearMap, Operator

_CHROMA_GAIN = 2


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


def level_plane(level: float | Tensor, planes: Tensor) -> Tensor:
    """One level for all of `planes`, or one for each image that they come from, in their shape."""
    levels = torch.as_tensor(level, dtype=planes.dtype, device=planes.device).reshape(-1, 1, 1, 1)
    return levels.repeat_interleave(len(planes) // len(levels), dim=0).expand_as(planes)


def plane_views(channels: int, width: int, is_complex: bool) -> tuple[LinearMap, LinearMap]:
    """From images of `width` channels to the input of a network of `channels`, and back. Both maps are linear."""
    if is_complex and channels == 2:
        return partial(to_planes, channels=2), partial(from_planes, width=width)
    if channels == width == 3:
        return partial(colour.to_opponent, gain=_CHROMA_GAIN), partial(colour.from_opponent, gain=_CHROMA_GAIN)

    def view(x: Tensor) -> Tensor:
        grey = to_planes(x, 1) if is_complex else x.flatten(0, 1)[:, None]
        return nn.functional.pad(grey, (0, 0, 0, 0, 0, channels - 1)) if channels > 1 else grey

    def undo(planes: Tensor) -> Tensor:
        return from_planes(planes[:, :1], width) if is_complex else planes[:, 0].unflatten(0, (-1, width))

    return view, undo


def denoise_complex(denoise: Callable[[Tensor, Tensor], Tensor], channels: int) -> Callable[[Tensor, Tensor], Tensor]:
    def each_plane(x: Tensor, sigma: Tensor) -> Tensor:
        levels = noise_gain(channels) * sigma.repeat_interleave(x.shape[1] // channels, dim=0)
        return from_planes(denoise(to_planes(x, channels), levels), x.shape[1])

    return each_plane


class _After(Operator):
    """H on viewed images. A view is orthogonal, or a multiple of that, for which `A_adjoint` is off by a constant."""

    def __init__(self, H: Operator, view: LinearMap, undo: LinearMap) -> None:
        super().__init__(H.shape, H.rows, H.device)
        self.H, self.view, self.undo, self.is_complex = H, view, undo, H.is_complex
        self.inner_iterations = H.inner_iterations

    def A(self, x: Tensor, **kwargs: Any) -> Tensor:
        return self.H.A(self.undo(x))

    def A_adjoint(self, y: Tensor, **kwargs: Any) -> Tensor:
        return self.view(self.H.A_adjoint(y))

    def weigh(self, residual: Tensor) -> Tensor:
        return self.H.weigh(residual)

    def normal(self, x: Tensor) -> Tensor:
        return self.view(self.H.normal(self.undo(x)))

    def shifted_inverse(self, b: Tensor, rho: Tensor) -> Tensor | None:
        exact = self.H.shifted_inverse(self.undo(b), rho)
        return None if exact is None else self.view(exact)


class Viewed(nn.Module):
    """f, shown every image through `view`. `undo` is its inverse."""

    def __init__(self, f: nn.Module, view: LinearMap, undo: LinearMap) -> None:
        super().__init__()
        self.f, self.view, self.undo = f, view, undo
        self.takes_any_channels = getattr(f, "takes_any_channels", False)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        return self.undo(self.f(y, _After(H, self.view, self.undo), lambda values: self.view(back(values)), noise))


Turn = tuple[tuple[int, ...], bool]
"""The axes to flip, and then whether to transpose."""
TURNS: tuple[Turn, ...] = tuple(
    zip([(), (), (-2, -1), (-2, -1), (-1,), (-1,), (-2,), (-2,)], [False, True] * 4, strict=True)
)
"""The square's eight symmetries."""


def turned(f: nn.Module, turn: Turn) -> nn.Module:
    axes, swap = turn
    if not axes and not swap:
        return f
    return Viewed(f, lambda x: x.flip(axes).mT if swap else x.flip(axes), lambda x: (x.mT if swap else x).flip(axes))


class Averaged(nn.Module):
    """The mean of f's answers for the image in each of these `turns`, whose errors partly cancel."""

    def __init__(self, f: nn.Module, turns: Sequence[Turn]) -> None:
        super().__init__()
        self.views = [turned(f, turn) for turn in turns]
        self.takes_any_channels = getattr(f, "takes_any_channels", False)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float) -> Tensor:
        start = back(y)  # it can cost as much as f does

        def known(values: Tensor) -> Tensor:
            return start if values is y else back(values)

        first, *others = (view(y, H, known, noise) for view in self.views)
        return sum(others, first) / len(self.views)


def estimate(f: nn.Module, channels: int, y: Tensor, H: Operator, back: LinearMap, noise: float | Tensor) -> Tensor:
    """f(y, H), for a network of `channels` and an image of any."""
    noise = noise * (noise_gain(2 if channels == 2 else 1) if H.is_complex else 1)
    if (turns := H.upright()) is not None:
        return Viewed(f, *turns)(y, H, back, noise)
    if H.img_size[0] > 1 and not getattr(f, "takes_any_channels", False):
        f = Viewed(f, *plane_views(channels, H.img_size[0], H.is_complex))
    return f(y, H, back, noise)
