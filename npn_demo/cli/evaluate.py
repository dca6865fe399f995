"""`npn-demo evaluate`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from .. import evaluation
from ..errors import InputError
from ..files import write_atomically
from ..images.folders import Collection
from ..studies import tuning
from ..studies.data import ImageSets, evenly
from ..studies.runner import run_study
from ..studies.tables import paper_tables
from ..weights.sharing import HostWeights
from .options import Flags, WeightsOption, experiment_from, note, print_table, with_experiment_flags

_STUDY = "With --paper or --tune-all"
Folder = Annotated[
    Path | None, typer.Option(help="These images, in place of a folder under --images.", rich_help_panel=_STUDY)
]


@with_experiment_flags()
def evaluate(
    flags: Flags,
    images: Annotated[Path | None, typer.Option(help="A folder, zip or NPY stack of true images.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="Use this many images, at even steps.")] = None,
    tune: Annotated[bool, typer.Option("--tune", help="First tune both sides, by the same search.")] = False,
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
            print(run_study(paper_tables(published), table, sets, limit, out or Path("paper-results"), note))
        else:
            _tune_all(flags, sets, limit, out or Path("defaults.json"))
        return
    if images is None:
        raise InputError("Give the true images with --images FOLDER.")
    experiment, collection = experiment_from(flags), Collection([images])
    problems = evaluation.problems_for(experiment, evenly([image for _, image in collection], limit), weights or ())
    for text in (*collection.skipped, *problems[0].notes):
        note(text)
    tuned = evaluation.tune(experiment, problems) if tune else None
    measured = evaluation.evaluate(experiment, problems, tuned)
    summary = measured.summary() | ({"tuned": dict(zip(("baseline", "npn"), tuned, strict=True))} if tuned else {})
    _report(measured)
    if tuned:
        print(f"Tuned: baseline {tuned[0]}, NPN {tuned[1]}")
    if out is not None:
        record = {"format_version": 1, "experiment": experiment.model_dump(mode="json", exclude_none=True), **summary}
        write_atomically(out if out.suffix else out / "evaluation.json", json.dumps(record, indent=2).encode())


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


def _tune_all(flags: Flags, sets: ImageSets, limit: int | None, out: Path) -> None:
    for experiment, count in tuning.anchors():
        wanted = (
            flags.get("task", experiment.task.name) == experiment.task.name
            and flags.get("solver", experiment.solver) == experiment.solver
        )
        if wanted and experiment.task.family in sets.paths:
            tuned = tuning.tune_anchor(experiment, limit or count, sets, out)
            case = f"{experiment.task!r}, {experiment.design}, {experiment.denoiser}, noise {experiment.noise:g}"
            print(f"{experiment.solver} on {case}: {tuned}", flush=True)
