"""`python -m benchmarks.convolution`: the shipped denoiser with each float32 convolution that PyTorch offers.

The figures are CPU time on one thread, beside PyTorch's usual convolution. Only Winograd's by matrix products ships.
"""

import argparse
import functools
import os
import time
from collections.abc import Callable
from unittest import mock

import torch
from torch import Tensor, nn

from npn_demo.checkpoints import store
from npn_demo.core.device import keep_freed_memory
from npn_demo.networks import unet

from .pairs import HEADER, Pair

_SAME = [1, 1], [1, 1], [1, 1], 1
"""Padding, stride, dilation and groups."""


def _direct(block: unet._Block, x: Tensor) -> Tensor:
    return x + block.second(block.first(x).relu_())


@functools.cache
def _packed(layer: nn.Conv2d, shape: torch.Size) -> Tensor:
    return torch.ops.mkldnn._reorder_convolution_weight(layer.weight, *_SAME, shape)


def _fused(block: unet._Block, x: Tensor) -> Tensor:
    convolve = torch.ops.mkldnn._convolution_pointwise
    hidden = convolve(x, _packed(block.first, x.shape), None, *_SAME, "relu", [], "")
    return convolve.binary(hidden, x, _packed(block.second, x.shape), None, *_SAME, "add", 1.0, None, [], None)


def _nnpack(block: unet._Block, x: Tensor) -> Tensor:
    def convolve(layer: nn.Conv2d, v: Tensor) -> Tensor:
        return torch._nnpack_spatial_convolution(v.contiguous(), layer.weight.contiguous(), None, [1, 1])

    return x + convolve(block.second, convolve(block.first, x).relu_())


@torch.no_grad()
def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    rounds, os.environ["NPN_PRECISION"] = parser.parse_args().rounds, "float32"
    torch.set_num_threads(1)
    keep_freed_memory()
    denoiser = store.shipped("denoiser").network(torch.device("cpu"))
    ways: dict[str, Callable[[unet._Block, Tensor], Tensor]] = {"Winograd by matrix products": unet._Block.forward}
    if torch.backends.mkldnn.is_available():
        ways["oneDNN, packed once and fused"] = _fused
    if torch._nnpack_available():
        ways["NNPACK"] = _nnpack

    def denoised(way: Callable[[unet._Block, Tensor], Tensor], x: Tensor) -> Tensor:
        with mock.patch.object(unet._Block, "forward", way):
            return denoiser(x, torch.tensor(0.02))

    def milliseconds(way: Callable[[unet._Block, Tensor], Tensor], x: Tensor) -> float:
        began = time.process_time()
        denoised(way, x)
        return 1000 * (time.process_time() - began) / len(x)

    print(HEADER)
    for x in (torch.rand(count, 1, 128, 128) for count in (2, 8)):
        for name, way in ways.items():
            title = f"{name}, {len(x)} images; differs by {(denoised(way, x) - denoised(_direct, x)).abs().max():.0e}"
            ours, theirs = (functools.partial(milliseconds, each, x) for each in (way, _direct))
            print(Pair(title, ours, theirs).row(rounds), flush=True)


if __name__ == "__main__":
    main()
