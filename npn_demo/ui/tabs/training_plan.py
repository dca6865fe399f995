"""From the Train tab's choices to a training job, within the host's policy."""

import functools
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ...checkpoints import store
from ...checkpoints.checkpoint import Header, is_checkpoint, load_checkpoint
from ...checkpoints.recipe import Recipe
from ...core.errors import InputError
from ...core.outputs import check_output
from ...problems.experiment import Experiment
from ...training import datasets
from ...training.pool import Pool, digest_of
from ...training.presets import PRESETS, UNTIL_TIME_IS_UP, preset_recipe
from ...training.raw.examples import is_raw
from ...training.raw.reading import from_raw_files
from ...training.resuming import experiment_to_resume
from ..figures.training import training_steps
from ..inputs import read_request
from ..serving import Policy, Service, Snapshot, Visitor, Work, check_step, training_cost
from ..serving.shelves import Shelf
from .own_g import check_size, in_words, open_g, own_file, purpose_of, tasks_served, title_of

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


class Plan(NamedTuple):
    work: Work
    out: Path
    val: Pool
    first_step: int
    about: Snapshot
    """Its `title`, `notes` on it, and the files that were `skipped`."""


def _data_name(choices: Choices) -> str:
    if choices.data == "folder":
        return Path(choices.folder.strip().strip('"')).expanduser().resolve().name
    if choices.data == "upload" and choices.files:
        return Path(choices.files[0]).stem[:28] + f" and {len(choices.files) - 1} more" * (len(choices.files) > 1)
    return "built-in images"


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
    scans = (
        None
        if experiment.task.real_data.kind == "array"
        else from_raw_files(sources, experiment, choices.raw, limit=policy.upload_bytes)
    )
    return scans or datasets.from_files(sources, family, balanced=choices.data == "folder")


def _fresh(choices: Choices, experiment: Experiment, pool: Pool, longest: float) -> tuple[Recipe, Path | None]:
    family, sensing = datasets.purpose(pool, experiment.task.networks, experiment)
    start = store.path_of(f"g-{family}") if choices.start == "shipped" else None
    network, weights = (None, load_checkpoint(start)) if start else (choices.network, None)
    recipe = preset_recipe(family, sensing, choices.preset, network, weights)
    seconds = min(recipe.seconds or longest, longest)
    return recipe.replace(seconds=seconds, lambda1=choices.lambda1, lambda2=choices.lambda2), start


def _resumed(choices: Choices, header: Header, pool: Pool, policy: Policy, longest: float) -> Recipe:
    """Goes on to the end of its schedule; one that had ended gets the chosen preset's time on top."""
    recipe = header.recipe
    if recipe.sensing is None and not is_raw(pool):
        raise InputError(
            "This G serves many settings, and the page trains for one. Choose the raw scans that it was trained on, "
            "or resume it with npn-demo train --resume."
        )
    left = (recipe.seconds or 0) - header.elapsed
    more = min(left if left > 2 else PRESETS[choices.preset].seconds, longest)
    batch = min(recipe.batch, 2) if policy.public else recipe.batch
    return recipe.replace(steps=UNTIL_TIME_IS_UP, seconds=header.elapsed + more, batch=batch)


def _differences(header: Header, asked: Experiment, pool: Pool) -> list[str]:
    """Where the tab's controls are not what this G was trained with."""
    recipe, notes = header.recipe, []
    same_task = asked.task.name in [task.name for task in tasks_served(recipe)]
    if not same_task or (recipe.sensing and not is_raw(pool) and recipe.sensing != asked.sensing()):
        notes.append(f"This G goes on training for {purpose_of(recipe)}, not for Explore's {in_words(asked)}.")
    if header.data_digest not in ("", digest_of(pool)):
        notes.append("It was trained on other data than is chosen now. The checkpoint that it resumes stays as it is.")
    return notes


def plan(choices: Choices, resume: bool, visitor: Visitor, service: Service, shelf: Shelf) -> Plan:
    """Each training, a resumed one too, writes a new file."""
    policy, longest = service.policy, service.longest_training
    experiment, _ = read_request({"settings": choices.asked.get("settings")}, visitor)
    start: Path | None
    if resume:
        header = open_g(start := own_file(visitor), policy).header
        recipe, first_step, elapsed = header.recipe, header.step, header.elapsed
        # A G for every mask goes on with Explore's, and one for a single H with its own.
        is_free = recipe.sensing is None and experiment.task.name == tasks_served(recipe)[0].name
        pool = _pool(choices, recipe.family, experiment if is_free else experiment_to_resume(recipe, None), policy)
        recipe, notes = _resumed(choices, header, pool, policy, longest), _differences(header, experiment, pool)
    else:
        pool = _pool(choices, experiment.task.networks, experiment, policy)
        (recipe, start), notes, first_step, elapsed = _fresh(choices, experiment, pool, longest), [], 0, 0.0
    check_size(recipe, policy)
    if recipe.sensing is not None:
        check_step(recipe.sensing, policy)
    datasets.check_suits(pool, recipe)
    train, val = pool.split(recipe.seed)
    out = shelf.new_path(tasks_served(recipe)[0].name, f"on {_data_name(choices)}")
    try:
        check_output(out, "a checkpoint", is_checkpoint)
    except InputError:
        raise InputError(f"Checkpoints cannot be saved in {shelf.folder.name!r}. Set NPN_SAVE_DIR.") from None
    cost = training_cost((recipe.seconds or recipe.steps) - elapsed)
    work = Work(training_steps, (recipe, train, val, out, start, resume), shared=False, known_cost=cost)
    about = {"title": title_of(recipe, out), "notes": notes, "skipped": list(train.skipped[:200])}
    return Plan(work, out, val, first_step, about)
