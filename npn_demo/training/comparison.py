"""A trained G beside the shipped one and its own starting weights, on whole held-out images.

The trainer picks its best weights by the loss on a few random crops, which can fall while whole images get worse. So
this comparison has the last word: a G that scores below its starting weights is replaced by them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..checkpoints import Checkpoint, Recipe
from ..core.errors import InputError
from ..core.metrics import psnr
from ..problems.experiment import Experiment
from ..problems.posing import pose, simulate
from ..problems.problem import Problem
from .datasets import TrainingImage
from .raw import RawSlice
from .request import Plan

_MAX_IMAGES = 16
"""Chosen by hand, so that the comparison is short beside a minute of training."""
_TIE_DB = 0.1
"""Two scores that are closer than this can look the same in the verdict's one decimal."""


@dataclass(frozen=True)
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
