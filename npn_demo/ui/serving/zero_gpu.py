"""Runs long jobs on the GPU of a ZeroGPU Space.

Such a Space lends a GPU to a forked process for one call, out of the visitor's daily allowance. So the server itself
uses the processor, and each long job reserves only the time that it needs.
"""

import contextvars
import html
import logging
import math
import os
import re
import sys
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from ...core import import_spaces
from ...core.errors import InputError
from .scheduler import NOTICE, Snapshot, Steps, result_of
from .work import GPU, LONGEST_RESERVATION, Work

_log = logging.getLogger(__name__)
_WORTH_A_GPU_SECONDS = 10
"""Shorter jobs stay on the processor. Chosen by hand, just above the 8 seconds that are allowed for a GPU's start."""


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


def _on_the_gpu(items: Generator[Snapshot | str, None, None]) -> Steps:
    """Pass on what the fork yields. It is awaited in a thread, so that the queue for a GPU blocks no other job."""
    thread, context = ThreadPoolExecutor(1, "npn-gpu"), contextvars.copy_context()
    try:
        while item := (yield from result_of(thread.submit(context.run, lambda: next(items, None)))):
            if isinstance(item, str):
                raise InputError(item)
            yield item
    finally:
        thread.submit(context.run, items.close)
        thread.shutdown(wait=False)


def declare_gpu() -> GPU | None:
    """On ZeroGPU, the app's one GPU function. Call it before the server starts: a Space that has none is stopped."""
    if (spaces := import_spaces()) is None:
        return None
    borrow = spaces.GPU(duration=lambda seconds, *_: seconds)(_in_the_fork)

    def steps(work: Work) -> Steps:
        """Run `work` on a GPU, or on the processor if it is short or ZeroGPU refuses."""
        if work.cost.processor >= _WORTH_A_GPU_SECONDS:
            try:
                seconds = math.ceil(min(work.cost.gpu, LONGEST_RESERVATION))
                yield from _on_the_gpu(borrow(seconds, work.function, work.arguments))
                return
            except InputError:
                raise
            except Exception as error:
                reason = html.unescape(re.sub("<[^>]*>", "", str(getattr(error, "message", error)))).strip(" .")
                _log.warning("No GPU: %s", reason)
                yield {NOTICE: f"This runs on the processor, which is slower. ZeroGPU said: {reason}."}
        yield from work.function(*work.arguments)

    return steps
