"""The experiments at which the shipped defaults are tuned. `defaults.py` interpolates between them."""

import json
from collections.abc import Iterator
from pathlib import Path

from torch import Tensor

from ..defaults import FORMAT_VERSION, Knobs
from ..evaluation import problems_for, tune
from ..experiment import Experiment
from ..files import write_atomically
from ..images.fit import with_longer_side
from ..sensing import Sensing
from ..solvers import SOLVERS, offered
from ..tasks import CT, MRI, TASKS, Deblur, SinglePixel, SuperResolution, Task
from .data import ImageSets

_MAIN_SETTINGS: tuple[Task, ...] = (MRI(mask="cartesian", acceleration=4),)
_OTHER_SETTINGS: tuple[Task, ...] = (
    MRI(acceleration=3),
    *(Deblur(sigma=0.8), Deblur(sigma=6), Deblur(kernel="motion")),
    *(SuperResolution(factor=2), CT(mask="sparse-view", angles=40), CT(angles=130)),
    *(SinglePixel(ratio=0.4), SinglePixel(mask="hadamard")),
)
_OTHER_DESIGNS = {
    "mri": ("adjacent", "principal", "smooth"),
    "ct": ("adjacent",),
    "single-pixel": ("qr", "learned", "smooth", "complement"),
}
_OTHER_DENOISERS = ("wavelets", "tv")
_SLOW = ("dip", "dps", "diffpir")


def anchors() -> Iterator[tuple[Experiment, int]]:
    """Each experiment with its number of images. A solver's first on a task is its centre.

    All are at the default size: the best strength depends on it, and tuning on small images costs a baseline 1.6 dB.
    """
    for name, kind in TASKS.items():
        many = 8 if kind is SinglePixel else 1
        red_images = 24 if kind is MRI else 8 * many
        for solver in offered(kind.family):
            centre = Experiment(kind(), solver=solver)
            if solver == "pnp-fista":
                yield centre, 6 if kind is CT else 48
                yield from ((centre.replace(task=task), 48) for task in _MAIN_SETTINGS if task.name == name)
                yield from ((centre.replace(task=task), 3 * many) for task in _OTHER_SETTINGS if task.name == name)
                yield from ((centre.replace(s_design=design), 3 * many) for design in _OTHER_DESIGNS.get(name, ()))
                yield centre.replace(noise=0.05), 3 * many
            elif solver in _SLOW:
                yield centre, 2
            elif solver != "unrolled":  # its stages are trained, with γ = 1
                yield centre, red_images if solver == "red-fista" else 3 * many
                yield centre.replace(noise=0.05), 2 * many
            if "denoiser" in SOLVERS[solver].uses:
                yield from ((centre.replace(denoiser=denoiser), 2 * many) for denoiser in _OTHER_DENOISERS)


def _patch(image: Tensor, size: int) -> Tensor:
    """The middle of a photo at its working scale. A quarter of the pixels has the same statistics, and is quicker."""
    fitted = with_longer_side(image, size)
    top, left = (max(0, side // 2 - size // 4) for side in fitted.shape[1:])
    return fitted[:, top : top + size // 2, left : left + size // 2]


def save(path: Path, experiment: Experiment, baseline: Knobs, npn: Knobs) -> None:
    """Add one row to a table of defaults, or replace the row for the same settings."""
    rows = json.loads(path.read_text(encoding="utf-8"))["tuned"] if path.exists() else []
    sensing = Sensing(experiment.task, experiment.design, noise=experiment.noise).model_dump(
        mode="json", exclude_none=True
    )
    key = {"solver": experiment.solver, "denoiser": experiment.denoiser, "sensing": sensing}
    index = next((i for i, old in enumerate(rows) if key.items() <= old.items()), len(rows))
    rows[index : index + 1] = [key | {"baseline": baseline, "npn": npn}]
    lines = ",\n".join(json.dumps(row) for row in rows)
    write_atomically(path, f'{{"format_version": {FORMAT_VERSION}, "tuned": [\n{lines}\n]}}\n'.encode())


def tune_anchor(experiment: Experiment, count: int, sets: ImageSets, path: Path) -> tuple[Knobs, Knobs]:
    images, working = sets.images(experiment.task.family, count), experiment
    # The default experiment deserves whole images, and DIP needs them: its network's reach depends on the size.
    whole = experiment.solver == "dip" or experiment == Experiment(type(experiment.task)())
    if experiment.task.photographic and not whole:
        images = [_patch(image, experiment.side) for image in images]
        working = experiment.replace(size=experiment.side // 2)
    tuned = tune(working, problems_for(working, images))
    save(path, experiment, *tuned)
    return tuned
