"""Random problems from the whole range of every control."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from ...core.device import get_device
from ...core.errors import InputError, unknown
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...problems.simulation import simulate
from ...studies.data import ImageSets
from ...tasks import MRI, TASKS, SinglePixel, Task
from ...tasks.custom import Custom
from ...tasks.sensing import MOST_NOISE
from . import stand_ins

Item = TypeVar("Item")
_SHARES = {"deblur": 3.5, "super-resolution": 2, "coils": 2, "own": 2, "k-space": 1}
"""A kind's share of the draws, where that is not 3."""
_UNFAMILIAR = 0.06
"""The share of images from another family, since visitors bring those too."""


def kinds_of_problem(sets: ImageSets, task: str | None = None) -> dict[str, type[Task]]:
    """Those that have images, of every task or of one. `k-space` is MRI as a scanner would save it."""
    kinds = {name: kind for name, kind in TASKS.items() if not kind.is_own} | {"coils": MRI, "k-space": MRI}
    kinds = {name: kind for name, kind in (kinds | {"own": Custom}).items() if kind.family in sets.paths}
    if task is not None and task not in (tasks := dict.fromkeys(kind().name for kind in kinds.values())):
        raise unknown("task for these images", task, tasks)
    return {name: kind for name, kind in kinds.items() if task in (None, kind().name)}


def one_of(items: Sequence[Item], rng: np.random.Generator) -> Item:
    return items[rng.integers(len(items))]


def _between(low: float, high: float, rng: np.random.Generator) -> float:
    """An end of the range one time in five; otherwise even, on a linear or a logarithmic scale."""
    if (chance := rng.random()) < 0.2:
        return one_of((low, high), rng)
    if chance < 0.6:
        return rng.uniform(low, high)
    least = low or high / 100
    return math.exp(rng.uniform(math.log(least), math.log(high)))


def draw_task(kind: type[Task], rng: np.random.Generator, **fixed: Any) -> Task:
    """A task with each setting drawn between its bounds, or from its choices."""
    settings: dict[str, Any] = {}
    for name, field in kind.model_fields.items():
        low, high = kind.bounds(name)
        if low is not None and high is not None:
            settings[name] = round(_between(low, high, rng), None if field.annotation is int else 3)
        elif name != "name" and (choices := kind.choices(name)):
            settings[name] = one_of(choices, rng)
    return kind(**settings | fixed)


def draw_noise(rng: np.random.Generator) -> float:
    return round(_between(0, MOST_NOISE, rng), 4)


def draw_experiment(name: str, kind: type[Task], rng: np.random.Generator) -> Experiment:
    """Most have the usual size and S. One in ten has the default task, and one in five a mask or kernel as a user's."""
    size, chance = kind.default_size, rng.random()
    if rng.random() < 0.25 and name not in ("own", "k-space"):
        size = one_of([side for side in (32, 48, 64, 96, 192, 256) if side <= kind.largest_size], rng)
    if name == "k-space":
        task: Task = MRI(one_of(("cartesian", "equispaced", "random"), rng), round(_between(2, 8, rng), 1))
    elif name == "coils":
        task = draw_task(MRI, rng, coils=round(_between(2, 16, rng)))
    elif chance < 0.3 or name == "own":
        task = kind() if chance < 0.1 else kind.draw(rng, size)
    else:
        task = draw_task(kind, rng, **({"coils": 1} if kind is MRI else {}))
    settings: dict[str, Any] = {"size": size, "seed": int(rng.integers(2**31)), "s_design": "complement"}
    if name == "mri" and rng.random() < 0.08:
        settings["snr"] = round(rng.uniform(3, 12), 1)  # the paper's 5 dB lies beyond the noise control
    else:
        settings["noise"] = 0.01 if rng.random() < 0.12 else draw_noise(rng)
    small = [each for each in task.designs if each not in ("complement", "learned") and name not in ("own", "k-space")]
    if small and rng.random() < (0.4 if kind is SinglePixel else 0.15):
        settings["s_design"] = one_of(small, rng)
        settings["p_ratio"] = None if rng.random() < 0.6 else round(_between(0.02, 0.5, rng), 3)
    return Experiment(task, **settings)


def _draw_image(family: str, sets: ImageSets, rng: np.random.Generator) -> Tensor:
    family = one_of(list(sets.paths), rng) if rng.random() < _UNFAMILIAR and family != "single-pixel" else family
    image = one_of(sets.all_to_tune_on(family), rng)
    return image.flip(-1) if rng.random() < 0.5 else image


def _posed(name: str, experiment: Experiment, image: Tensor, rng: np.random.Generator) -> Problem:
    """A processor gets a quarter of the pixels: a photo's middle, and for half of the scans a smaller size."""
    if stand_in := {"own": stand_ins.photo, "k-space": stand_ins.k_space}.get(name):
        return stand_in(experiment, image, int(rng.integers(2**20)))
    task, side = experiment.task, experiment.side
    if get_device().type == "cpu" and side >= 128 and (task.photographic or side > 128 or rng.random() < 0.5):
        image = stand_ins.patch(image, side) if task.photographic else image
        experiment = experiment.replace(size=side // 2)
    return simulate(experiment, image)


def draw_problem(kinds: Mapping[str, type[Task]], sets: ImageSets, rng: np.random.Generator) -> Problem:
    """On an image that is kept for tuning. Settings that do not go together are drawn again."""
    shares = np.array([_SHARES.get(name, 3) for name in kinds])
    name = list(kinds)[rng.choice(len(kinds), p=shares / shares.sum())]
    while True:
        image = _draw_image(kinds[name].family, sets, rng)
        try:
            problem = _posed(name, draw_experiment(name, kinds[name], rng), image, rng)
        except InputError:
            continue
        if problem.S.rows:
            return problem
