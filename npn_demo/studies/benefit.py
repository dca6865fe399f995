"""Where NPN helps: one experiment over a grid of noise levels and amounts measured, and its gain on each task."""

import contextlib
import functools
import itertools
import json
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import torch

from ..checkpoints import store
from ..core.device import get_device, in_batches, items_at_once
from ..core.errors import InputError, unknown
from ..core.files import packaged
from ..io.samples import default_sample
from ..nullspace import DESIGNS, designs_for
from ..problems.experiment import Experiment
from ..problems.posing import by_role, images_of, pose, simulated
from ..problems.problem import Problem
from ..problems.source import Source
from ..solve import BatchItem, Monitor, Outcome, choose, initial_method, run_batch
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
    setting, ladder = task.amount_measured
    return ladder if ladder and setting not in task.unused() else (None,)


def cell_count(task: Task) -> int:
    return len(amounts_of(task)) * len(NOISE_LEVELS)


def at_cell(experiment: Experiment, amount: float | None, noise: float) -> Experiment:
    task = experiment.task
    task = task if amount is None else task.replace(**{task.amount_measured.setting: amount})
    return experiment.replace(task=task, noise=noise, snr=None, tuned=None)


def solve_cells(experiment: Experiment, source: Source, cells: Sequence[Cell]) -> Generator[None, None, list[Cell]]:
    """`cells` with the figures that Explore would give, solved as one batch with a pause after each iteration."""
    done, measured, posed = list(cells), {}, {}

    @contextlib.contextmanager
    def refusing(*places: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            for place in places:
                done[place] = replace(cells[place], refusal=str(error))

    for place, cell in enumerate(cells):
        with refusing(place):
            asked = at_cell(experiment, cell.amount, cell.noise)
            measured[place] = asked, simulated(asked, source.load(asked).pixels)
    with refusing(*measured):
        weights = by_role(source.weights, experiment)
        images = images_of(experiment, [measurement for _, measurement in measured.values()], weights)
        for (place, (asked, measurement)), image in zip(measured.items(), images, strict=True):
            with refusing(place):
                problem = pose(asked, measurement, weights, image=image)
                posed[place] = problem, (yield from choose(initial_method(asked, problem), problem))
    if not posed:
        return done
    with refusing(*posed):
        items = [BatchItem(problem, side) for problem, way in posed.values() for side in (way.baseline, way.npn)]
        outcomes = yield from run_batch(next(iter(posed.values()))[1], items, ["psnr"])
        for (place, (problem, _)), baseline, npn in zip(posed.items(), outcomes[::2], outcomes[1::2], strict=True):
            done[place] = _with_figures(cells[place], problem, baseline, npn)
    return done


def _with_figures(cell: Cell, problem: Problem, baseline: Outcome, npn: Outcome) -> Cell:
    *sides, network = Monitor(problem)(torch.cat([baseline.x, npn.x, problem.network]))
    if any(side.diverged for side in sides):
        return replace(cell, refusal="The solver diverged. Use a smaller step size, or another prior strength.")
    assert network.psnr is not None and sides[1].psnr is not None
    best = baseline.curves.max().item()
    return replace(cell, baseline=round(best, 2), network=round(network.psnr, 2), npn=round(sides[1].psnr, 2))


def fill(experiment: Experiment, source: Source, start: int = 0) -> Iterator[Cell | None]:
    """Each cell once it is solved, and None after each iteration, so that a caller can stop or share the processor.

    The cells come row by row, from the least measured, and are solved up to a row at a time, so that the map fills
    while one watches. The first `start` of them are left out.
    """
    cells = [Cell(*place) for place in itertools.product(amounts_of(experiment.task), NOISE_LEVELS)][start:]
    both_sides = source.load(experiment).pixels.to(get_device()).expand(2, -1, -1, -1)
    for batch in in_batches(cells, min(items_at_once(both_sides), len(NOISE_LEVELS))):
        yield from (yield from solve_cells(experiment, source, batch))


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
