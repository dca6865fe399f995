"""From the Train tab's choices to a training job, within the host's policy."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core.errors import InputError
from ...problems.experiment import Experiment
from ...training import datasets
from ...training.pool import Pool
from ...training.presets import PRESETS, UNTIL_TIME_IS_UP, preset_recipe
from ...training.raw.examples import is_raw
from ...training.raw.reading import from_raw_files
from ...weights import store
from ...weights.checkpoint import Header, load_checkpoint
from ...weights.recipe import Recipe, tasks_of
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
    raw: bool = False
    """Whether the files are measurements even if they do not say so."""


def _pool(choices: Choices, family: str, experiment: Experiment, policy: Policy) -> Pool:
    sources: list[Any]
    if choices.data == "upload":
        if not (sources := choices.files or []):
            raise InputError("Add some images or a zip first, or choose the built-in set.")
    elif choices.data == "folder":
        if policy.public:
            raise InputError("A public server does not read its own folders. Upload the images instead.")
        if not (folder := choices.folder.strip().strip('"')):
            raise InputError("Type the folder's path, or choose the built-in set.")
        sources = [Path(folder).expanduser()]
    else:
        return _built_in(family)
    scans = from_raw_files(sources, experiment, choices.raw, limit=policy.upload_bytes)
    return scans or datasets.from_files(sources, family, balanced=choices.data == "folder")


def _fresh(choices: Choices, experiment: Experiment, pool: Pool, policy: Policy) -> tuple[Recipe, Path | None]:
    family, sensing = datasets.purpose(pool, experiment.task.networks, experiment)
    start = store.path_of(f"g-{family}") if choices.start == "shipped" else None
    recipe = preset_recipe(family, sensing, choices.preset, choices.network, load_checkpoint(start) if start else None)
    seconds = min(recipe.seconds or policy.training_seconds, policy.training_seconds)
    return recipe.replace(seconds=seconds, lambda1=choices.lambda1, lambda2=choices.lambda2), start


def _resumed(choices: Choices, header: Header, pool: Pool, policy: Policy) -> Recipe:
    """Goes on to the end of its schedule; one that had ended gets the chosen preset's time on top."""
    recipe = header.recipe
    if recipe.sensing is None and not is_raw(pool):
        raise InputError(
            "This G serves many settings, and the page trains for one. Choose the raw scans that it was trained on, "
            "or resume it with npn-demo train --resume."
        )
    left = (recipe.seconds or 0) - header.elapsed
    more = min(left if left > 2 else PRESETS[choices.preset].seconds, policy.training_seconds)
    batch = min(recipe.batch, 2) if policy.public else recipe.batch
    return recipe.replace(steps=UNTIL_TIME_IS_UP, seconds=header.elapsed + more, batch=batch)


def plan(choices: Choices, resume: bool, visitor: Visitor, policy: Policy) -> tuple[Work, Pool, Pool]:
    """The job, and the pools that it trains and validates on."""
    experiment, _ = read_ask({"settings": choices.asked.get("settings")}, visitor)
    start: Path | None
    if resume:
        header = open_g(start := own_file(visitor), policy).header
        if experiment.task.family != (task := tasks_of(header.recipe.family)[0]).family:
            experiment = Experiment(task())
        pool = _pool(choices, header.recipe.family, experiment, policy)
        recipe = _resumed(choices, header, pool, policy)
    else:
        pool = _pool(choices, experiment.task.networks, experiment, policy)
        recipe, start = _fresh(choices, experiment, pool, policy)
    check_size(recipe, policy)
    datasets.check_suits(pool, recipe)
    train, val = pool.split(recipe.seed)
    out = visitor.new_path("training", "training.safetensors")
    return Work(training_steps, (recipe, train, val, out, start, resume), shared=False), train, val
