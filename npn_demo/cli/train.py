"""`npn-demo train`: turns its flags into a request, and prints the progress."""

from collections import deque
from pathlib import Path
from typing import Annotated

import typer
from tqdm import tqdm

from ..checkpoints import FAMILIES, load_checkpoint, tasks_of
from ..core.errors import InputError
from ..core.processes import on_exit_request
from ..networks import KINDS, ROLES
from ..training import PRESETS, Plan, Request, Trainer, run
from .console import note, warn
from .options import SensingFlags, experiment_from, numbers


def train(
    flags: SensingFlags,
    out: Annotated[Path, typer.Option(help="The checkpoint to write.")] = Path("g.safetensors"),
    data: Annotated[
        list[Path] | None, typer.Option(help="Images, or full raw scans: a file, folder or zip. Default: built in.")
    ] = None,
    val: Annotated[list[Path] | None, typer.Option(help="Validation data. Default: a tenth of the patients.")] = None,
    credit: Annotated[str, typer.Option(help="Whose data it is, for the model card.")] = "",
    role: Annotated[str, typer.Option(help=", ".join(ROLES))] = "g",
    family: Annotated[str | None, typer.Option(help=f"Train for every H of: {', '.join(FAMILIES)}.")] = None,
    preset: Annotated[str, typer.Option(help=", ".join(PRESETS))] = "minute",
    network: Annotated[str | None, typer.Option(help=f"{', '.join(KINDS)}. Default: the shipped G's.")] = None,
    widths: Annotated[str | None, typer.Option(help="Channels at each level, with commas between.")] = None,
    stages: Annotated[int | None, typer.Option(help="The steps of a cascade or a deep f, or blocks.")] = None,
    unets: Annotated[int | None, typer.Option(help="How many U-Nets share a deep f's steps.")] = None,
    channels: Annotated[int | None, typer.Option(help="3 for a denoiser that takes colour whole.")] = None,
    steps: Annotated[int | None, typer.Option(help="Train for this many steps, not for the preset's time.")] = None,
    seconds: Annotated[float | None, typer.Option(help="Train for this long.")] = None,
    batch: Annotated[int | None, typer.Option(help="Images of 128² a step. Default: as suits the device.")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes that draw examples. Default: by the cores.")] = None,
    rate: Annotated[float | None, typer.Option(help="The peak learning rate.")] = None,
    training_seed: Annotated[int | None, typer.Option(help="Fixes the first weights and the batches.")] = None,
    retone: Annotated[float | None, typer.Option(help="The share of images given a random tone curve.")] = None,
    lambda1: Annotated[float | None, typer.Option(help="For a learned S: the invertibility weight.")] = None,
    lambda2: Annotated[float | None, typer.Option(help="For a learned S: the orthogonality weight.")] = None,
    origin: Annotated[
        str,
        typer.Option(
            "--from", help="`shipped`, `scratch` or a checkpoint. `auto` is shipped, unless you give another network."
        ),
    ] = "auto",
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint at --out.")] = False,
    raw: Annotated[
        bool | None,
        typer.Option("--raw/--images", help="Whether --data is k-space or sinograms. Default: as the files say."),
    ] = None,
) -> None:
    """Train a G for one H and S, or with --family a network for all of them. Ctrl-C keeps the best weights.

    Under torchrun, the processes train it together.
    """
    if family is not None and flags:
        raise InputError("--family trains for every setting, so leave out the task's flags.")
    if resume and flags:
        recipe = load_checkpoint(out).header.recipe
        flags = {"task": (recipe.sensing.task if recipe.sensing else tasks_of(recipe.family)[0]()).name} | flags
    request = Request(
        experiment=experiment_from(flags) if flags or not (family or resume) else None,
        images=data or None,
        val=val or None,
        raw=raw,
        credit=credit,
        start=origin,
        resume=resume,
        role=role,
        family=family,
        preset=preset,
        steps=steps,
        seconds=seconds,
        network=network,
        widths=tuple(numbers(widths, "--widths")) if widths else None,
        stages=stages,
        unets=unets,
        channels=channels,
        batch=batch,
        workers=workers,
        rate=rate,
        seed=training_seed,
        retone=retone,
        lambda1=lambda1,
        lambda2=lambda2,
    )
    _, trainer, comparison = run(request, out, _watch)
    if trainer.output is None:  # under torchrun, only the first process writes and prints
        return
    if trainer.done < 1:
        note("Stopped. Add --resume to go on.")
    if comparison is not None:
        print(comparison.verdict)
    if trainer.output.kept is not None:
        print(f"The earlier checkpoint is now {trainer.output.kept}")
    print(f"Wrote {out}")


def _watch(plan: Plan, trainer: Trainer) -> None:
    with on_exit_request(trainer.stop):
        if trainer.group.leads:
            _show_progress(plan, trainer)
        else:
            deque(trainer, maxlen=0)


def _show_progress(plan: Plan, trainer: Trainer) -> None:
    for text in (*plan.train.skipped, *plan.val.skipped):
        note(f"Skipped. {text}")
    if plan.has_other_data:
        warn("This checkpoint was trained on other data, so it is kept beside the new one. Check --data and --val.")
    origin = "scratch" if plan.start is None else "the shipped G" if plan.starts_from_shipped else "a checkpoint"
    print(f"{plan.recipe.architecture.parameter_count():,} parameters, starting from {origin}")
    print(f"{len(plan.train.images)} images, and {len(plan.val.images)} held out", flush=True)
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
