"""Run a request to train from start to end, and `npn.train`."""

import contextlib
import dataclasses
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from ..checkpoints import CHECKPOINT_FILE, Checkpoint
from ..core import Output
from ..core.errors import InputError, unknown
from ..core.files import AnyPath
from ..core.processes import joined
from ..io.folders import Images
from ..problems.experiment import Experiment
from .comparison import Comparison, compare, start_as_result
from .loop import Trainer
from .request import Plan, Request, plan


class Outcome(NamedTuple):
    """What a training leaves. Under `torchrun`, only the first process has a `comparison`."""

    checkpoint: Checkpoint
    trainer: Trainer
    comparison: Comparison | None


def run(request: Request, out: Path | None, watch: Callable[[Plan, Trainer], object] | None = None) -> Outcome:
    """Plan a request, train, and compare the result with its starting weights.

    Args:
        request: What to train. With `resume`, it continues the checkpoint at `out`.
        out: The file for the best weights so far. It is locked until the end, so a second training to it is refused.
        watch: Iterates over the trainer, in order to show progress. With it, a G from scratch is compared too.
    """
    if request.resume and out is None:
        raise InputError("resume goes on from the checkpoint at out, so give out too.")
    with joined() as group, contextlib.ExitStack() as stack:
        output = None

        def lock() -> None:
            nonlocal output
            output = None if out is None else stack.enter_context(Output(out, CHECKPOINT_FILE))

        group.from_leader(lock)
        planned = plan(dataclasses.replace(request, start=out) if request.resume else request)
        trainer = Trainer(
            planned.recipe, planned.train, planned.val, output, planned.start, planned.resume, group, request.workers
        )
        if watch is None:
            deque(trainer, maxlen=0)
        else:
            watch(planned, trainer)
        assert trainer.best is not None
        checkpoint, comparison = trainer.best, None
        if group.leads and (watch or planned.start):
            comparison = next(iter(deque(compare(checkpoint, planned), maxlen=1)), None)
        if group.from_leader(lambda: comparison is not None and comparison.keeps_start):
            checkpoint = start_as_result(checkpoint, planned)
            if output is not None:
                output.write(checkpoint.to_bytes())
    return Outcome(checkpoint, trainer, comparison)


def train(
    experiment: Experiment | None,
    images: Images | None = None,
    seconds: float | None = None,
    out: AnyPath | None = None,
    **options: Any,
) -> Checkpoint:
    """Train a G for one H and S, starting from the shipped one. Under `torchrun`, the processes train it together.

    If training makes G worse on the held-out images, the starting weights are returned.

    Args:
        experiment: Its task, design, size, noise and seed fix H and S.
        images: A folder, a zip, files, or tensors (C, H, W) in [0, 1]; or full raw scans. A tenth of the patients or
            files is held out, and chooses the best weights. By default, a built-in set.
        seconds: How long to train. By default, until `steps` are done, or else for the preset's time: about a minute.
        out: A `.safetensors` file, which holds the best weights so far. An earlier checkpoint is kept beside it.
        **options: The flags of `npn-demo train`, such as `steps`, `val`, `rate`, `network` and `resume`. `start` is its
            `--from`: `"shipped"`, a checkpoint, or None to start from scratch.

    Returns:
        A checkpoint, for `weights=`.

    Example:
        >>> experiment = npn.Experiment(npn.Deblur(sigma=1), size=32)
        >>> images = [npn.load_sample(name) for name in ("astronaut", "coffee", "camera")]
        >>> G = npn.train(experiment, images, steps=2)
        >>> npn.reconstruct(experiment, npn.load_sample("cat"), weights=G).npn.psnr[-1] > 25
        True
    """
    known = [field.name for field in dataclasses.fields(Request)]
    for name in options.keys() - known:
        raise unknown("option of train", name, known)
    try:
        file = None if out is None else Path(out)
    except TypeError:
        raise InputError(f"out must be a file's path, not {type(out).__name__}.") from None
    return run(Request(experiment, images, seconds=seconds, **options), file).checkpoint
