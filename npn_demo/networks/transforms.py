"""Changes of basis around a network: between an image's channels and the network's, and the square's symmetries.

A complex network takes one complex image for each set of coil maps. A grey one takes the sum and the difference of the
real and imaginary parts: the image is nearly real, so both look like the pictures that the network was trained on.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from ..core import colour
from ..core.device import in_batches, items_at_once
from ..operators import BlockDiagonal, LinearMap, Operator, block_diagonal, upright

_CHROMA_GAIN = 2
"""The colour networks were trained with their two colour differences scaled by this."""


def to_planes(x: Tensor, channels: int) -> Tensor:
    """Complex images (B, 2N, H, W) as a batch for a network of one or two `channels`."""
    pairs = x.reshape(-1, 2, *x.shape[-2:])
    return pairs if channels == 2 else _mixed(pairs).reshape(-1, 1, *x.shape[-2:])


def from_planes(planes: Tensor, width: int) -> Tensor:
    """The inverse of `to_planes`, for images of `width` channels."""
    pairs = planes if planes.shape[1] == 2 else _mixed(planes.reshape(-1, 2, *planes.shape[-2:])) / 2
    return pairs.reshape(-1, width, *planes.shape[-2:])


def _mixed(pairs: Tensor) -> Tensor:
    return torch.stack([pairs[:, 0] + pairs[:, 1], pairs[:, 0] - pairs[:, 1]], dim=1)


def noise_gain(channels: int) -> float:
    """The factor by which `to_planes` multiplies the noise."""
    return math.sqrt(2 / channels)


def level_plane(level: float | Tensor, planes: Tensor) -> Tensor:
    """A noise level as a constant input channel. There is one level, or one for each image behind `planes`."""
    if not isinstance(level, Tensor):
        return torch.full_like(planes, level)
    levels = level.to(planes.dtype).reshape(-1, 1, 1, 1)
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
    """A denoiser of complex images, from one of one or two `channels`."""

    def each_plane(x: Tensor, sigma: Tensor) -> Tensor:
        levels = noise_gain(channels) * sigma.repeat_interleave(x.shape[1] // channels, dim=0)
        return from_planes(denoise(to_planes(x, channels), levels), x.shape[1])

    return each_plane


class _InBasis(Operator):
    """H on transformed images. `view` must be orthogonal; for a multiple of that, `A_adjoint` is off by a constant."""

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


Symmetry = tuple[tuple[int, ...], bool]
"""The axes to flip, and then whether to transpose."""
SYMMETRIES: tuple[Symmetry, ...] = tuple(
    zip([(), (), (-2, -1), (-2, -1), (-1,), (-1,), (-2,), (-2,)], [False, True] * 4, strict=True)
)
"""The square's eight symmetries."""


def _moves(symmetry: Symmetry) -> tuple[LinearMap, LinearMap]:
    """The symmetry as a map of images, and its inverse."""
    axes, swap = symmetry

    def flip(x: Tensor) -> Tensor:
        return x.flip(axes) if axes else x

    return (lambda x: flip(x).mT, lambda x: flip(x.mT)) if swap else (flip, flip)


class SelfEnsemble(nn.Module):
    """The mean of f's answers under each of the `symmetries`, whose errors partly cancel."""

    def __init__(self, f: nn.Module, symmetries: Sequence[Symmetry]) -> None:
        super().__init__()
        self.f, self.symmetries = f, symmetries
        self.takes_any_channels = getattr(f, "takes_any_channels", False)

    def forward(self, y: Tensor, H: Operator, back: LinearMap, noise: float | Tensor) -> Tensor:
        start = back(y)  # once only, since it can cost as much as f
        keeps_shape = H.shape[0] == H.shape[1] or not any(swap for _, swap in self.symmetries)
        batches = in_batches(self.symmetries, items_at_once(start) if keeps_shape else 1)

        def answers(symmetries: Sequence[Symmetry]) -> Sequence[Tensor]:
            """f's answer under each of these symmetries, from one pass."""
            moves, count = [_moves(symmetry) for symmetry in symmetries], len(symmetries)
            views, undos = (block_diagonal(maps) for maps in zip(*moves, strict=True))
            copies, starts = (torch.cat([each] * count) if count > 1 else each for each in (y, start))
            moved = [_InBasis(H, *move) for move in moves]
            levels = torch.cat([noise] * count) if isinstance(noise, Tensor) and noise.numel() > 1 else noise

            def moved_back(values: Tensor) -> Tensor:
                return views(starts if values is copies else block_diagonal([back] * count)(values))

            joined = BlockDiagonal(moved) if count > 1 else moved[0]
            return undos(self.f(copies, joined, moved_back, levels)).chunk(count)

        first, *others = (image for batch in batches for image in answers(batch))
        return sum(others, first) / len(self.symmetries)


def estimate(f: nn.Module, channels: int, y: Tensor, H: Operator, back: LinearMap, noise: float | Tensor) -> Tensor:
    """f(y, H), for a network of `channels` and an image of any number. `back` is the linear reconstruction."""
    noise = noise * (noise_gain(2 if channels == 2 else 1) if H.is_complex else 1)
    maps = upright(H)
    if maps is None and H.img_size[0] > 1 and not getattr(f, "takes_any_channels", False):
        maps = plane_views(channels, H.img_size[0], H.is_complex)
    if maps is None:
        return f(y, H, back, noise)
    view, undo = maps
    return undo(f(y, _InBasis(H, view, undo), lambda values: view(back(values)), noise))
