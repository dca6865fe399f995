"""This process among others: the group that `torchrun` starts to train or restore, and requests to exit."""

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import torch
from torch import Tensor, distributed, nn
from torch.nn.parallel import DistributedDataParallel

from .device import get_device
from .errors import InputError

Value = TypeVar("Value")


class _EveryParameter(nn.Module):
    """A loss that depends on every parameter. Otherwise the other processes would wait for a missing gradient."""

    def __init__(self, loss: nn.Module) -> None:
        super().__init__()
        self.loss = loss

    def forward(self, *arguments: object) -> Tensor:
        return self.loss(*arguments) + 0 * sum(parameter.sum() for parameter in self.parameters())


@dataclass(frozen=True)
class ProcessGroup:
    """This process's rank among `size` processes. The default is a process on its own."""

    rank: int = 0
    size: int = 1

    @property
    def leads(self) -> bool:
        """Whether this is the leader, the one process that writes and prints."""
        return self.rank == 0

    def shared(self, loss: nn.Module) -> nn.Module:
        """`loss`, with its gradients averaged over the group."""
        return loss if self.size == 1 else DistributedDataParallel(_EveryParameter(loss))

    def mean(self, values: Sequence[float]) -> list[float]:
        """Each value's mean over the group, so that all processes make the same decision."""
        if self.size == 1:
            return list(values)
        total = torch.tensor(values, dtype=torch.float32, device=get_device())
        distributed.all_reduce(total)
        return (total / self.size).tolist()

    def from_leader(self, work: Callable[[], Value]) -> Value:
        """The leader alone does `work`. Every process gets its answer, or its `InputError`."""
        if self.size == 1:
            return work()
        outcome: list[Any] = [None]
        if self.leads:
            try:
                outcome = [work()]
            except InputError as error:
                outcome = [error]
        distributed.broadcast_object_list(outcome)
        if isinstance(outcome[0], InputError):
            raise outcome[0]
        return cast(Value, outcome[0])

    def to_leader(self, values: list[Value]) -> list[Value]:
        """Every process's `values` in the leader, and none in the others."""
        if self.size == 1:
            return values
        lists: list[Any] = [[]] * self.size
        distributed.gather_object(values, lists if self.leads else None)
        return [value for each in lists for value in each]


@contextlib.contextmanager
def joined() -> Iterator[ProcessGroup]:
    """Join the group that `torchrun` describes in the environment. Each process takes its own GPU, if any."""
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "RANK" not in os.environ:
        yield ProcessGroup()
        return
    on_cuda, local = get_device().type == "cuda", int(os.environ.get("LOCAL_RANK", 0))
    if on_cuda:
        if local >= (count := torch.cuda.device_count()):
            raise InputError(f"This machine has {count} GPUs. Set --nproc-per-node to {count} or less.")
        torch.cuda.set_device(local)
    os.environ["NPN_DEVICE"] = f"cuda:{local}" if on_cuda else "cpu"  # MPS cannot be shared
    distributed.init_process_group("nccl" if on_cuda and distributed.is_nccl_available() else "gloo")
    try:
        yield ProcessGroup(distributed.get_rank(), distributed.get_world_size())
    finally:
        distributed.destroy_process_group()


@contextlib.contextmanager
def on_exit_request(act: Callable[[], object]) -> Iterator[None]:
    """Call `act` at the first Ctrl-C or SIGTERM. A second Ctrl-C interrupts as usual.

    A second SIGTERM does nothing, since launchers pass on the one that their whole group has received.
    """
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = {number: signal.getsignal(number) or signal.SIG_DFL for number in (signal.SIGINT, signal.SIGTERM)}

    def handle(*_: object) -> None:
        signal.signal(signal.SIGINT, before[signal.SIGINT])
        signal.signal(signal.SIGTERM, signal.SIG_IGN)
        act()

    for number in before:
        signal.signal(number, handle)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
