"""`npn-demo evaluate`."""

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from ..calibration import is_full
from ..core.errors import InputError
from ..core.files import write_atomically
from ..problems.experiment import Experiment, pack_sides
from ..problems.own_weights import by_role
from ..problems.problem import Problem
from ..problems.simulation import simulate
from ..problems.source import Source
from ..readers.folders import Collection
from ..studies import evaluation, search, tuning
from ..studies.data import ImageSets, apart, evenly
from ..studies.runner import run_study
from ..studies.tables import paper_tables
from ..weights.sharing import HostWeights
from .options import Flags, WeightsOption, experiment_from, note, print_table

_STUDY = "With --paper or --tune-all"
Folder = Annotated[
    Path | None, typer.Option(help="These images, in place of a folder under --images.", rich_help_panel=_STUDY)
]


def evaluate(
    flags: Flags,
    images: Annotated[Path | None, typer.Option(help="A folder, zip or NPY stack of true images.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="Use this many images, at even steps.")] = None,
    tune: Annotated[
        bool, typer.Option("--tune", help="First tune both sides alike, on a quarter of the images.")
    ] = False,
    undersample: Annotated[
        bool, typer.Option("--undersample", help="--images holds full raw scans, each its own reference.")
    ] = False,
    lead: Annotated[bool, typer.Option("--lead", help="Also compare with the best result without NPN.")] = False,
    weights: WeightsOption = None,
    out: Annotated[
        Path | None, typer.Option(help="A JSON file; with --paper, a folder that a later call resumes.")
    ] = None,
    paper: Annotated[bool, typer.Option("--paper", help="Run the paper's tables.", rich_help_panel=_STUDY)] = False,
    tune_all: Annotated[
        bool, typer.Option("--tune-all", help="Make the table of defaults.", rich_help_panel=_STUDY)
    ] = False,
    table: Annotated[
        list[str] | None, typer.Option(help="Only this table. May repeat.", rich_help_panel=_STUDY)
    ] = None,
    published: Annotated[
        bool, typer.Option("--published", help="Download DeepInverse's denoisers too.", rich_help_panel=_STUDY)
    ] = False,
    mri: Folder = None,
    photos: Folder = None,
    ct: Folder = None,
    thumbnails: Folder = None,
) -> None:
    """Mean PSNR and SSIM over a folder, for linear, baseline, network alone and NPN."""
    HostWeights().fetch()
    if paper or tune_all:
        sets = ImageSets(images, {"mri": mri, "photos": photos, "ct": ct, "single-pixel": thumbnails})
        if paper:
            print(
                run_study(
                    paper_tables(published), table, sets, limit, out or Path("paper-results"), note, flags.get("task")
                )
            )
        else:
            _tune_all(flags, sets, limit, out or Path("defaults.json"))
        return
    if images is None:
        raise InputError("Give the true images with --images FOLDER.")
    experiment = experiment_from(flags)
    inputs = (
        _full_scans(images, experiment, weights or []) if undersample else _images(images, experiment, weights or [])
    )
    to_tune, to_report = apart(inputs) if tune else ([], inputs)
    problems = [pose() for pose in evenly(to_report, limit)]
    for text in (*problems[0].notes, *(f"Warning: {text}" for each in problems for text in each.warnings)):
        note(text)
    tuned = search.tune(experiment, [pose() for pose in evenly(to_tune, limit)]) if tune else None
    if tuned:
        note(
            f"Tuned on {len(evenly(to_tune, limit))} of the inputs"
            + "; the figures are for others." * (len(inputs) > 1)
        )
    measured = evaluation.evaluate(experiment, problems, tuned, lead)
    summary = measured.summary() | ({"tuned": dict(zip(("baseline", "npn"), tuned, strict=True))} if tuned else {})
    _report(measured)
    if tuned:
        print(f"Tuned: baseline {tuned[0]}, NPN {tuned[1]}")
        print(f"To use them: --tuned {pack_sides(experiment.solver, *tuned)}")
    if out is not None:
        record = {"format_version": 1, "experiment": experiment.given(), **summary}
        write_atomically(out if out.suffix else out / "evaluation.json", json.dumps(record, indent=2).encode())


def _images(folder: Path, experiment: Experiment, weights: list[Path]) -> list[Callable[[], Problem]]:
    collection, own = Collection([folder]), list(by_role(weights, experiment).values())
    inputs: list[Callable[[], Problem]] = [partial(simulate, experiment, image, own) for _, image in collection]
    for text in collection.skipped:
        note(text)
    return inputs


def _full_scans(folder: Path, experiment: Experiment, weights: list[Path]) -> list[Callable[[], Problem]]:
    """The middle slice of each raw file. What cannot serve is skipped, with the reason."""
    files = [folder] if folder.is_file() else sorted(folder.rglob("*"))
    inputs: list[Callable[[], Problem]] = []
    for file in files:
        # A BART header is half of a pair, which its .cfl stands for.
        if file.is_file() and not file.name.startswith(".") and file.suffix != ".hdr":
            source = Source(measurement=file, weights=tuple(weights), undersample=True)
            try:
                if not is_full(experiment.task, source.recording(experiment.task)):
                    raise InputError("It is not a full scan.")
                inputs.append(partial(source.problem, experiment))
            except InputError as error:
                note(f"Skipped {file.name!r}. {error}")
    if not inputs:
        raise InputError(
            f"Found no full scan for {experiment.task.title} in {folder.name!r}. Check --images and --task."
        )
    return inputs


def _report(measured: evaluation.Evaluation) -> None:
    titles = {"linear": "linear", "baseline": "baseline, at its best", "network": "network alone", "npn": "NPN"}
    rows = []
    for name, title in titles.items():
        psnr, ssim = measured.methods[name].psnr, measured.methods[name].ssim
        rows.append((title, f"{psnr.mean():.2f}", f"{psnr.std():.2f}", f"{ssim.mean():.3f}"))
    print_table(("method", "PSNR", "spread", "SSIM"), rows)
    summary = measured.summary()
    reached = summary["npn_reaches_it_at"]
    print(
        f"Gain {summary['gain']:+.2f} dB on {summary['images']} images. "
        f"The baseline is best at iteration {summary['baseline_best_iteration']}; "
        + (f"NPN reaches that at iteration {reached}." if reached else "NPN never reaches that.")
    )
    if measured.rival:
        print(f"Lead {summary['lead']:+.2f} dB over the best without NPN, which is {measured.rival[0]}.")


def _tune_all(flags: Flags, sets: ImageSets, limit: int | None, out: Path) -> None:
    for anchor in tuning.anchors():
        experiment = anchor.experiment
        wanted = (
            flags.get("task", experiment.task.name) == experiment.task.name
            and flags.get("solver", experiment.solver) == experiment.solver
        )
        if wanted and experiment.task.family in sets.paths:
            tuned = tuning.tune_anchor(anchor._replace(images=limit or anchor.images), sets, out)
            case = f"{experiment.task!r}, {experiment.design}, {experiment.denoiser}, noise {experiment.noise:g}"
            print(f"{experiment.solver} on {case}: {tuned}", flush=True)
