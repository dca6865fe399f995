"""`npn-demo run` and `npn-demo sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import DivergenceError, InputError
from ..experiment import Experiment
from ..export.run_files import read_run, run_files, summary
from ..export.tables import to_csv
from ..files import write_atomically
from ..running import Run, method_for
from ..samples import NAMES
from ..source import Source
from ..sweeps import sweep as sweep_points
from ..weights.sharing import HostWeights
from .options import Flags, WeightsOption, experiment_from, note, numbers, print_table, with_experiment_flags

Image = Annotated[Path | None, typer.Option(help="The true image. Default: the task's first sample.")]
Sample = Annotated[str | None, typer.Option(help=f"A packaged image: {', '.join(NAMES)}.")]
Saved = Annotated[Path | None, typer.Option("--from", help="A run.json or experiment JSON. Other flags override it.")]


def _inputs(flags: Flags, saved: Path | None, weights: list[Path] | None, **given: object) -> tuple[Experiment, Source]:
    base, source = read_run(saved) if saved else (None, Source())
    given = {name: value for name, value in given.items() if value is not None}
    chosen = [name for name in ("image", "sample", "measurement") if name in given]
    if len(chosen) > 1:
        raise InputError(f"Give only one of --{' and --'.join(chosen)}.")
    source = (Source(weights=source.weights) if chosen else source).replace(**given)
    experiment = experiment_from(flags, base)
    HostWeights().fetch()
    return experiment, source.replace(weights=tuple(weights)) if weights else source


@with_experiment_flags()
def run(
    flags: Flags,
    image: Image = None,
    sample: Sample = None,
    slice_number: Annotated[int | None, typer.Option("--slice", help="Which slice, page or frame, from 1.")] = None,
    crop: Annotated[str | None, typer.Option(help="left,top,right,bottom, each from 0 to 1.")] = None,
    measurement: Annotated[Path | None, typer.Option(help="A real photo, k-space or sinogram, with no truth.")] = None,
    angles_file: Annotated[Path | None, typer.Option(help="The sinogram's angles, in degrees.")] = None,
    weights: WeightsOption = None,
    saved: Saved = None,
    out: Annotated[Path, typer.Option(help="The folder for PNGs, arrays.npz, curves.csv and run.json.")] = Path("out"),
) -> None:
    """Reconstruct one image with and without NPN."""
    companion = angles_file
    if angles_file is not None and measurement is None:
        raise InputError("--angles-file goes with --measurement. To simulate a scan, use --angles.")
    if measurement is not None and "mask" in flags and Path(flags["mask"]).suffix:
        companion = Path(flags.pop("mask"))
    box = None if crop is None else numbers(crop, "--crop")
    experiment, source = _inputs(
        flags,
        saved,
        weights,
        image=image,
        sample=sample,
        slice_number=slice_number,
        crop=box,
        measurement=measurement,
        companion=companion,
    )
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out.name!r} is a file. Give a folder.")
    problem = source.problem(experiment)
    for text in problem.notes:
        note(text)
    running, failure = Run(problem, method_for(problem), note), None
    try:
        running.finish()
    except DivergenceError as error:
        failure = error
    if running.result.iterations:
        for name, data in run_files(experiment, source, running.result).items():
            write_atomically(out / name, data)
    if failure is not None:
        raise failure
    figures = summary(running.result)
    columns = ("psnr", "ssim") if problem.truth is not None else ("residual", "phi")
    methods = [name for name in ("linear", "baseline", "network", "npn") if name in figures]
    print_table(("method", *columns), ([name, *(figures[name][column] for column in columns)] for name in methods))
    print(running.result.verdict)
    print(f"Wrote {out}")


@with_experiment_flags()
def sweep(
    flags: Flags,
    over: Annotated[str, typer.Option(help="gamma or p-ratio.")] = "gamma",
    values: Annotated[str | None, typer.Option(help="With commas between. Default: a range that suits.")] = None,
    image: Image = None,
    sample: Sample = None,
    weights: WeightsOption = None,
    saved: Saved = None,
    out: Annotated[Path | None, typer.Option(help="A CSV file, or a folder for sweep.csv.")] = None,
) -> None:
    """Run NPN for many values of γ or p/n."""
    experiment, source = _inputs(flags, saved, weights, image=image, sample=sample)
    over, wanted = over.replace("-", "_"), None if values is None else numbers(values, "--values")
    header = (over, "psnr", "ssim", "baseline_best_psnr", "g_relative_error", "coverage")
    points = sweep_points(experiment, source.load(experiment).pixels, over, wanted, source.weights)
    rows = [(p.value, p.psnr, p.ssim, p.baseline_psnr, p.g_relative_error, p.coverage) for p in points]
    print_table(header, rows)
    if out is not None:
        write_atomically(out if out.suffix.lower() == ".csv" else out / "sweep.csv", to_csv(header, rows))
