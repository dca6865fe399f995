"""`npn-demo evaluate`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ..checkpoints.sharing import HostWeights
from ..core.errors import InputError
from ..core.files import read_text, write_atomically
from ..core.outputs import check_output, json_in
from ..problems.experiment import pack_sides
from ..research.defaults.rebuilding import rebuild
from ..research.paper.runner import run_study
from ..research.paper.tables import paper_tables
from ..storage import to_csv
from ..studies import evaluation
from ..studies.data import ImageSets
from .options import Flags, WeightsOption, experiment_from, note, print_table, warn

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
        Path | None,
        typer.Option(help="A CSV with a row an image, or JSON; with --paper, a folder that a later call resumes."),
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
        sets = ImageSets(images, {"mri": mri, "photos": photos, "ct": ct, "single-pixel": thumbnails})
        if paper:
            print(
                run_study(
                    paper_tables(published), table, sets, limit, out or Path("paper-results"), note, flags.get("task")
                )
            )
        else:
            rebuild(sets, out or Path("defaults.json"), minutes, note, flags.get("task"), flags.get("solver"))
        return
    if images is None:
        raise InputError("Give the true images with --images FOLDER.")
    experiment = experiment_from(flags)
    if out is not None:
        out = out if out.suffix else out / "evaluation.json"
        check_output(out, "an evaluation", _is_evaluation, [images, *(weights or ())])
    scores = evaluation.evaluate(experiment, images, weights or (), limit, tune, lead, undersample)
    for text in scores.attrs["notes"]:
        note(text)
    for text in scores.attrs["warnings"]:
        warn(text)
    summary, solved = scores.attrs["summary"], {name: scores.attrs[name] for name in ("solver", "warm_start")}
    _report(summary)
    if tuned := summary.get("tuned"):
        print(f"Tuned: baseline {tuned['baseline']}, NPN {tuned['npn']}")
        warm = "" if solved["warm_start"] == "off" else f" --warm-start {solved['warm_start']}"
        print(f"To use them: --tuned {pack_sides(solved['solver'], **tuned)}{warm}")
    rows = scores.round(4).reset_index()
    if out is not None and out.suffix.lower() == ".csv":
        write_atomically(out, to_csv(list(rows), rows.itertuples(index=False)))
    elif out is not None:
        design = {"s_design": experiment.design}
        record = {"format_version": 1, "experiment": experiment.given() | solved | design, **summary}
        record["per_image"] = rows.to_dict("records")
        write_atomically(out, json.dumps(record, indent=2).encode())


def _is_evaluation(file: Path) -> bool:
    is_table = file.suffix.lower() == ".csv" and "linear,baseline,network,npn" in read_text(file).partition("\n")[0]
    return is_table or {"experiment", "images", "npn"} <= json_in(file).keys()


def _report(summary: dict[str, Any]) -> None:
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


def _with_error(mean: float, standard_error: float | None) -> str:
    return f"{mean:+.2f}" + ("" if standard_error is None else f" ± {standard_error:.2f}")
