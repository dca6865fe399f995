"""`npn-demo evaluate`."""

import contextlib
import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..checkpoints.sharing import HostWeights
from ..core import Output
from ..core.errors import InputError
from ..problems.experiment import Experiment, pack_sides
from ..studies import evaluation
from .console import note, print_table, warn
from .options import Flags, WeightsOption, experiment_from

if TYPE_CHECKING:
    from pandas import DataFrame

_STUDY = "With --paper or --tune-all"
Folder = Annotated[
    Path | None, typer.Option(help="These images, in place of a folder under --images.", rich_help_panel=_STUDY)
]


def evaluate(
    flags: Flags,
    images: Annotated[Path | None, typer.Option(help="A folder, zip or NPY stack of true images.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help="Use this many images of each set, at even steps.")] = None,
    tune: Annotated[
        bool, typer.Option("--tune", help="First tune both sides alike, on a quarter of the images.")
    ] = False,
    undersample: Annotated[
        bool, typer.Option("--undersample", help="--images holds full raw scans, each its own reference.")
    ] = False,
    trajectory: Annotated[
        str | None, typer.Option(help="With --undersample, that of the scans: a file, or golden or uniform.")
    ] = None,
    lead: Annotated[bool, typer.Option("--lead", help="Also compare with the best result without NPN.")] = False,
    weights: WeightsOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            help="A .csv or .tex table with a row an image, or JSON; with --paper, a folder that a later call resumes."
        ),
    ] = None,
    paper: Annotated[bool, typer.Option("--paper", help="Run the paper's tables.", rich_help_panel=_STUDY)] = False,
    tune_all: Annotated[
        bool, typer.Option("--tune-all", help="Fit the model of the defaults again.", rich_help_panel=_STUDY)
    ] = False,
    minutes: Annotated[
        float, typer.Option(min=0, help="How long --tune-all tries settings for.", rich_help_panel=_STUDY)
    ] = 115,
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
    """PSNR and SSIM over a folder, for linear, baseline, network alone and NPN."""
    HostWeights().fetch()
    if paper or tune_all:
        # Imported here, so that an ordinary evaluation loads neither research nor training.
        from ..research.defaults import rebuild
        from ..research.image_sets import ImageSets
        from ..research.paper import paper_tables, run_study

        folders, task = {"mri": mri, "photos": photos, "ct": ct, "single-pixel": thumbnails}, flags.get("task")
        if paper:
            sets, out = ImageSets(images, folders), out or Path("paper-results")
            print(run_study(paper_tables(published), table, sets, limit, out, note, task))
        else:
            sets, out = ImageSets(images, folders, limit), out or Path("defaults.json")
            rebuild(sets, out, minutes, note, task, flags.get("solver"))
        return
    if images is None:
        raise InputError("Give the true images with --images FOLDER.")
    experiment = experiment_from(flags)
    if out is not None and not out.suffix:
        out = out / "evaluation.json"
    output = None if out is None else Output(out, evaluation.EVALUATION, [images, *(weights or ())], note)
    with output or contextlib.nullcontext():
        scores = evaluation.evaluate(
            experiment, images, weights or (), limit, tune, lead, undersample, trajectory=trajectory
        )
        for text in scores.attrs["notes"]:
            note(text)
        for text in scores.attrs["warnings"]:
            warn(text)
        _report(scores.attrs["summary"], scores.attrs["solver"], scores.attrs["warm_start"])
        if output:
            as_table = evaluation.TABLE_FORMATS.get(output.path.suffix.lower())
            output.write(as_table(scores) if as_table else _as_json(experiment, scores))


def _as_json(experiment: Experiment, scores: "DataFrame") -> bytes:
    """The summary and the rows, with the settings that `run --from` reads."""
    solved = {name: scores.attrs[name] for name in ("solver", "warm_start")} | {"s_design": experiment.design}
    record = {"format_version": 1, "experiment": experiment.given() | solved, **scores.attrs["summary"]}
    record["per_image"] = scores.round(4).reset_index().to_dict("records")
    return json.dumps(record, indent=2).encode()


def _report(summary: dict[str, Any], solver: str, warm_start: str) -> None:
    titles = {"linear": "linear", "baseline": "baseline, at its best", "network": "network alone", "npn": "NPN"}
    less = {name: _with_error(**paired) for name, paired in summary["npn_less"].items()}
    rows = [
        (title, f"{own['psnr']:.2f}", f"{own['psnr_spread']:.2f}", f"{own['ssim']:.3f}", less.get(name))
        for name, title in titles.items()
        for own in [summary[name]]
    ]
    print_table(("method", "PSNR", "spread", "SSIM", "NPN less this ± standard error"), rows)
    reached = summary["npn_reaches_it_at"]
    print(
        f"Gain {less['baseline']} dB on {summary['images']} images. "
        f"The baseline is best at iteration {summary['baseline_best_iteration']}; "
        + (f"NPN reaches that at iteration {reached}." if reached else "NPN never reaches that.")
    )
    if "rival" in summary:
        print(f"Lead {less['rival']} dB over the best without NPN, which is {summary['rival']}.")
    if tuned := summary.get("tuned"):
        print(f"Tuned: baseline {tuned['baseline']}, NPN {tuned['npn']}")
        warm = "" if warm_start == "off" else f" --warm-start {warm_start}"
        print(f"To use them: --tuned {pack_sides(solver, **tuned)}{warm}")


def _with_error(mean: float, standard_error: float | None) -> str:
    return f"{mean:+.2f}" + ("" if standard_error is None else f" ± {standard_error:.2f}")
