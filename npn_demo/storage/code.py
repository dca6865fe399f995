"""Python code that repeats a run."""

import inspect
from pathlib import Path

from ..io.samples import default_sample
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..tasks import Task


def _arguments(values: dict[str, object]) -> list[str]:
    return [f"{name}={value!r}" for name, value in values.items() if value is not None]


def _task_code(task: Task) -> tuple[list[str], str]:
    """The imports that a task needs, and the expression for it. A task from `define_task` is given as a dict."""
    settings = task.model_dump(exclude={"name", *task.unused()})
    if (function := getattr(task, "function", None)) is None:
        return ["import npn_demo as npn"], f"npn.{type(task).__name__}({', '.join(_arguments(settings))})"
    file = Path(inspect.getfile(function)).name
    lines = ["import runpy", "", "import npn_demo as npn", "", f"runpy.run_path({file!r})  # defines the task"]
    return lines, repr({"name": task.name, **settings})


def as_python(experiment: Experiment, source: Source) -> str:
    """A script that repeats a run. The user's files appear by name, and must be in the working folder."""
    task = experiment.task if source.measurement is None else experiment.task.for_real_data()
    preamble, named = _task_code(task)
    settings = [f"task={named}", *_arguments(experiment.given() | {"task": None})]
    weights = _arguments({"weights": [path.name for path in source.weights] or None})
    if source.measurement is not None:
        given = {name: value.name if isinstance(value, Path) else value for name, value in source if value is not False}
        geometry = [] if source.geometry is None else [f"geometry=npn.{source.geometry!r}"]
        stated = _arguments(given | dict.fromkeys(("sample", "image", "weights", "geometry")))
        load = f"source = npn.Source({', '.join([*stated, *geometry, *weights])})"
        run, figure = "npn.solve(source.problem(experiment))", "psnr" if source.undersample else "residual"
    else:
        sample = f"npn.sample_path({source.sample or default_sample(task)!r})"
        options = _arguments({"slice_number": source.slice_number, "crop": source.crop, "array": source.array})
        load = f"image = npn.load_image({', '.join([repr(source.image.name) if source.image else sample, *options])})"
        run, figure = f"npn.reconstruct({', '.join(['experiment', 'image', *weights])})", "psnr"
    lines = [*preamble, "", "experiment = npn.Experiment(", *(f"    {line}," for line in settings), ")"]
    return "\n".join(
        [*lines, load, f"result = {run}", f"print(result.baseline.{figure}[-1], result.npn.{figure}[-1])", ""]
    )
