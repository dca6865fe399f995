"""A stand-in for a GPU. It computes on the processor, refuses what a GPU refuses, and counts the work.

Its tensors cannot mix with the processor's or become NumPy arrays, and they take the package's paths for a GPU. It
shows where tensors are and how often the host must wait. It says nothing about time, or about CUDA's own kernels.
This file imports nothing of the package, so that it can count an earlier release too.
"""

import contextlib
from collections import Counter
from collections.abc import Iterator
from typing import Any

import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, return_and_correct_aliasing
from torch.utils._pytree import tree_leaves, tree_map

DEVICE = torch.device("meta:1")
COUNTED = ("operations", "waits", "uploads")
_WAITING = {"_local_scalar_dense", "equal", "nonzero", "masked_select", "_unique2", "_linalg_check_errors"}
"""Operations whose answer, or its size, the host must know before it can go on."""
_INDEXING = {"index", "index_put", "index_put_", "_index_put_impl_"}
_MATERIALISED = {"_conj": torch.conj_physical, "_neg_view": torch.neg}


class OnDevice(Tensor):
    """A tensor that claims to be on `DEVICE`. Its numbers are in `held`."""

    held: Tensor
    is_meta = False
    __torch_function__ = torch._C._disabled_torch_function_impl  # type: ignore[assignment]

    def __new__(cls, held: Tensor) -> "OnDevice":
        layout = held.shape, held.stride(), held.storage_offset()
        made: Any = Tensor._make_wrapper_subclass(cls, *layout, dtype=held.dtype, device=DEVICE)
        made.held = held
        return made

    @classmethod
    def __torch_dispatch__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:  # type: ignore[override]
        return _run(func, args, kwargs or {}, Counter())

    def tolist(self) -> Any:
        return self.cpu().tolist()

    def numpy(self, *, force: bool = False) -> Any:
        if not force:
            raise TypeError("A tensor on the device cannot become a NumPy array. Copy it to the processor first.")
        return self.detach().cpu().numpy()


def _run(func: Any, args: Any, kwargs: dict[str, Any], counts: Counter[str]) -> Any:
    name, target = func.overloadpacket.__name__, kwargs.get("device")
    tensors = [each for each in tree_leaves((args, kwargs)) if isinstance(each, Tensor)]
    here = [isinstance(each, OnDevice) for each in tensors]
    if not any(here) and target != DEVICE:
        return func(*args, **kwargs)
    stays = isinstance(args[0], OnDevice) if name == "copy_" else target in (None, DEVICE)
    from_host = any(each.ndim and not is_here for each, is_here in zip(tensors, here, strict=True))
    if (
        from_host
        and name not in ("_to_copy", "copy_")
        and not (name in _INDEXING and here[0] and here[-1] >= ("put" in name))
    ):
        raise RuntimeError(f"{func} mixes tensors on the device and on the processor.")
    is_masked = name in _INDEXING and any(each.dtype == torch.bool for each in tensors[1:])
    if name in _WAITING or is_masked or not stays:
        counts["waits"] += 1
    elif from_host:
        counts["uploads"] += 1
    elif not func.is_view and "empty" not in name and name != "_unsafe_view":
        counts["operations"] += 1

    def held(value: Any) -> Any:
        is_device = isinstance(value, torch.device) and value == DEVICE
        return value.held if isinstance(value, OnDevice) else torch.device("cpu") if is_device else value

    answer = _MATERIALISED.get(name, func)(*tree_map(held, args), **tree_map(held, kwargs))
    if not stays or answer is None:
        return answer
    moved = tree_map(lambda value: OnDevice(value) if isinstance(value, Tensor) else value, answer)
    return return_and_correct_aliasing(func, args, kwargs, moved) if any(here) else moved


class _Operations(TorchDispatchMode):
    def __init__(self, counts: Counter[str]) -> None:
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return _run(func, args, kwargs or {}, self.counts)


class _Constructors(TorchFunctionMode):
    """PyTorch makes a meta tensor from Python's numbers without reading them. So they go by way of the processor."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        if func is Tensor.new_tensor and isinstance(args[0], OnDevice):
            return torch.tensor(args[1], dtype=kwargs.get("dtype", args[0].dtype)).to(DEVICE)
        if func in (torch.tensor, torch.as_tensor) and kwargs.get("device") == DEVICE:
            return (args[0] if isinstance(args[0], OnDevice) else func(*args, **kwargs | {"device": "cpu"})).to(
                DEVICE, kwargs.get("dtype")
            )
        if func in (Tensor.__getitem__, Tensor.__setitem__) and isinstance(args[0], OnDevice):
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            index = tuple(torch.tensor(part) if type(part).__name__ in ("list", "ndarray") else part for part in index)
            values = (
                each if isinstance(each, Tensor) else torch.tensor(each, dtype=args[0].dtype).to(DEVICE)
                for each in args[2:]
            )
            return func(args[0], index, *values)
        return func(*args, **kwargs)


@contextlib.contextmanager
def stand_in() -> Iterator[Counter[str]]:
    """Within this block `DEVICE` works. It gives the running counts of `operations`, `waits` and `uploads`."""
    counts = Counter[str]()
    with _Constructors(), _Operations(counts):
        yield counts
