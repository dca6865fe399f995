"""A batch in two halves on two threads, for when other programs take cores now and then.

PyTorch's own threads spin while they wait for each other, at every operation. These two meet once, and sleep.
"""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import torch
from torch import Tensor

_helper = ThreadPoolExecutor(1, "npn-half")
_here = threading.local()


def use_halves(wanted: bool) -> None:
    """For the calling thread alone."""
    _here.wanted = wanted


def in_halves(network: Callable[..., Tensor], *batches: Tensor) -> Tensor:
    """`network(*batches)`, where it treats each item of a batch on its own."""
    if not getattr(_here, "wanted", False) or len(batches[0]) < 2 or not batches[0].is_cpu or torch.is_grad_enabled():
        return network(*batches)
    ours, theirs = zip(*(batch.chunk(2) for batch in batches), strict=True)
    other = _helper.submit(_quietly, torch.get_num_threads(), network, *theirs)
    return torch.cat([network(*ours), other.result()])


@torch.no_grad()
def _quietly(threads: int, network: Callable[..., Tensor], *batches: Tensor) -> Tensor:
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)
    return network(*batches)
