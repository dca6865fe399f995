"""`npn-demo run` and `npn-demo sweep`."""

from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from ..core import Output, OutputKind
from ..core.errors import DivergenceError, InputError
from ..core.notes import quoted
from ..modalities import is_full
from ..problems.experiment import Experiment
from ..problems.posing import simulate
from ..problems.source import Source
from ..restore.summary import describe_choice
from ..solve import Result, Run, resolve
from ..storage import check_run, run_files, run_output, summary, to_csv, write_run
from ..studies.sweeps import sweep_problem
from .console import note, print_table, warn, work_through, working
from .options import Flags, Inputs, files_read, numbers

_SWEEP = OutputKind("a sweep", b"baseline_best_psnr")


def _is_full(experiment: Experiment, source: Source) -> bool:
    """Whether the input is a fully sampled scan."""
    return source.measurement is not None and is_full(experiment.task, source.recording(experiment.task))


def run(
    flags: Flags,
    inputs: Inputs,
    lead: Annotated[bool, typer.Option("--lead", help="Also find the best result without NPN.")] = False,
    doubt: Annotated[bool, typer.Option("--doubt", help="Also write a map of each pixel's likely error.")] = False,
    cfl: Annotated[bool, typer.Option("--cfl", help="Also write NPN's image for BART.")] = False,
    nifti: Annotated[bool, typer.Option("--nifti", help="Also write NPN's image as NIfTI.")] = False,
    out: Annotated[Path, typer.Option(help="The folder for PNGs, arrays.npz, curves.csv and run.json.")] = Path("out"),
) -> None:
    """Reconstruct one image with and without NPN."""
    experiment, source, changes = inputs.resolve(flags)
    with run_output(out, files_read(flags, source), note) as output:
        with working("Reading and calibrating" if source.measurement else "Measuring"):
            problem = source.problem(experiment)
        problem = replace(problem, remarks=(*(quoted(text, "warning") for text in changes), *problem.remarks))
        if lead and problem.reference is None:
            raise InputError("--lead needs a reference. Give an image, or a full scan with --undersample.")
        wanted = {"truth.png": problem.truth is not None, "doubt.png": doubt, "npn.cfl": cfl, "npn.nii.gz": nifti}
        check_run(output, experiment, source, filter(wanted.get, wanted))
        for text in problem.notes:
            note(text)
        if problem.reference is None and source.companion is None and _is_full(experiment, source):
            note("This is a full scan. With --undersample it becomes its own reference, and you get PSNR.")
        with working("Choosing γ"):
            method = resolve(experiment, problem)
        running, failure = Run(problem, method, note), None
        result = running.result
        try:
            work_through(running, "Solving", method.iterations)
        except DivergenceError as error:
            failure = error
        if lead and failure is None:
            work_through(result.rival_steps(), "Running the solvers without NPN")
        if doubt and failure is None:
            work_through(result.doubt_steps(), "Estimating the doubt")
        if result.iterations:
            with working("Checking the fit and writing"):
                write_run(output, run_files(experiment, source, result, cfl, nifti))
    if failure is None:
        _report(result)
        print(f"Wrote {out}", flush=True)
    for text in result.warnings:  # last, where they are not scrolled past
        warn(text)
    if failure is not None:
        raise failure


def _report(result: Result) -> None:
    figures = summary(result)
    columns = ("psnr", "ssim") if result.truth is not None else ("residual", "phi")
    methods = [name for name in ("linear", "baseline", "network", "npn") if name in figures]
    print_table(("method", *columns), ([name, *(figures[name][column] for column in columns)] for name in methods))
    if result.choice is not None:
        print(*describe_choice(result.choice.gamma, result.choice.factor), sep="\n")
    if result.known_rival is not None:
        print(f"Lead {result.lead:+.2f} dB over {result.known_rival.title}, the best result without NPN.")
    print(result.verdict)


def sweep(
    flags: Flags,
    inputs: Inputs,
    over: Annotated[str, typer.Option(help="gamma or p-ratio.")] = "gamma",
    values: Annotated[str | None, typer.Option(help="With commas between. Default: a range that suits.")] = None,
    out: Annotated[Path | None, typer.Option(help="A CSV file, or a folder for sweep.csv.")] = None,
) -> None:
    """Run NPN for many values of γ or p/n, on an image or on a full scan, which is undersampled."""
    experiment, source, changes = inputs.resolve(flags)
    over, wanted = over.replace("-", "_"), None if values is None else numbers(values, "--values")
    header = (over, "psnr", "ssim", "baseline_best_psnr", "g_relative_error", "coverage")
    out = out if out is None or out.suffix.lower() == ".csv" else out / "sweep.csv"
    output = None if out is None else Output(out, _SWEEP, files_read(flags, source), note)
    if inputs.undersample is None and _is_full(experiment, source):
        source = source.replace(undersample=True)
    with output or nullcontext(), working("Sweeping"):
        if source.undersample:
            problem = source.problem(experiment)
        else:
            problem = simulate(experiment, source.load(experiment).pixels, source.weights)
        points = list(filter(None, sweep_problem(problem, experiment, over, wanted)))
        rows = [(p.value, p.psnr, p.ssim, p.baseline_psnr, p.g_relative_error, p.coverage) for p in points]
        if output is not None:
            output.write(to_csv(header, rows))
    print_table(header, rows)
    for text in (*changes, *problem.warnings):
        warn(text)
