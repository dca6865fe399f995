"""The experiments at which the shipped defaults are tuned. `defaults.py` interpolates between them."""

import json
from collections.abc import Iterator
from pathlib import Path

from ..defaults import FORMAT_VERSION, Knobs
from ..evaluation import problems_for, tune
from ..experiment import Experiment
from ..files import write_atomically
from ..sensing import Sensing
from ..solvers import offered
from ..tasks import CT, MRI, TASKS, Deblur, SinglePixel, SuperResolution, Task
from .data import ImageSets

_OTHER_SETTINGS: tuple[Task, ...] = (
    *(MRI(mask="cartesian", acceleration=4), MRI(acceleration=3)),
    *(Deblur(sigma=0.8), Deblur(sigma=6), Deblur(kernel="motion")),
    *(SuperResolution(factor=2), CT(mask="sparse-view", angles=40), CT(angles=130)),
    *(SinglePixel(ratio=0.4), SinglePixel(mask="hadamard")),
)
_OTHER_DESIGNS = {
    "mri": ("adjacent", "principal"),
    "ct": ("adjacent",),
    "single-pixel": ("qr", "learned", "complement"),
}
_SLOW = ("dip", "dps", "diffpir")


def anchors() -> Iterator[tuple[Experiment, int]]:
    """Each experiment with its number of images. A solver's first on a task is its centre.

    The default solver's centre gets the full size. The rest use half, at a quarter of the cost.
    """
    for name, kind in TASKS.items():
        small, many = max(32, kind.default_size // 2), 8 if kind is SinglePixel else 1
        for solver in offered(kind.family):
            centre = Experiment(kind(), solver=solver, size=small)
            if solver == "unrolled":
                continue  # its stages are trained, with γ = 1
            if solver == "pnp-fista":
                yield centre.replace(size=None), 6 * many
                yield from ((centre.replace(task=task), 4 * many) for task in _OTHER_SETTINGS if task.name == name)
                yield from ((centre.replace(s_design=design), 4 * many) for design in _OTHER_DESIGNS.get(name, ()))
                yield from ((centre.replace(noise=noise), 4 * many) for noise in (0, 0.05))
            else:
                yield centre, (2 if solver == "dip" else 3 if solver in _SLOW else 4 * many)
                if solver not in _SLOW:
                    yield centre.replace(noise=0.05), 2 * many


def save(path: Path, experiment: Experiment, baseline: Knobs, npn: Knobs) -> None:
    """Add one row to a table of defaults, or replace the row for the same settings."""
    rows = json.loads(path.read_text(encoding="utf-8"))["tuned"] if path.exists() else []
    sensing = Sensing(experiment.task, experiment.design, noise=experiment.noise).model_dump(
        mode="json", exclude_none=True
    )
    row = {"solver": experiment.solver, "sensing": sensing, "baseline": baseline, "npn": npn}
    index = next(
        (i for i, old in enumerate(rows) if (old["solver"], old["sensing"]) == (row["solver"], sensing)), len(rows)
    )
    rows[index : index + 1] = [row]
    lines = ",\n".join(json.dumps(row) for row in rows)
    write_atomically(path, f'{{"format_version": {FORMAT_VERSION}, "tuned": [\n{lines}\n]}}\n'.encode())


def tune_anchor(experiment: Experiment, count: int, sets: ImageSets, path: Path) -> tuple[Knobs, Knobs]:
    tuned = tune(experiment, problems_for(experiment, sets.images(experiment.task.family, count)))
    save(path, experiment, *tuned)
    return tuned
