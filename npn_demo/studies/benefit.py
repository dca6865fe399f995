"""Where NPN helps: one experiment over a grid of noise levels and amounts measured, and its gain on each task."""

import functools
import itertools
import json
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, replace
from typing import Any

from ..checkpoints import store
from ..core.errors import DivergenceError, InputError, unknown
from ..core.files import packaged
from ..io.samples import default_sample
from ..nullspace import DESIGNS, designs_for
from ..problems.experiment import Experiment
from ..problems.source import Source
from ..solve import Run, choose, initial_method
from ..tasks import CT, MRI, Deblur, Inpainting, SinglePixel, SuperResolution, Task

FILE, FORMAT_VERSION = "benefit-maps.json", 1
"""The asset that holds the shipped maps."""
NOISE_LEVELS = (0.0, 0.003, 0.01, 0.03, 0.1)
UNFAMILIAR = {"mri": "camera", "ct": "brain-axial", "photos": "shepp-logan", "single-pixel": "chest-heart"}
"""For each family of tasks, a sample of a kind that its G met seldom or never."""

Case = tuple[Experiment, Source]


@dataclass(frozen=True)
class Situation:
    """A change of the experiment or its image, under which the map can be made."""

    title: str
    help: str
    apply: Callable[[Experiment, Source], Case]
    suits: Callable[[Task], bool] = lambda task: True


def _with_small_s(experiment: Experiment, source: Source) -> Case:
    design = next(name for name in designs_for(experiment.task) if DESIGNS[name].sized)
    return experiment.replace(s_design=design, p_ratio=None), source


SITUATIONS = {
    "usual": Situation(
        "As in Explore", "The image, missing part and network that are chosen there.", lambda *case: case
    ),
    "small-s": Situation(
        "A smaller guess", "The network guesses only some of what is missing, as in the paper.", _with_small_s
    ),
    "weak-g": Situation(
        "A weak network",
        "A small network with a few minutes of training takes the place of the shipped one.",
        lambda experiment, source: (experiment.replace(predictor="small", oracle=None), source.replace(weights=())),
        lambda task: store.has(f"twin-{task.networks}"),
    ),
    "unfamiliar": Situation(
        "An unfamiliar image",
        "An image unlike those that the network was trained on.",
        lambda experiment, source: (
            experiment,
            Source(sample=UNFAMILIAR[experiment.task.family], weights=source.weights),
        ),
    ),
}


@dataclass(frozen=True)
class Cell:
    """PSNRs in dB: the baseline at its best iteration, the network's own image, and NPN at its last iteration."""

    amount: float | None
    noise: float
    baseline: float | None = None
    network: float | None = None
    npn: float | None = None
    refusal: str = ""
    """Why these settings could not be run, if so."""


def situations_for(experiment: Experiment) -> dict[str, Situation]:
    """The situations that suit the task. A learned S comes with its own G, which no weak one can replace."""
    unsuited = {"weak-g"} if experiment.design == "learned" else set()
    return {name: each for name, each in SITUATIONS.items() if each.suits(experiment.task) and name not in unsuited}


def in_situation(name: str, experiment: Experiment, source: Source) -> Case:
    if name not in (offered := situations_for(experiment)):
        raise unknown(f"situation for {experiment.task.title}", name, offered)
    if source.measurement is not None:
        raise InputError("The map changes the noise and the amount measured, so it needs a true image. Choose one.")
    return SITUATIONS[name].apply(experiment, source)


def amounts_of(task: Task) -> tuple[float | None, ...]:
    """The amounts, from least measured to most. A user's mask, kernel or task has one row."""
    return (
        (None,)
        if not task.amount_measured.ladder or task.amount_measured.setting in task.unused()
        else task.amount_measured.ladder
    )


def cell_count(task: Task) -> int:
    return len(amounts_of(task)) * len(NOISE_LEVELS)


def at_cell(experiment: Experiment, amount: float | None, noise: float) -> Experiment:
    task = (
        experiment.task
        if amount is None
        else experiment.task.replace(**{experiment.task.amount_measured.setting: amount})
    )
    return experiment.replace(task=task, noise=noise, snr=None, tuned=None)


