"""A training from start to end: `run` and `npn.train`, and the comparison of the new G with the shipped one.

The trainer picks its best weights by the loss on a few random crops, which can fall while whole images get worse. So
the comparison, on whole held-out images, decides: a G that scores below its starting weights is replaced by them.
"""

import contextlib
import dataclasses
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from ..checkpoints import CHECKPOINT_FILE, Checkpoint, Recipe
from ..core import Output
from ..core.errors import InputError, unknown
from ..core.files import AnyPath
from ..core.metrics import psnr
from ..core.processes import joined
from ..io.folders import Images
from ..problems.experiment import Experiment
from ..problems.posing import pose, simulate
from ..problems.problem import Problem
from .datasets import TrainingImage
from .loop import Trainer
from .raw import RawSlice
from .request import Plan, Request, plan

_MAX_IMAGES = 16
"""Chosen by hand, so that the comparison is short beside a minute of training."""
_TIE_DB = 0.1
"""Two scores that are closer than this can look the same in the verdict's one decimal."""


@dataclasses.dataclass(frozen=True)
class Comparison:
    """The scores on the first `count` held-out images."""

    count: int
    psnr: dict[str, float]
    """The mean PSNR of the image that fits y and G(y), for `own` and, where they exist, `shipped` and `start`.

    The network's own image is not scored, because a G for one H and S is trained on Sx alone.
    """
    images: dict[str, Tensor]
    """The first held-out image's `truth`, and each network's reconstruction of it."""
    is_last: bool

    @property
    def keeps_start(self) -> bool:
        """Whether training made G worse, so that the result must be its starting weights."""
        return self.is_last and self.psnr["own"] < self.psnr.get("start", -np.inf)

    @property
    def verdict(self) -> str:
        """The result in a sentence or two."""
        own = self.psnr["own"]
        images = "1 held-out image" if self.count == 1 else f"{self.count} held-out images"
        text = f"On {images}, which it did not train on, your network alone scores {own:.1f} dB"
        if "shipped" in self.psnr:
            text += f" and the shipped one {self.psnr['shipped']:.1f} dB"
        if self.keeps_start:
            return (
                f"{text}. Training did not improve on the starting weights, so the checkpoint holds those. "
                "Train for longer, or on more images."
            )
        if "shipped" not in self.psnr:
            return f"{text}. No shipped network guesses this missing part, so there is none to compare with."
        if abs(lead := own - self.psnr["shipped"]) < _TIE_DB:
            return f"{text}. They are equally good."
        if lead > 0:
            return f"{text}. Yours is better here."
        return f"{text}. Yours is worse. Train for longer, or start from the shipped network."


def compare(trained: Checkpoint, plan: Plan) -> Iterator[Comparison]:
    """Yield the scores after each held-out image. Only a G for one H, or for raw scans, is compared."""
    recipe, held_out, start = plan.recipe, plan.val.images, plan.start
    if recipe.role != "g" or not (recipe.sensing or isinstance(held_out[0], RawSlice)):
        return
    # A denoiser, or a G that has no learned S yet, cannot solve this problem by itself.
    start_is_comparable = start and start.header.recipe.role == "g" and (start.rows is not None or not recipe.learns_s)
    networks = {"own": trained, "shipped": None}
    if start_is_comparable and not plan.starts_from_shipped:
        networks["start"] = start

    count = min(_MAX_IMAGES, len(held_out))
    scores: dict[str, list[float]] = {}
    shown: dict[str, Tensor] = {}
    for index in range(count):
        image = held_out[(2 * index + 1) * len(held_out) // (2 * count)]
        for name, problem in _problems(image, recipe, networks):
            assert problem.reference is not None
            estimate = problem.shown(problem.least_squares).clamp(0, 1)
            scores.setdefault(name, []).append(psnr(estimate, problem.reference).item())
            shown = {"truth": problem.reference[0], name: estimate[0]} | shown
        means = {name: float(np.mean(values)) for name, values in scores.items()}
        if start_is_comparable and plan.starts_from_shipped:
            means["start"] = means["shipped"]
        yield Comparison(index + 1, means, shown, is_last=index + 1 == count)


def _problems(
    image: TrainingImage, recipe: Recipe, networks: dict[str, Checkpoint | None]
) -> Iterator[tuple[str, Problem]]:
    """The same measurement of `image` with each G. None stands for the shipped G."""
    if isinstance(image, RawSlice):
        measurement = image.measurement()
        for name, G in networks.items():
            yield name, pose(image.experiment, measurement, {"g": G} if G else {})
        return
    assert recipe.sensing is not None
    pixels = torch.from_numpy(image.pixels.astype(np.float32)).reshape(-1, *image.pixels.shape[-2:])
    for name, G in networks.items():
        try:
            yield name, simulate(Experiment(**dict(recipe.sensing)), pixels, G or ())
        except InputError:
            if name == "own" or not recipe.learns_s:  # another G's S may have been learned for other settings
                raise


def start_as_result(trained: Checkpoint, plan: Plan) -> Checkpoint:
    """The starting weights under the trained checkpoint's recipe, so that the training can still be resumed."""
    assert plan.start is not None
    before = plan.start.header
    header = trained.header.replace(
        recipe=plan.recipe.replace(architecture=before.recipe.architecture),
        step=before.step if plan.resume else 0,
        elapsed=before.elapsed if plan.resume else 0,
        validation=before.validation if plan.resume else {},
    )
    return Checkpoint(header, plan.start.state, plan.start.rows if plan.recipe.learns_s else None)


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
