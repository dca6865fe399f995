"""A trained G beside the shipped one, on held-out data."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from ..checkpoints.checkpoint import Checkpoint
from ..core.errors import InputError
from ..core.metrics import psnr
from ..problems.experiment import Experiment
from ..problems.posing import pose
from ..problems.problem import Problem
from ..problems.simulation import simulate
from .pool import Picture, Pool
from .raw.examples import is_raw
from .raw.slices import RawSlice

_MOST_IMAGES = 6


@dataclass(frozen=True)
class Versus:
    count: int
    psnr: dict[str, float]
    """The mean PSNR of the image that fits y and G(y), for `own` and, if one ships for this S, for `shipped`.

    A dedicated G is trained on Sx alone, so the rest of its own image would be no fair thing to compare.
    """
    images: dict[str, Tensor]
    """The first held-out image's `truth`, and what each network makes of it."""

    @property
    def verdict(self) -> str:
        images = "image" if self.count == 1 else "images"
        start = f"On {self.count} held-out {images}, your G alone gives {self.psnr['own']:.1f} dB"
        if "shipped" not in self.psnr:
            return f"{start}. No G ships for this S."
        lead = self.psnr["own"] - self.psnr["shipped"]
        advice = "Yours is better here." if lead > 0 else "Train for longer, or start from the shipped weights."
        advice = "They are level." if abs(lead) < 0.05 else advice
        return f"{start} and the shipped one {self.psnr['shipped']:.1f} dB. {advice}"


def _problems(picture: Picture, own: Checkpoint) -> Iterator[Problem]:
    """With the user's G and then the shipped one, on one measurement."""
    if isinstance(picture, RawSlice):
        made = picture.measurement()
        yield pose(picture.experiment, made, {"g": own})
        yield pose(picture.experiment, made, {})
        return
    assert own.header.recipe.sensing is not None
    experiment, image = (
        Experiment(**dict(own.header.recipe.sensing)),
        torch.from_numpy(picture.pixels.astype(np.float32)),
    )
    image = image.reshape(-1, *image.shape[-2:])
    yield simulate(experiment, image, own)
    try:
        yield simulate(experiment, image)
    except InputError:
        return  # nothing ships for this learned S


def compare(own: Checkpoint, held_out: Pool) -> Iterator[Versus]:
    """The standing after each image. There is none for a network that is no G, or that has no H of its own."""
    recipe = own.header.recipe
    if recipe.role != "g" or not (recipe.sensing or is_raw(held_out)):
        return
    scores: dict[str, list[float]] = {}
    images: dict[str, Tensor] = {}
    total = len(held_out.pictures)
    count = min(_MOST_IMAGES, total)
    for done in range(count):
        picture = held_out.pictures[(2 * done + 1) * total // (2 * count)]
        for name, problem in zip(("own", "shipped"), _problems(picture, own), strict=False):
            assert problem.reference is not None
            image = problem.shown(problem.least_squares).clamp(0, 1)
            scores.setdefault(name, []).append(psnr(image, problem.reference).item())
            images = {"truth": problem.reference[0], name: image[0]} | images
        yield Versus(done + 1, {name: float(np.mean(values)) for name, values in scores.items()}, images)
