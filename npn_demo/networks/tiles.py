"""Large images go through a convolutional network in overlapping tiles, so that its features stay small."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import pairwise, product

import torch
from torch import Tensor

from ..core.device import in_halves, release_freed_memory

LARGEST_WHOLE = 768
"""The side of the largest square that is not tiled, chosen by hand to bound memory. A tile's is 2/3 of it at most."""

Progress = Callable[[int, int], None]
"""(tiles done, tiles in all), for one pass of one network."""

_listener: ContextVar[Progress | None] = ContextVar("tile progress", default=None)


@contextmanager
def reporting(progress: Progress) -> Iterator[None]:
    """Call `progress` after each tile, within this block. It may raise, to cancel the work."""
    token = _listener.set(progress)
    try:
        yield
    finally:
        _listener.reset(token)


def in_tiles(
    network: Callable[..., Sequence[Tensor]], inputs: Sequence[Tensor], reach: int, multiple: int
) -> Sequence[Tensor]:
    """`network(*inputs)`, for tensors (B, C, H/k, W/k) of which the first has k = 1.

    An output pixel depends on inputs within `reach` pixels. Tiles overlap by that much, and start at multiples of
    the network's stride, so each gives just what the whole image would and there is no seam to blend.
    """
    count, _, height, width = inputs[0].shape
    if height * width <= LARGEST_WHOLE**2:
        return network(*inputs)
    release_freed_memory()
    overlap = math.ceil(reach / multiple) * multiple
    tiles = list(product(range(count), _spans(height, multiple), _spans(width, multiple)))
    outputs: list[Tensor] = []
    for done, (item, (top, bottom), (left, right)) in enumerate(tiles, 1):
        up, start = max(0, top - overlap), max(0, left - overlap)
        outer = (up, min(height, bottom + overlap), start, min(width, right + overlap))
        parts = network(*(_cut(x[item : item + 1], outer, height // x.shape[2]) for x in inputs))
        strides = [(outer[1] - up) // part.shape[2] for part in parts]
        outputs = outputs or [
            _like(part, count, height // k, width // k) for part, k in zip(parts, strides, strict=True)
        ]
        inner = (top - up, bottom - up, left - start, right - start)
        for output, part, k in zip(outputs, parts, strides, strict=True):
            _cut(output[item : item + 1], (top, bottom, left, right), k).copy_(_cut(part, inner, k))
        if listener := _listener.get():
            listener(done, len(tiles))
    release_freed_memory()
    return outputs


def one_by_one(network: Callable[..., Tensor], shape: Sequence[int], *batches: Tensor) -> Tensor:
    """`network(*batches)`. Images whose `shape` needs tiles go one at a time, to save memory."""
    if math.prod(shape) <= LARGEST_WHOLE**2:
        return in_halves(network, *batches)
    return torch.cat([network(*parts) for parts in zip(*(batch.split(1) for batch in batches), strict=True)])


def _spans(side: int, multiple: int) -> list[tuple[int, int]]:
    count = math.ceil(1.5 * side / LARGEST_WHOLE)
    return list(pairwise([*(side * index // count // multiple * multiple for index in range(count)), side]))


def _cut(x: Tensor, box: tuple[int, int, int, int], stride: int) -> Tensor:
    top, bottom, left, right = (edge // stride for edge in box)
    return x[..., top:bottom, left:right]


def _like(part: Tensor, count: int, height: int, width: int) -> Tensor:
    layout = torch.contiguous_format if part.is_contiguous() else torch.channels_last
    return torch.empty(count, part.shape[1], height, width, dtype=part.dtype, device=part.device, memory_format=layout)
