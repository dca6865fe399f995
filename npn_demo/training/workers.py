"""The `DataLoader` that draws a training's batches, in worker processes where the machine has cores to spare.

Workers start from a fresh process. A fork of this one could inherit a lock that another of the server's threads holds,
and its open sockets. They do not run the user's script again, so that needs no `if __name__ == "__main__"`.
"""

import contextlib
import functools
import mmap
import multiprocessing
import os
import pickle
import signal
import sys
import tempfile
import threading
from collections.abc import Generator, Iterator
from importlib.machinery import ModuleSpec
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import torch
from torch.utils.data import DataLoader, Dataset

from ..core.errors import InputError
from .batches import Batches, Pieces

MOST_WORKERS = 64
_USUAL_WORKERS = 8
"""Chosen by hand. Each holds its own operators, which for CT come to several hundred megabytes."""
_CORES_FOR_A_WORKER = 8
"""Where the processor trains too. Chosen by hand, since drawing takes a small share of a step there."""


def workers_for(device: torch.device) -> int:
    """How many workers suit this process's share of the machine."""
    if multiprocessing.current_process().daemon:  # as on ZeroGPU, where it may start no process
        return 0
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    cores //= int(os.environ.get("LOCAL_WORLD_SIZE", 1))
    return max(0, min(_USUAL_WORKERS, cores // _CORES_FOR_A_WORKER if device.type == "cpu" else cores - 1))


def load(batches: Batches, steps: range, workers: int) -> Generator[Pieces, None, None]:
    """The pieces of each of these steps, in order. Closing it ends the workers."""
    if workers == 0:
        yield from (batches[step] for step in steps)
        return
    context = multiprocessing.get_context("spawn" if sys.platform == "win32" else "forkserver")
    context.set_forkserver_preload([__name__])
    options: dict[str, Any] = {"num_workers": workers, "multiprocessing_context": context, "sampler": steps}
    # With no generator of its own, a DataLoader would draw from the user's.
    options |= {"batch_size": None, "generator": torch.Generator(), "worker_init_fn": _become_a_worker}
    with tempfile.TemporaryDirectory(prefix="npn-batches-", ignore_cleanup_errors=True) as folder:
        with _main_unnamed():
            answers = iter(DataLoader(_InFile(batches, Path(folder) / "batches"), **options))
        try:
            for answer in map(pickle.loads, answers):
                if isinstance(answer, InputError):
                    raise answer
                yield answer
        finally:
            answers._shutdown_workers()  # type: ignore[attr-defined]


class _InFile(Dataset[bytes]):
    """`Batches` in a file that every worker maps, so that the images are in memory only once more.

    Its answers are pickled. Tensors would travel through /dev/shm, of which a container has only 64 MB.
    """

    def __init__(self, batches: Batches, file: Path) -> None:
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(batches, protocol=5, buffer_callback=arrays.append)
        with file.open("wb") as opened:
            self.file, self.sizes = file, [*(opened.write(array.raw()) for array in arrays), opened.write(rest)]

    @functools.cached_property
    def _batches(self) -> Batches:
        with self.file.open("rb") as opened:
            memory = memoryview(mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_COPY))
        *arrays, rest = (memory[start:stop] for start, stop in pairwise(accumulate(self.sizes, initial=0)))
        return pickle.loads(rest, buffers=arrays)

    def __getitem__(self, step: int) -> bytes:
        try:
            return pickle.dumps(self._batches[step])
        except InputError as error:  # a DataLoader would add a traceback to its message
            return pickle.dumps(error)


def _become_a_worker(number: int) -> None:
    os.environ["NPN_DEVICE"] = "cpu"
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C reaches every process, and the trainer decides when to stop
    threading.Thread(target=_end_with_the_trainer, daemon=True).start()


def _end_with_the_trainer() -> None:
    """Exit if the trainer is killed. PyTorch watches only the direct parent, which is the fork server."""
    if (trainer := multiprocessing.parent_process()) is not None:
        trainer.join()
        os._exit(0)


@contextlib.contextmanager
def _main_unnamed() -> Iterator[None]:
    """Make the main module look like an interactive session, which a new process does not import."""
    main = sys.modules["__main__"]
    before, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before
