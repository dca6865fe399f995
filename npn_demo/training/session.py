"""From what the user asks for to a trained checkpoint. Python and the command line both come here."""

import tempfile
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..checkpoints.checkpoint import Checkpoint, is_checkpoint, load_checkpoint
from ..checkpoints.predictor import shipped_g
from ..checkpoints.recipe import FAMILIES, Recipe, tasks_of
from ..core.errors import InputError, unknown
from ..core.files import AnyPath
from ..core.outputs import check_output
from ..core.process_group import joined
from ..io.given import Images, listed, paths_among
from ..problems.experiment import Experiment, checked
from ..problems.own_weights import check_suits
from ..tasks import Sensing
from . import datasets
from .loop import Trainer
from .pool import Pool
from .presets import UNTIL_TIME_IS_UP, Preset, preset_recipe
from .raw.reading import from_raw_files
from .resuming import check_same, experiment_to_resume

_OF_RECIPE = ("batch", "rate", "seed", "retone", "lambda1", "lambda2")
_OF_ARCHITECTURE = ("widths", "stages", "unets", "channels")


@dataclass(frozen=True)
class Options:
    """`train`'s further keywords. `docs/training.md` describes each under its flag."""

    start: Checkpoint | AnyPath | None = "shipped"
    val: Images | None = None
    steps: int | None = None
    preset: str = "minute"
    network: str | None = None
    role: str = "g"
    family: str | None = None
    resume: bool = False
    raw: bool | None = None
    credit: str = ""
    widths: tuple[float, ...] | None = None
    stages: int | None = None
    unets: int | None = None
    channels: int | None = None
    batch: int | None = None
    rate: float | None = None
    seed: int | None = None
    retone: float | None = None
    lambda1: float | None = None
    lambda2: float | None = None
    follow: Callable[[Trainer], object] = lambda trainer: deque(trainer, maxlen=0)
    """Steps through the training, and may show its progress."""

    def given(self, *names: str) -> dict[str, Any]:
        return {name: value for name in names if (value := getattr(self, name)) is not None}


def train(
    experiment: Experiment | None,
    images: Images | None = None,
    seconds: float | None = 60,
    out: AnyPath | None = None,
    **options: Any,
) -> Checkpoint:
    """Train a G for one H and S, starting from the shipped one. Under `torchrun`, the processes train it together.

    Args:
        experiment: Its task, design, size, noise and seed fix H and S.
        images: A folder, a zip, files, or tensors (C, H, W) in [0, 1]; or full raw scans. A tenth is held out, and
            chooses the best weights. By default, a built-in set.
        seconds: How long to train.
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
    for name in options.keys() - Options.__dataclass_fields__.keys():
        raise unknown("option of train", name, Options.__dataclass_fields__)
    chosen = Options(**options)
    if chosen.family is not None and chosen.family not in FAMILIES:
        raise unknown("family", chosen.family, FAMILIES)
    if out is None and chosen.resume:
        raise InputError("resume goes on from the checkpoint at out, so give out too.")
    if experiment is not None or not (chosen.family or chosen.resume):
        experiment = checked(experiment)
    with joined() as group, tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch) / "g.safetensors" if out is None else _as_path(out)
        check_output(file, "a checkpoint", is_checkpoint)
        recipe, start, training, validation = _prepared(experiment, images, seconds, file, chosen)
        trainer = Trainer(recipe, training, validation, file, start, chosen.resume, group)
        chosen.follow(trainer)
    assert trainer.best is not None
    return trainer.best


def _as_path(out: AnyPath) -> Path:
    try:
        return Path(out)
    except TypeError:
        raise InputError(f"out must be a file's path, not {type(out).__name__}.") from None


def _prepared(
    experiment: Experiment | None, images: Images | None, seconds: float | None, out: Path, options: Options
) -> tuple[Recipe, Checkpoint | None, Pool, Pool]:
    changes = options.given(*_OF_RECIPE)
    if options.steps is not None or seconds is not None:
        changes |= {"steps": UNTIL_TIME_IS_UP if options.steps is None else options.steps, "seconds": seconds}
    start, sensing = load_checkpoint(out) if options.resume else None, None
    stated = experiment
    if start is not None:
        family, experiment = start.header.recipe.family, experiment_to_resume(start.header.recipe, stated)
    elif options.family is not None or experiment is None:
        family = options.family or ""
    else:
        family, sensing = experiment.task.networks, experiment.sensing()
    # What to keep of a raw scan. Its noise is estimated unless the experiment states it.
    experiment = experiment or Experiment(tasks_of(family)[0]())
    pool = datasets.built_in(family) if images is None else _pool(images, family, experiment, options)
    if start is not None:
        asked = options.given("family", "network", *_OF_ARCHITECTURE) | (
            {} if options.role == "g" else options.given("role")
        )
        check_same(start.header.recipe, stated, datasets.purpose(pool, family, experiment)[1], asked)
        recipe = start.header.recipe.replace(**changes, command=None)
    else:
        family, sensing = datasets.purpose(pool, family, sensing)
        start = _start(options, family, sensing)
        if options.steps is not None or (seconds or 0) > 60:  # the one-minute preset's small batch suits only its time
            changes.setdefault("batch", Preset.batch)
        recipe = preset_recipe(family, sensing, options.preset, options.network, start, options.role)
        recipe = recipe.replace(architecture=recipe.architecture.replace(**options.given(*_OF_ARCHITECTURE)), **changes)
    datasets.check_suits(pool, recipe)
    if options.val is None:
        return recipe, start, *pool.split(recipe.seed)
    return recipe, start, pool, _pool(options.val, family, experiment, options)


def _start(options: Options, family: str, sensing: Sensing | None) -> Checkpoint | None:
    origin, shipped = options.start, shipped_g(family)
    if origin is None or (origin == "shipped" and options.network not in (None, shipped.kind)):
        return None
    start = origin if isinstance(origin, Checkpoint) else shipped if origin == "shipped" else load_checkpoint(origin)
    if sensing is not None:
        check_suits(start, sensing)
    return start


def _pool(images: Images, family: str, experiment: Experiment, options: Options) -> Pool:
    paths, scans = paths_among(images), None
    if options.raw is not False and len(paths) == len(listed(images)) and experiment.task.real_data.kind != "array":
        scans = from_raw_files(paths, experiment, bool(options.raw), options.credit)
    return scans or datasets.from_files(images, family, options.credit)
