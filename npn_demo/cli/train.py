"""`npn-demo train`."""

from collections import deque
from pathlib import Path
from typing import Annotated

import typer
from tqdm import tqdm

from ..core.errors import InputError, unknown
from ..core.signals import on_exit_request
from ..networks.kinds import KINDS, ROLES
from ..problems.experiment import Experiment
from ..problems.own_weights import check_suits
from ..tasks.sensing import Sensing
from ..training import datasets, held_out
from ..training.loop import Trainer
from ..training.pool import Pool
from ..training.presets import PRESETS, UNTIL_TIME_IS_UP, Preset, preset_recipe
from ..training.raw.reading import from_raw_files
from ..training.team import joined
from ..weights.checkpoint import load_checkpoint
from ..weights.predictor import shipped_g
from ..weights.recipe import FAMILIES, tasks_of
from .options import Flags, SensingFlags, experiment_from, note, numbers


def train(
    flags: SensingFlags,
    out: Annotated[Path, typer.Option(help="The checkpoint to write.")] = Path("g.safetensors"),
    data: Annotated[
        list[Path] | None, typer.Option(help="Images, or full raw scans: a file, folder or zip. Default: built in.")
    ] = None,
    val: Annotated[list[Path] | None, typer.Option(help="Validation data. Default: a tenth of the files.")] = None,
    credit: Annotated[str, typer.Option(help="Whose data it is, for the model card.")] = "",
    role: Annotated[str, typer.Option(help=", ".join(ROLES))] = "g",
    family: Annotated[str | None, typer.Option(help=f"Train for every H of: {', '.join(FAMILIES)}.")] = None,
    preset: Annotated[str, typer.Option(help=", ".join(PRESETS))] = "minute",
    network: Annotated[str | None, typer.Option(help=f"{', '.join(KINDS)}. Default: the role's first.")] = None,
    widths: Annotated[str | None, typer.Option(help="Channels at each level, with commas between.")] = None,
    stages: Annotated[int | None, typer.Option(help="The steps of a cascade or a deep f, or blocks.")] = None,
    unets: Annotated[int | None, typer.Option(help="How many U-Nets share a deep f's steps.")] = None,
    steps: Annotated[int | None, typer.Option(help="Train for this many steps, not for the preset's time.")] = None,
    seconds: Annotated[float | None, typer.Option(help="Train for this long.")] = None,
    batch: Annotated[int | None, typer.Option(help="Images of 128² a step: 2, or 1 for a minute.")] = None,
    rate: Annotated[float | None, typer.Option(help="The peak learning rate.")] = None,
    training_seed: Annotated[int | None, typer.Option(help="Fixes the first weights and the batches.")] = None,
    retone: Annotated[float | None, typer.Option(help="The share of images given a random tone curve.")] = None,
    lambda1: Annotated[float | None, typer.Option(help="For a learned S: the invertibility weight.")] = None,
    lambda2: Annotated[float | None, typer.Option(help="For a learned S: the orthogonality weight.")] = None,
    origin: Annotated[
        str | None, typer.Option("--from", help="Start from `shipped` weights, or from a checkpoint.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint at --out.")] = False,
    raw: Annotated[
        bool | None,
        typer.Option("--raw/--images", help="Whether --data is k-space or sinograms. Default: as the files say."),
    ] = None,
) -> None:
    """Train a G for one H and S, or with --family a network for all of them. Ctrl-C keeps the best weights.

    Under torchrun, the processes train it together.
    """
    changes = {"batch": batch, "rate": rate, "seed": training_seed, "retone": retone}
    changes |= {"lambda1": lambda1, "lambda2": lambda2}
    changes = {name: value for name, value in changes.items() if value is not None}
    if steps is not None or seconds is not None:
        changes |= {"steps": UNTIL_TIME_IS_UP if steps is None else steps, "seconds": seconds}
    if family is not None and family not in FAMILIES:
        raise unknown("family", family, FAMILIES)
    if family is not None and flags:
        raise InputError("--family trains for every setting, so leave out the task's flags.")
    with joined() as team:
        start = load_checkpoint(out) if resume else None
        if start is not None:
            family, sensing = start.header.recipe.family, start.header.recipe.sensing
        else:
            sensing = None if family else experiment_from(flags).sensing()
            family = family or (sensing.task.networks if sensing else "")
        experiment = _undersampling(flags, family, sensing)
        pool = _pool(data, family, experiment, raw, credit) if data else datasets.built_in(family)
        if start is not None:
            recipe = start.header.recipe.replace(**changes)
        else:
            family, sensing = datasets.purpose(pool, family, sensing)
            start = None if origin is None else shipped_g(family) if origin == "shipped" else load_checkpoint(origin)
            if start is not None and sensing is not None:
                check_suits(start, sensing)
            if "steps" in changes:  # the one-minute preset's small batch suits only its own time
                changes.setdefault("batch", Preset.batch)
            recipe = preset_recipe(family, sensing, preset, network, start, role)
            shape = {"widths": widths and numbers(widths, "--widths"), "stages": stages, "unets": unets}
            shape = {name: value for name, value in shape.items() if value is not None}
            recipe = recipe.replace(architecture=recipe.architecture.replace(**shape), **changes)
        datasets.check_suits(pool, recipe)
        training, validation = (pool, _pool(val, family, experiment, raw)) if val else pool.split(recipe.seed)
        trainer = Trainer(recipe, training, validation, out, start, resume, team)
        with on_exit_request(trainer.stop):
            if team.leads:
                _follow(trainer)
            else:
                deque(trainer, maxlen=0)
    if not team.leads:
        return
    if trainer.done < 1:
        note("Stopped. Add --resume to go on.")
    elif trainer.best is not None:
        for versus in deque(held_out.compare(trainer.best, validation), maxlen=1):
            print(versus.verdict)
    print(f"Wrote {out}")


def _undersampling(flags: Flags, family: str, sensing: Sensing | None) -> Experiment:
    """What to keep of a raw scan. Its noise is estimated unless the flags state it."""
    if flags:
        return experiment_from(flags)
    return Experiment(sensing.task, size=sensing.size) if sensing else Experiment(tasks_of(family)[0]())


def _pool(sources: list[Path], family: str, experiment: Experiment, raw: bool | None, credit: str = "") -> Pool:
    scans = None if raw is False else from_raw_files(sources, experiment, bool(raw), credit)
    return scans or datasets.from_files(sources, family, credit)


def _follow(trainer: Trainer) -> None:
    for text in (*trainer.train.skipped, *trainer.val.skipped):
        note(f"Skipped. {text}")
    print(f"{trainer.recipe.architecture.parameter_count():,} parameters")
    print(f"{len(trainer.train.pictures)} images, and {len(trainer.val.pictures)} held out", flush=True)
    with tqdm(total=1, bar_format="{percentage:3.0f}% |{bar}| {desc}", disable=None, leave=False) as bar:
        for progress in trainer:
            bar.set_description_str(f"step {progress.step}, {progress.seconds_left:.0f} s left", refresh=False)
            bar.update(progress.done - bar.n)
            if (checked := progress.validation) is not None:
                bar.clear()
                print(
                    f"{progress.done:4.0%}  step {progress.step}  loss {progress.loss:.3f}  "
                    f"validation {checked.loss:.3f}  relative error {checked.relative_error:.3f}  "
                    f"{progress.seconds_left:.0f} s left",
                    flush=True,
                )
