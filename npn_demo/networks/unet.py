"""The small residual U-Net that the denoiser, G and the diffusion prior are built from."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from ..core.device import fast_precision, uses_bfloat16
from . import winograd
from .tiles import in_tiles


def _conv(inputs: int, outputs: int) -> nn.Conv2d:
    return nn.Conv2d(inputs, outputs, 3, padding=1, bias=False)


class _Block(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.first, self.second = _conv(width, width), _conv(width, width)
        self.quick = winograd.Convolution(), winograd.Convolution()

    def forward(self, x: Tensor) -> Tensor:
        if not winograd.suits(x):
            return self.second(self.first(x).relu_()).add_(x)
        (first, second), pixels = self.quick, x.permute(0, 2, 3, 1).contiguous()
        return second(first(pixels, self.first.weight), self.second.weight, plus=pixels).permute(0, 3, 1, 2)


class UNet(nn.Module):
    """(B, inputs, H, W) → (B, outputs, H, W) for any H and W, working at half resolution and below.

    It has no biases, so scaling the input scales the output: dim images are treated like bright ones.
    """

    def __init__(self, inputs: int, widths: Sequence[int], outputs: int = 1, exact: bool = True) -> None:
        """`exact` keeps the first layer in float32: bfloat16 rounds pixels by 0.0005, as much as faint noise."""
        super().__init__()
        self.exact = exact
        self.head = _conv(4 * inputs, widths[0])
        self.encoders = nn.ModuleList(_Block(width) for width in widths[:-1])
        self.downs = nn.ModuleList(nn.Conv2d(a, b, 2, stride=2, bias=False) for a, b in pairwise(widths))
        self.middle = _Block(widths[-1])
        self.ups = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, stride=2, bias=False) for a, b in pairwise(widths))
        self.decoders = nn.ModuleList(_Block(width) for width in widths[:-1])
        self.tail = _conv(widths[0], 4 * outputs)
        nn.init.zeros_(self.tail.weight)
        self.multiple = 2 ** len(widths)
        # Each 3×3 convolution sees one cell further, and the cells double at each level.
        self.reach = 7 * self.multiple - 4

    def forward(self, x: Tensor) -> Tensor:
        (output,) = in_tiles(lambda tile: self._whole(tile)[:1], [self._padded(x)], self.reach, self.multiple)
        return output[..., : x.shape[-2], : x.shape[-1]]

    def with_memory(self, x: Tensor, memory: Tensor | None) -> tuple[Tensor, Tensor]:
        """The output and the last features, which the next U-Net of a cascade takes as `memory`."""
        inputs = [self._padded(x)] if memory is None else [self._padded(x), memory]
        output, features = in_tiles(self._whole, inputs, self.reach, self.multiple)
        return output[..., : x.shape[-2], : x.shape[-1]], features

    def deepened(self, state: Mapping[str, Tensor], prefix: str) -> Mapping[str, Tensor]:
        """The weights of a U-Net with fewer levels, under `prefix` in `state`, renamed to fit this one.

        Its middle block becomes an encoder, and the new levels below start with zero output.
        """
        level = sum(name.startswith(f"{prefix}downs.") for name in state)
        if f"{prefix}head.weight" not in state or level == len(self.downs):
            return state
        own, silent = self.state_dict(), (f"ups.{level}.weight", f"decoders.{level}.second.weight")
        moved = {name.replace(f"{prefix}middle.", f"{prefix}encoders.{level}."): item for name, item in state.items()}
        return moved | {prefix + name: torch.zeros_like(own[name]) for name in silent}

    def _padded(self, x: Tensor) -> Tensor:
        rows, columns = (-side % self.multiple for side in x.shape[-2:])
        return F.pad(x, (0, columns, 0, rows), mode="replicate") if rows or columns else x

    def _whole(self, x: Tensor, memory: Tensor | None = None) -> tuple[Tensor, Tensor]:
        with nullcontext() if self.exact else fast_precision(x.device):
            features = self.head(F.pixel_unshuffle(x, 2).contiguous(memory_format=torch.channels_last))
        with fast_precision(x.device):
            if uses_bfloat16(x.device):
                features = features.bfloat16()
            if memory is not None:
                features = features + memory
            skips = []
            for encode, down in zip(self.encoders, self.downs, strict=True):
                skips.append(encode(features))
                features = down(skips[-1])
            features = self.middle(features)
            for level in reversed(range(len(skips))):
                features = self.decoders[level](self.ups[level](features).add_(skips[level]))
            output = self.tail(features)
        return F.pixel_shuffle(output.to(x.dtype), 2), features
