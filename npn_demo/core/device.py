"""The device and precision that tensors use, and this process's use of memory and threads."""

import ctypes
import functools
import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext, suppress
from typing import Any, TypeVar

import numpy as np
import torch
from numpy.typing import ArrayLike

from .errors import InputError

Value = TypeVar("Value")
_LACKING = ("mps",)
"""Devices that lack some of PyTorch's operations."""
_BATCH_VALUES = {"cpu": 8 * 128**2, "accelerator": 256 * 128**2}
"""The most unknowns in a batch. On a processor, the denoiser's time for each image stops falling at about six of 128².
The second was chosen by hand, to need about 1 GB, and has not been timed."""


def get_device() -> torch.device:
    """The device that `NPN_DEVICE` names; without it CUDA or MPS when present, else the CPU."""
    name = os.environ.get("NPN_DEVICE", "auto").strip().lower()
    present = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}
    if name in ("", "auto"):
        return torch.device(next((kind for kind, found in present.items() if found), "cpu"))
    try:
        device = torch.device(name)
    except RuntimeError:
        raise InputError(f"Unknown device {name!r}. Use auto, cpu, cuda, cuda:N or mps.") from None
    if not present.get(device.type, True):
        raise InputError(f"This machine has no {device.type} device. Use auto or cpu.")
    return device


def items_at_once(item: torch.Tensor) -> int:
    """How many images like this one, (1, C, H, W), make a batch that suits its device."""
    return max(1, _BATCH_VALUES["cpu" if item.is_cpu else "accelerator"] // item.numel())


def in_batches(items: Sequence[Value], most: int) -> list[Sequence[Value]]:
    """`items` in the fewest runs of at most `most`, of about equal length."""
    count = -(-len(items) // most)
    return [items[len(items) * index // count : len(items) * (index + 1) // count] for index in range(count)]


@functools.cache
def keep_freed_memory() -> None:
    """Stop glibc from returning each iteration's tensors to the system, which must then zero their pages again.

    It keeps up to twice the largest block under 32 MB that it has seen freed. Other allocators are not affected.
    """
    np.empty(31 * 2**20, np.uint8)


def release_freed_memory() -> None:
    """Return freed memory to the system. Only glibc needs to be asked."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


def to_tensor(values: ArrayLike, device: torch.device) -> torch.Tensor:
    """An array as a single-precision tensor on `device`. The cast comes first: MPS has no doubles."""
    array = np.asarray(values)
    return torch.tensor(array.astype(np.complex64 if np.iscomplexobj(array) else np.float32), device=device)


def to_numpy(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().numpy(force=True)


def portably(operation: Callable[..., Value], *arguments: Any, **options: Any) -> Value:
    """Call an operation that MPS lacks, such as QR, `eigh` or `embedding_bag`.

    On MPS it runs on the CPU, and its tensor or tuple of tensors is moved back. Gradients pass through.
    """
    device = next(item.device for item in (*arguments, *options.values()) if isinstance(item, torch.Tensor))
    if device.type not in _LACKING:
        return operation(*arguments, **options)

    def moved(item: Any, device: torch.device | str = "cpu") -> Any:
        return item.to(device) if isinstance(item, torch.Tensor) else item

    result: Any = operation(*map(moved, arguments), **{name: moved(item) for name, item in options.items()})
    rebuild: Any = type(result)
    return rebuild([moved(item, device) for item in result]) if isinstance(result, tuple) else moved(result, device)


def normal_like(like: torch.Tensor, rng: np.random.Generator) -> torch.Tensor:
    """Standard normal draws. They come from NumPy so that one seed gives the same draws on every device."""
    return to_tensor(rng.standard_normal(tuple(like.shape), dtype=np.float32), like.device)


@functools.cache
def _has_bfloat16(kind: str) -> bool:
    if kind == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    return kind == "cpu" and getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()


def uses_bfloat16(device: torch.device) -> bool:
    """Whether networks run in bfloat16: where the hardware has it, unless `NPN_PRECISION` is `float32`."""
    return os.environ.get("NPN_PRECISION") != "float32" and _has_bfloat16(device.type)


def fast_precision(device: torch.device) -> AbstractContextManager[Any]:
    """A context in which networks run in bfloat16, if `uses_bfloat16`."""
    return torch.autocast(device.type, dtype=torch.bfloat16) if uses_bfloat16(device) else nullcontext()


_helper = ThreadPoolExecutor(1, "npn-half")
_here = threading.local()


def use_halves(wanted: bool) -> None:
    """Let `in_halves` use a second thread, for the calling thread's networks.

    It helps when other programs take cores now and then. PyTorch's own threads spin while they wait for each other at
    every operation, whereas these two wait once, and sleep.
    """
    _here.wanted = wanted


def in_halves(network: Callable[..., torch.Tensor], *batches: torch.Tensor) -> torch.Tensor:
    """`network(*batches)`, with half of the batch on a second thread. The network must treat items independently."""
    if not getattr(_here, "wanted", False) or len(batches[0]) < 2 or not batches[0].is_cpu or torch.is_grad_enabled():
        return network(*batches)
    ours, theirs = zip(*(batch.chunk(2) for batch in batches), strict=True)
    other = _helper.submit(_second_half, torch.get_num_threads(), network, *theirs)
    return torch.cat([network(*ours), other.result()])


@torch.no_grad()
def _second_half(threads: int, network: Callable[..., torch.Tensor], *batches: torch.Tensor) -> torch.Tensor:
    if torch.get_num_threads() != threads:
        torch.set_num_threads(threads)
    return network(*batches)
