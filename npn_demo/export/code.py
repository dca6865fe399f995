"""Python code that repeats a run."""

from ..experiment import Experiment
from ..samples import default_sample
from ..source import Source


def as_python(experiment: Experiment, source: Source) -> str:
    """The user's files appear by name, through `repr`, and are expected in the working folder."""
    task = experiment.task
    fields = task.model_dump(exclude={"name", *task.unused()})
    lines = [f"    task=npn.{type(task).__name__}({', '.join(f'{name}={value!r}' for name, value in fields.items())}),"]
    lines += [
        f"    {name}={value!r}," for name, value in experiment.model_dump(exclude={"task"}, exclude_none=True).items()
    ]
    weights = f", weights={[path.name for path in source.weights]!r}" if source.weights else ""
    if source.measurement is not None:
        companion = source.companion.name if source.companion else None
        crop = f", crop={source.crop!r}" if source.crop else ""
        load = f"source = npn.Source(measurement={source.measurement.name!r}, companion={companion!r}{crop}{weights})"
        run = "result = npn.solve(source.problem(experiment))\nprint(result.baseline.residual[-1], result.npn.residual[-1])"
    else:
        options = "".join(
            f", {name}={value!r}" for name in ("slice_number", "crop") if (value := getattr(source, name))
        )
        file = (
            repr(source.image.name) if source.image else f"npn.sample_path({source.sample or default_sample(task)!r})"
        )
        load = f"image = npn.load_image({file}{options})"
        run = f"result = npn.reconstruct(experiment, image{weights})\nprint(result.baseline.psnr[-1], result.npn.psnr[-1])"
    return "\n".join(["import npn_demo as npn", "", "experiment = npn.Experiment(", *lines, ")", load, run, ""])
