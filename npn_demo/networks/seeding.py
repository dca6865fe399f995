"""Fresh networks whose weights depend on a seed alone."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import nn

Network = TypeVar("Network", bound=nn.Module)


def seeded(make: Callable[[], Network], seed: int) -> Network:
    """`make()`, with PyTorch's usual initial weights drawn again from `seed`.

    PyTorch draws them from one generator for the whole process, which other visitors' runs would disturb.
    """
    network, rng = make(), np.random.default_rng(seed)
    with torch.no_grad():
        for layer in network.modules():
            if isinstance(layer, nn.Conv2d | nn.ConvTranspose2d | nn.Linear) and layer.weight.any():
                bound = 1 / math.sqrt(layer.weight[0].numel())
                for parameter in layer.parameters():
                    parameter.copy_(parameter.new_tensor(rng.uniform(-bound, bound, tuple(parameter.shape))))
    return network
