"""`npn-demo train`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..checkpoint import Checkpoint, load_checkpoint
from ..errors import InputError, unknown
from ..networks.architecture import Architecture
from ..own_weights import check_suits
from ..problem import shipped_g
from ..recipe import FAMILIES, KINDS_OF_ROLE, Recipe
from ..sensing import Sensing
from ..training import datasets
from ..training.loop import Trainer
from ..training.presets import NETWORKS, PRESETS, UNTIL_TIME_IS_UP, preset_recipe
from .options import Flags, experiment_from, note, numbers, with_experiment_flags

_ROLE_SHAPES = {"denoiser": ((32, 48, 64), 1), "diffusion": ((32, 48, 64, 64), 1), "unrolled": ((16, 32, 48), 6)}


@with_experiment_flags(only=Sensing.model_fields)
def train(
    flags: Flags,
    out: Annotated[Path, typer.Option(help="The checkpoint to write.")] = Path("g.safetensors"),
    data: Annotated[
        list[Path] | None, typer.Option(help="Images: a folder, zip or NPY stack. Default: built in.")
    ] = None,
    val: Annotated[list[Path] | None, typer.Option(help="Validation images. Default: a tenth of the files.")] = None,
    credit: Annotated[str, typer.Option(help="Whose data it is, for the model card.")] = "",
    role: Annotated[str, typer.Option(help=", ".join(KINDS_OF_ROLE))] = "g",
    family: Annotated[str | None, typer.Option(help=f"Train for every H of: {', '.join(FAMILIES)}.")] = None,
    preset: Annotated[str, typer.Option(help=", ".join(PRESETS))] = "minute",
    network: Annotated[
        str | None, typer.Option(help="cascade, unet, convnext; for --role direct also dnsn, ddn-i, ddn-c.")
    ] = None,
    widths: Annotated[str | None, typer.Option(help="Channels at each level, with commas between.")] = None,
    stages: Annotated[int | None, typer.Option(help="U-Nets in a cascade, or blocks.")] = None,
    steps: Annotated[int | None, typer.Option(help="Train for this many steps, not for the preset's time.")] = None,
    seconds: Annotated[float | None, typer.Option(help="Train for this long.")] = None,
    batch: Annotated[int | None, typer.Option(help="Images of 128² a step.")] = None,
    rate: Annotated[float | None, typer.Option(help="The peak learning rate.")] = None,
    training_seed: Annotated[int | None, typer.Option(help="Fixes the first weights and the batches.")] = None,
    retone: Annotated[float | None, typer.Option(help="The share of images given a random tone curve.")] = None,
    lambda1: Annotated[float | None, typer.Option(help="For a learned S: the invertibility weight.")] = None,
    lambda2: Annotated[float | None, typer.Option(help="For a learned S: the orthogonality weight.")] = None,
    origin: Annotated[
        str | None, typer.Option("--from", help="Start from `shipped` weights, or from a checkpoint.")
    ] = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the checkpoint at --out.")] = False,
) -> None:
    """Train a G for one H and S, or with --family a network for all of them. Ctrl-C keeps the best weights."""
    start: Checkpoint | None
    changes = {"batch": batch, "rate": rate, "seed": training_seed, "retone": retone}
    changes |= {"lambda1": lambda1, "lambda2": lambda2}
    changes = {name: value for name, value in changes.items() if value is not None}
    if steps is not None or seconds is not None:
        changes |= {"steps": UNTIL_TIME_IS_UP if steps is None else steps, "seconds": seconds}
    if resume:
        start = load_checkpoint(out)
        recipe = start.header.recipe.replace(**changes)
    else:
        if family is not None and family not in FAMILIES:
            raise unknown("family", family, FAMILIES)
        if family is not None and flags:
            raise InputError("--family trains for every setting, so leave out the task's flags.")
        sensing = None if family else experiment_from(flags).sensing()
        family = family or (sensing.task.family if sensing else "")
        start = None if origin is None else shipped_g(family) if origin == "shipped" else load_checkpoint(origin)
        if start is not None and sensing is not None:
            check_suits(start, sensing)
        recipe = _recipe(role, family, sensing, preset, network, start, widths, stages).replace(**changes)
    pool = datasets.from_files(data, recipe.family, credit) if data else datasets.built_in(recipe.family)
    training, validation = (pool, datasets.from_files(val, recipe.family)) if val else pool.split(recipe.seed)
    for text in (*pool.skipped, *validation.skipped):
        note(f"Skipped. {text}")
    print(f"{recipe.architecture.parameter_count():,} parameters")
    print(f"{len(training.pictures)} images, and {len(validation.pictures)} held out")
    _follow(Trainer(recipe, training, validation, out, start, resume))
    print(f"Wrote {out}")


def _follow(trainer: Trainer) -> None:
    try:
        for progress in trainer:
            if (checked := progress.validation) is not None:
                print(
                    f"{progress.done:4.0%}  step {progress.step}  loss {progress.loss:.3f}  "
                    f"validation {checked.loss:.3f}  relative error {checked.relative_error:.3f}  "
                    f"{progress.seconds_left:.0f} s left",
                    flush=True,
                )
    except KeyboardInterrupt:
        trainer.validate()
        note("Stopped. Add --resume to go on.")


def _recipe(
    role: str,
    family: str,
    sensing: Sensing | None,
    preset: str,
    network: str | None,
    start: Checkpoint | None,
    widths: str | None,
    stages: int | None,
) -> Recipe:
    """The preset's recipe for a G, bent to the role and to the flags."""
    if role not in KINDS_OF_ROLE:
        raise unknown("role", role, KINDS_OF_ROLE)
    kind = network or KINDS_OF_ROLE[role][0]
    recipe = preset_recipe(
        family, sensing, preset, kind if kind in NETWORKS else "cascade", start if role == "g" else None
    )
    shape: dict[str, Any] = (start.header.recipe.architecture if start else recipe.architecture).model_dump()
    if start is None:
        shape["kind"] = kind
        shape |= dict(zip(("widths", "stages"), _ROLE_SHAPES.get(kind, ()), strict=False))
    shape |= {"widths": numbers(widths, "--widths")} if widths else {}
    shape |= {} if stages is None else {"stages": stages}
    return recipe.replace(role=role, architecture=Architecture(**shape))
