"""Runs long jobs on the GPU of a ZeroGPU Space.

Such a Space lends a GPU to a forked process for one call, out of the visitor's daily allowance. So the server itself
uses the processor, and each long job reserves only the time that it needs.
"""

import contextlib
import contextvars
import html
import logging
import math
import os
import queue
import re
import sys
import threading
from collections.abc import Callable, Generator
from types import ModuleType
from typing import Any

from ...core import import_spaces
from ...core.errors import InputError
from .limits import LONGEST_RESERVATION, Cost
from .scheduler import NOTICE, Snapshot, Steps

_log = logging.getLogger(__name__)
_WORTH_A_GPU_SECONDS = 10
"""Shorter jobs stay on the processor. Chosen by hand, just above the 8 seconds that are allowed for a GPU's start."""
_END = object()


def _in_the_fork(
    seconds: int, function: Callable[..., Steps], arguments: tuple[Any, ...]
) -> Generator[Snapshot | str, None, None]:
    """Run the job on the GPU. An `InputError` is yielded as text, since `spaces` passes on only a class's name."""
    if os.environ["NPN_DEVICE"] != "auto":
        os.environ["NPN_DEVICE"] = "auto"
        _clear_caches()
    try:
        yield from filter(None, function(*arguments))
    except InputError as error:
        yield str(error)


def _clear_caches() -> None:
    """Clear the package's caches, which the fork inherits with their tensors on the processor."""
    for name, module in list(sys.modules.items()):
        if name.startswith("npn_demo."):
            for value in list(vars(module).values()):
                if hasattr(type(value), "cache_clear"):
                    value.cache_clear()


def _without_blocking(source: Generator[Any, None, None]) -> Generator[Any, None, None]:
    """Run `source` in a thread, and yield None while it has nothing, so that waiting for a GPU blocks no other job."""
    items: queue.SimpleQueue[Any] = queue.SimpleQueue()
    unwanted = threading.Event()

    def pump() -> None:
        try:
            with contextlib.closing(source):
                for item in source:
                    if unwanted.is_set():
                        break
                    items.put(item)
            items.put(_END)
        except Exception as error:
            items.put(error)

    threading.Thread(target=contextvars.copy_context().run, args=(pump,), daemon=True).start()
    try:
        while True:
            try:
                item = items.get(timeout=0.02)
            except queue.Empty:
                item = None
            if item is _END:
                return
            if isinstance(item, Exception):
                raise item
            yield item
    finally:
        unwanted.set()


class ZeroGPU:
    """The app's one GPU function. Make it before the server starts: a Space that has declared none is stopped."""

    def __init__(self, spaces: ModuleType) -> None:
        self._borrow = spaces.GPU(duration=lambda seconds, *_: seconds)(_in_the_fork)

    @classmethod
    def if_present(cls) -> "ZeroGPU | None":
        return cls(spaces) if (spaces := import_spaces()) else None

    def steps(self, function: Callable[..., Steps], arguments: tuple[Any, ...], cost: Cost) -> Steps:
        """`function(*arguments)` on a GPU if it is long enough, and on the processor if not, or if ZeroGPU refuses."""
        if cost.processor >= _WORTH_A_GPU_SECONDS:
            try:
                seconds = math.ceil(min(cost.gpu, LONGEST_RESERVATION))
                lent = _without_blocking(self._borrow(seconds, function, arguments))
                with contextlib.closing(lent):
                    for item in lent:
                        if isinstance(item, str):
                            raise InputError(item)
                        yield item
                return
            except InputError:
                raise
            except Exception as error:
                reason = html.unescape(re.sub("<[^>]*>", "", str(getattr(error, "message", error)))).strip(" .")
                _log.warning("No GPU: %s", reason)
                yield {NOTICE: f"This runs on the processor, which is slower. ZeroGPU said: {reason}."}
        yield from function(*arguments)
