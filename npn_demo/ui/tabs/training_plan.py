"""From the Train tab's choices to a training job, within the host's policy."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...checkpoint import load_checkpoint
from ...errors import InputError
from ...recipe import Recipe
from ...training import datasets
from ...training.pool import Pool
from ...training.presets import PRESETS, UNTIL_TIME_IS_UP, preset_recipe
from ...weights import store
from ..asking import read_ask
from ..figures.training import training_steps
from ..serving.hosting import Policy
from ..serving.service import Work
from ..serving.visitors import Visitor
from .checkpoints import check_size, open_g, own_file

_built_in = functools.lru_cache(maxsize=2)(datasets.built_in)


@dataclass(frozen=True)
class Choices:
    asked: dict[str, Any]
    network: str
    preset: str
    start: str
    data: str
    files: list[str] | None
    folder: str
    lambda1: float
    lambda2: float


def _pool(choices: Choices, family: str, policy: Policy) -> Pool:
    if choices.data == "upload":
        if not choices.files:
            raise InputError("Add some images or a zip first, or choose the built-in set.")
        return datasets.from_files(choices.files, family, balanced=False)
    if choices.data == "folder":
        if policy.public:
            raise InputError("A public server does not read its own folders. Upload the images instead.")
        if not (folder := choices.folder.strip().strip('"')):
            raise InputError("Type the folder's path, or choose the built-in set.")
        return datasets.from_files([Path(folder).expanduser()], family)
    return _built_in(family)


def _fresh(choices: Choices, visitor: Visitor, policy: Policy) -> tuple[Recipe, Path | None]:
    experiment, _ = read_ask({"settings": choices.asked.get("settings")}, visitor)
    family = experiment.task.family
    start = store.path_of(f"g-{family}") if choices.start == "shipped" else None
    recipe = preset_recipe(
        family, experiment, choices.preset, choices.network, load_checkpoint(start) if start else None
    )
    seconds = min(recipe.seconds or policy.training_seconds, policy.training_seconds)
    return recipe.replace(seconds=seconds, lambda1=choices.lambda1, lambda2=choices.lambda2), start


def _resumed(choices: Choices, visitor: Visitor, policy: Policy) -> tuple[Recipe, Path | None]:
    """Goes on to the end of its schedule; one that had ended gets the chosen preset's time on top."""
    header = open_g(own_file(visitor), policy).header
    recipe = header.recipe
    if recipe.sensing is None:
        raise InputError(
            "This G serves many settings, and the page trains for one. Resume it with npn-demo train --resume."
        )
    left = (recipe.seconds or 0) - header.elapsed
    more = min(left if left > 2 else PRESETS[choices.preset].seconds, policy.training_seconds)
    batch = min(recipe.batch, 2) if policy.public else recipe.batch
    return recipe.replace(steps=UNTIL_TIME_IS_UP, seconds=header.elapsed + more, batch=batch), own_file(visitor)


def plan(choices: Choices, resume: bool, visitor: Visitor, policy: Policy) -> tuple[Work, Pool]:
    recipe, start = (_resumed if resume else _fresh)(choices, visitor, policy)
    check_size(recipe, policy)
    pool = _pool(choices, recipe.family, policy)
    out = visitor.new_path("training", "training.safetensors")
    return Work(training_steps, (recipe, *pool.split(recipe.seed), out, start, resume), shared=False), pool