def solve_cell(experiment: Experiment, source: Source, cell: Cell) -> Generator[None, None, Cell]:
    """`cell` with its figures, just as Explore would run it, with a pause after each iteration."""
    try:
        asked = at_cell(experiment, cell.amount, cell.noise)
        problem = source.problem(asked)
        method = yield from choose(initial_method(asked, problem), problem)
        for _ in (run := Run(problem, method)):
            yield
    except (InputError, DivergenceError) as error:
        return replace(cell, refusal=str(error))
    result = run.result
    figures = max(result.baseline.psnr), result.references["network"]["psnr"], result.npn.psnr[-1]
    return replace(cell, baseline=round(figures[0], 2), network=round(figures[1], 2), npn=round(figures[2], 2))


def fill(experiment: Experiment, source: Source, start: int = 0) -> Iterator[Cell | None]:
    """Each cell as it is solved, and None after each iteration, so that a caller can stop or share the processor.

    The cells come row by row, from the least measured. The first `start` of them are left out.
    """
    for amount, noise in list(itertools.product(amounts_of(experiment.task), NOISE_LEVELS))[start:]:
        yield (yield from solve_cell(experiment, source, Cell(amount, noise)))


def key_of(experiment: Experiment, source: Source) -> tuple[Experiment, Source]:
    """A key that is the same for all requests that give the same map."""
    plain = at_cell(experiment, amounts_of(experiment.task)[0], NOISE_LEVELS[0])
    plain = plain.replace(s_design=plain.design, size=plain.side)
    return plain, source if source.image else source.replace(sample=source.sample or default_sample(experiment.task))


@functools.cache
def _ready_made() -> dict[tuple[Experiment, Source], list[Cell]]:
    saved: list[dict[str, Any]] = json.loads((packaged("assets") / FILE).read_bytes())["maps"]
    return {
        key_of(Experiment(**each["experiment"]), Source(sample=each["sample"])): [Cell(*cell) for cell in each["cells"]]
        for each in saved
    }


def ready_made(experiment: Experiment, source: Source) -> list[Cell] | None:
    """The map, if it ships and the host has not replaced the weights that it was made with."""
    return None if store.edition() else _ready_made().get(key_of(experiment, source))


HEADLINE = {
    "MRI radial ×8": Experiment(MRI()),
    "MRI Cartesian ×4": Experiment(MRI("cartesian", 4)),
    "MRI 8 coils, Cartesian ×4": Experiment(MRI("cartesian", 4, coils=8)),
    "deblur σ = 2": Experiment(Deblur()),
    "super-resolution ×4": Experiment(SuperResolution()),
    "inpainting, 30% kept": Experiment(Inpainting()),
    "CT, 60° of 180°": Experiment(CT()),
    "single pixel": Experiment(SinglePixel()),
    "single pixel, principal": Experiment(SinglePixel(), s_design="principal"),
    "single pixel, smooth": Experiment(SinglePixel(), s_design="smooth"),
    "single pixel, learned": Experiment(SinglePixel(), s_design="learned"),
    "single pixel, QR": Experiment(SinglePixel(), s_design="qr"),
}
"""The experiment of each row of the headline table."""
HEADLINE_FILE = "headline.json"
"""The asset that holds the `results.json` of `evaluate --paper --table headline`."""
_GAIN, _LEAD = 4, 5
"""Their columns in that table."""


def read_margins() -> list[dict[str, Any]]:
    """The headline rows with each task's usual S, by falling gain. A figure is a mean and its standard error."""
    rows, margins = json.loads((packaged("assets") / HEADLINE_FILE).read_text(encoding="utf-8"))["rows"], []
    for label, experiment in HEADLINE.items():
        if experiment.s_design is None:
            cells, usual = rows[f"headline/{label}"]["cells"], Experiment(type(experiment.task)()).flat()
            settings = {
                name: value for name, value in experiment.flat().items() if name == "task" or usual[name] != value
            }
            margins.append({"label": label, "settings": settings, "gain": cells[_GAIN], "lead": cells[_LEAD]})
    return sorted(margins, key=lambda row: -row["gain"][0])
