"""Random problems from the whole range of every control."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator
from torch import Tensor

from ...core.device import get_device
from ...core.errors import InputError, unknown
from ...io.fit import with_longer_side
from ...nullspace import designs_for
from ...operators import as_operator
from ...problems.custom import custom_problem
from ...problems.experiment import Experiment
from ...problems.posing import simulate
from ...problems.problem import Problem
from ...tasks import MOST_NOISE, MRI, Custom, Task, shipped_tasks
from ...training import random_camera
from ..image_sets import ImageSets
from .cameras import UNSEEN

Item = TypeVar("Item")
_UNFAMILIAR = 0.04
"""The share of images from another family, since users bring those too. Like all shares here, it was chosen by hand."""


def one_of(items: Sequence[Item], rng: Generator) -> Item:
    return items[int(rng.integers(len(items)))]


def _between(low: float, high: float, rng: Generator) -> float:
    """A random value: an end of the range one time in five, and otherwise uniform on a linear or a log scale."""
    if (chance := rng.random()) < 0.2:
        return one_of((low, high), rng)
    if chance < 0.6:
        return rng.uniform(low, high)
    least = low or high / 100
    return math.exp(rng.uniform(math.log(least), math.log(high)))


def draw_task(kind: type[Task], rng: Generator, **fixed: Any) -> Task:
    """A task with each setting drawn between its bounds, or from its choices."""
    settings: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        low, high = kind.bounds(name)
        if low is not None and high is not None:
            settings[name] = round(_between(low, high, rng), None if field.annotation is int else 3)
        elif name != "name" and (choices := kind.choices(name)):
            settings[name] = one_of(choices, rng)
    return kind(**settings | fixed)


def draw_noise(rng: Generator) -> float:
    return round(_between(0, MOST_NOISE, rng), 4)


@dataclass(frozen=True)
class Kind:
    """A kind of problem, and its share of the draws."""

    task: type[Task]
    draw: Callable[[Generator, int], Task]
    """(generator, the image's side) → a task."""
    share: float = 1.0
    stand_in: Callable[[Experiment, Tensor, int], Problem] | None = None
    """What makes the problem, if it is not a simulation."""


def _any_task(kind: type[Task], rng: Generator, size: int) -> Task:
    """One in ten is the default, and one in five is drawn as for training, which has masks and kernels like users'."""
    if (chance := rng.random()) < 0.3:
        return kind() if chance < 0.1 else kind.draw(rng, size)
    return draw_task(kind, rng, **({"coils": 1} if "coils" in kind.model_fields else {}))


def _with_coils(rng: Generator, size: int) -> Task:
    return draw_task(MRI, rng, coils=round(_between(2, 16, rng)))


def kinds_of_problem(sets: ImageSets, task: str | None = None) -> list[Kind]:
    """The kinds for which there are images, of every task or of one."""
    kinds = [Kind(each, partial(_any_task, each)) for each in shipped_tasks()]
    kinds.append(Kind(MRI, _with_coils, 0.6))
    kinds.append(Kind(Custom, Custom.draw, 0.4, _by_a_camera))
    kinds = [kind for kind in kinds if kind.task.family in sets.paths]
    if task is not None and task not in (names := dict.fromkeys(kind.task().name for kind in kinds)):
        raise unknown("task for these images", task, names)
    return [kind for kind in kinds if task in (None, kind.task().name)]


def draw_experiment(kind: Kind, rng: Generator) -> Experiment:
    """A random experiment. Most have the usual size, and the complement as S."""
    size, is_simulated = kind.task.sizes.default, kind.stand_in is None
    if is_simulated and rng.random() < 0.12:
        size = one_of([side for side in (32, 48, 64, 96, 192, 256) if side <= kind.task.sizes.largest], rng)
    task = kind.draw(rng, size)
    settings: dict[str, Any] = {"size": size, "seed": int(rng.integers(2**31)), "s_design": "complement"}
    if is_simulated and task.trained_for.noise > MOST_NOISE and rng.random() < 0.06:
        settings["snr"] = round(rng.uniform(3, 12), 1)  # the paper's 5 dB lies beyond the noise control
    else:
        settings["noise"] = 0.01 if rng.random() < 0.12 else draw_noise(rng)
    small = [design for design in designs_for(task) if design not in ("complement", "learned")]
    if is_simulated and small and rng.random() < 0.08:
        settings["s_design"] = one_of(small, rng)
        settings["p_ratio"] = None if rng.random() < 0.6 else round(_between(0.02, 0.5, rng), 3)
    return Experiment(task, **settings)


def _draw_image(task: type[Task], sets: ImageSets, rng: Generator) -> Tensor:
    family = one_of(list(sets.paths), rng) if rng.random() < _UNFAMILIAR else task.family
    image = one_of(sets.all_to_tune_on(family), rng)
    return image.flip(-1) if rng.random() < 0.5 else image


def _simulated(experiment: Experiment, image: Tensor, rng: Generator) -> Problem:
    """A simulation. Without a GPU, photos and some scans get a quarter of their pixels, for speed."""
    task, side = experiment.task, experiment.side
    if get_device().type == "cpu" and side >= 128 and (task.photographic or side > 128 or rng.random() < 0.25):
        image = _patch(image, side) if task.photographic else image
        experiment = experiment.replace(size=side // 2)
    return simulate(experiment, image)


def draw_problem(kinds: Sequence[Kind], sets: ImageSets, rng: Generator) -> Problem:
    """A random problem, on an image that is kept for tuning. Settings that do not go together are drawn again."""
    shares = np.array([kind.share for kind in kinds])
    kind = kinds[rng.choice(len(kinds), p=shares / shares.sum())]
    while True:
        image = _draw_image(kind.task, sets, rng)
        try:
            experiment = draw_experiment(kind, rng)
            if kind.stand_in is None:
                problem = _simulated(experiment, image, rng)
            else:
                problem = kind.stand_in(experiment, image, int(rng.integers(2**20)))
        except InputError:
            continue
        if problem.S.rows:
            return problem


def _patch(image: Tensor, size: int) -> Tensor:
    """The middle of a photo at its working scale. A quarter of the pixels has the same statistics, and is quicker."""
    fitted = with_longer_side(image, size)
    top, left = (max(0, side // 2 - size // 4) for side in fitted.shape[1:])
    return fitted[:, top : top + size // 2, left : left + size // 2]


def _by_a_camera(experiment: Experiment, image: Tensor, number: int) -> Problem:
    """A problem that stands in for a user's own operator. Half are of kinds that G never saw, and half are grey."""
    x = _patch(image, experiment.side)[None]
    x = x.mean(1, keepdim=True) if number % 2 else x
    kind = UNSEEN[number % len(UNSEEN)] if number // 2 % 2 else random_camera
    H = as_operator(kind(x, np.random.default_rng([number, 11])), x)
    return custom_problem(H, truth=x, noise=experiment.noise * H.scale)
