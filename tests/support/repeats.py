"""Many tests reconstruct the same sample, so a quarter of what the U-Nets are asked they have been asked before.

A frozen U-Net's answer depends on its input alone. Here it is kept, by the input's exact bytes. Any difference between
two runs, such as a leak or an unseeded draw, changes those bytes, and so shows as it would otherwise.
`tests/networks/` runs without this.
"""

import functools
from dataclasses import dataclass, field

import torch

from npn_demo.core.device import uses_bfloat16
from npn_demo.networks import UNet

_LARGEST = 2**17
"""In values. Larger inputs are seldom repeated, and their answers would fill the memory."""
_compute = UNet._whole


@dataclass(frozen=True)
class _Question:
    network: UNet
    in_bfloat16: bool
    contents: tuple
    inputs: list = field(compare=False)


@functools.lru_cache(maxsize=2000)
def _answer(question):
    answer = _compute(question.network, *question.inputs)
    question.inputs.clear()
    return answer


def _remembering(network, x, memory=None):
    inputs = [x] if memory is None else [x, memory]
    is_plain = all(type(each) is torch.Tensor and each.is_cpu for each in inputs)
    if torch.is_grad_enabled() or network.head.weight.requires_grad or not is_plain or x.numel() > _LARGEST:
        return _compute(network, *inputs)
    contents = tuple((each.shape, hash(each.detach().float().numpy().tobytes())) for each in inputs)
    question = _Question(network, uses_bfloat16(x.device), contents, inputs)
    return tuple(each.clone() for each in _answer(question))


def remember_answers(patch):
    patch.setattr(UNet, "_whole", _remembering)
