"""The experiments at which the shipped defaults are tuned. `defaults.py` interpolates between them."""

import json
from collections.abc import Iterator
from itertools import cycle, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..core.files import write_atomically
from ..problems.experiment import Experiment
from ..problems.problem import Problem
from ..runs.defaults import FORMAT_VERSION, Case
from ..solvers import SOLVERS, offered
from ..solvers.base import Knobs
from ..tasks import CT, MRI, TASKS, Deblur, Inpainting, SinglePixel, SuperResolution, Task, arrays
from ..tasks.custom import Custom
from ..tasks.kernels import shaken
from ..tasks.sensing import Sensing
from . import stand_ins
from .data import ImageSets
from .evaluation import problems_for
from .search import tune

_SHAKE = Deblur(kernel=arrays.pack(shaken(2, np.random.default_rng(0))))
"""It keeps fine detail that a Gaussian loses, so its settings follow the noise in a way of their own."""
_OTHER_SETTINGS: tuple[Task, ...] = (
    *(MRI("cartesian", 4), MRI(acceleration=3), Deblur(sigma=0.8), Deblur(sigma=6), Deblur(kernel="motion")),
    _SHAKE,
    *(SuperResolution(2), SuperResolution(kernel="bicubic"), Inpainting("box", 0.9), Inpainting(ratio=0.8)),
    *(CT("sparse-view", 40), CT(angles=130), SinglePixel(0.4), SinglePixel(mask="hadamard")),
)
_OTHER_DESIGNS = {
    "mri": ("adjacent", "principal", "smooth"),
    "ct": ("adjacent",),
    "single-pixel": ("qr", "learned", "smooth", "complement"),
}
_OTHER_DENOISERS = ("wavelets", "tv")
_COMPLEX_MRI = MRI("cartesian", 4, coils=4)
_REAL: dict[Task, tuple[Task, ...]] = {_COMPLEX_MRI: (), CT(): (CT("sparse-view", 30), CT(angles=130))}
"""The centre for each kind of real scan, and its other settings."""
_STAND_INS = {"k-space": stand_ins.k_space, "sinogram": stand_ins.sinogram}
_MAIN_SOLVERS = ("pnp-fista", "pnp-admm")
_CAMERAS = 20
"""For an H of the user's own, each image has a random camera, and it takes this many to stand for them all."""


class Anchor(NamedTuple):
    experiment: Experiment
    images: int = 2
    factors: tuple[float, ...] = (1.8,)
    is_real: bool = False
    """Whether its images are measured as a scanner would save them, and calibrated."""


def anchors() -> Iterator[Anchor]:
    """A solver's first experiment on a task is its centre. The main solvers' centres get the longest search.

    All are at the default size: the best strength depends on it, and tuning on small images costs a baseline 1.6 dB.
    """
    shipped = [kind() for kind in TASKS.values() if not kind.is_own]
    for task, is_real in (*product((*shipped, _COMPLEX_MRI, Custom()), [False]), *product(_REAL, [True])):
        plain = task in shipped and not is_real  # the others borrow the rows that they lack
        few = _CAMERAS if task.is_own else 2
        for name in offered(task.family):
            solver, centre = SOLVERS[name], Experiment(task, solver=name)
            if not solver.knobs or not (plain or solver.quick):
                continue
            if name in _MAIN_SOLVERS:
                yield Anchor(centre, max(few, 4 if is_real else 5), (2.0, 1.35), is_real)
                if is_real:
                    yield from (Anchor(centre.replace(task=other), 4, is_real=True) for other in _REAL[task])
            else:
                yield Anchor(centre, few if solver.quick else 3, is_real=is_real)
            levels = (0.05, 0.002) if name in _MAIN_SOLVERS else (0.05,) if solver.quick else ()
            yield from (Anchor(centre.replace(noise=level), few, is_real=is_real) for level in levels)
            if name == "pnp-fista" and plain:
                others = (other for other in _OTHER_SETTINGS if type(other) is type(task))
                yield from (Anchor(centre.replace(task=other), 8) for other in others)
                if type(task) is type(_SHAKE):
                    yield from (Anchor(centre.replace(task=_SHAKE, noise=level), 8) for level in levels)
                yield from (Anchor(centre.replace(s_design=design)) for design in _OTHER_DESIGNS.get(task.name, ()))
            if "denoiser" in solver.uses and plain:
                yield from (Anchor(centre.replace(denoiser=denoiser)) for denoiser in _OTHER_DENOISERS)


def problems_at(anchor: Anchor, sets: ImageSets) -> list[Problem]:
    experiment = anchor.experiment
    # Thumbnails are cheap, and differ more from one another.
    images = sets.images(experiment.task.family, anchor.images * (8 if experiment.side <= 32 else 1), for_tuning=True)
    if anchor.is_real or experiment.task.is_own:
        measure = _STAND_INS.get(experiment.task.measurement or "", stand_ins.photo)
        return [measure(experiment, image, number) for number, image in zip(range(anchor.images), cycle(images))]
    # DIP's reach depends on the size, and the longest searches resolve differences that a patch would not share.
    if experiment.task.photographic and experiment.solver != "dip" and len(anchor.factors) == 1:
        patches = [stand_ins.patch(image, experiment.side) for image in images]
        return problems_for(experiment.replace(size=experiment.side // 2), patches)
    return problems_for(experiment, images)


def save(path: Path, anchor: Anchor, baseline: Knobs, npn: Knobs) -> None:
    """Add one row to a table of defaults, or replace the row for the same settings."""
    rows, experiment = json.loads(path.read_text(encoding="utf-8"))["tuned"] if path.exists() else [], anchor.experiment
    sensing = Sensing(experiment.task, experiment.design, noise=experiment.noise)
    key: dict[str, Any] = {"solver": experiment.solver, "denoiser": experiment.denoiser}
    key["sensing"] = sensing.model_dump(mode="json", exclude_none=True)
    key |= {"real": True} if anchor.is_real else {}
    cases = [(row["solver"], row["denoiser"], Case.of_row(row)) for row in (*rows, key)]
    index = cases.index(cases[-1])
    rows[index : index + 1] = [key | {"baseline": baseline, "npn": npn}]
    lines = ",\n".join(json.dumps(row) for row in rows)
    write_atomically(path, f'{{"format_version": {FORMAT_VERSION}, "tuned": [\n{lines}\n]}}\n'.encode())


def tune_anchor(anchor: Anchor, sets: ImageSets, path: Path) -> tuple[Knobs, Knobs]:
    tuned = tune(anchor.experiment, problems_at(anchor, sets), anchor.factors)
    save(path, anchor, *tuned)
    return tuned
