"""Random problems from the whole range of every control."""

import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np
from torch import Tensor

from ...core.errors import InputError
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...problems.simulation import simulate
from ...studies.data import ImageSets
from ...tasks import CT, MRI, Deblur, Inpainting, SinglePixel, SuperResolution, Task
from ...tasks.custom import Custom
from ...tasks.sensing import MOST_NOISE
from . import stand_ins

Item = TypeVar("Item")
KINDS: dict[str, tuple[type[Task], float]] = {
    "mri": (MRI, 3),
    "coils": (MRI, 2),
    "ct": (CT, 3),
    "deblur": (Deblur, 3.5),
    "super-resolution": (SuperResolution, 2),
    "inpainting": (Inpainting, 3),
    "single-pixel": (SinglePixel, 3),
    "own": (Custom, 2),
    "k-space": (MRI, 1),
}
"""Each kind's task, and its share of the draws. `k-space` is MRI as a scanner would save it."""
_UNFAMILIAR = 0.06
"""The share of images from another family, since visitors bring those too."""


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
        elif name != "name":
            settings[name] = one_of(kind.choices(name), rng)
    return kind(**settings | fixed)


def draw_noise(rng: np.random.Generator) -> float:
    return round(_between(0, MOST_NOISE, rng), 4)


def draw_experiment(name: str, rng: np.random.Generator) -> Experiment:
    """Most have the usual size and S. One in ten has the default task, and one in five a mask or kernel as a user's."""
    kind, chance = KINDS[name][0], rng.random()
    size = kind.default_size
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
    if name not in ("own", "k-space") and rng.random() < (0.4 if kind is SinglePixel else 0.15):
        settings["s_design"] = one_of([each for each in task.designs if each not in ("complement", "learned")], rng)
        settings["p_ratio"] = None if rng.random() < 0.6 else round(_between(0.02, 0.5, rng), 3)
    return Experiment(task, **settings)


def _draw_image(family: str, sets: ImageSets, rng: np.random.Generator) -> Tensor:
    family = one_of(list(sets.paths), rng) if rng.random() < _UNFAMILIAR and family != "single-pixel" else family
    image = one_of(sets.all_to_tune_on(family), rng)
    return image.flip(-1) if rng.random() < 0.5 else image


def draw_problem(sets: ImageSets, rng: np.random.Generator) -> Problem:
    """On an image that is kept for tuning. Settings that do not go together are drawn again."""
    names = [name for name, (kind, _) in KINDS.items() if kind.family in sets.paths]
    shares = np.array([KINDS[name][1] for name in names])
    name = names[rng.choice(len(names), p=shares / shares.sum())]
    pose = {"own": stand_ins.photo, "k-space": stand_ins.k_space}.get(name)
    while True:
        image = _draw_image(KINDS[name][0].family, sets, rng)
        try:
            experiment = draw_experiment(name, rng)
            problem = simulate(experiment, image) if pose is None else pose(experiment, image, int(rng.integers(2**20)))
        except InputError:
            continue
        if problem.S.rows:
            return problem
