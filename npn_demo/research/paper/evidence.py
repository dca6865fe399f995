"""Tables that test the method's claims. Each difference is paired by image, and has its standard error."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from torch import Tensor

from ...operators import missing_share
from ...problems.experiment import Experiment
from ...problems.problem import Problem
from ...problems.source import Source
from ...solve import Run, resolve
from ...studies import benefit
from ...studies.scores import (
    at_best_iteration,
    baseline_curves,
    best_without_g,
    npn_curves,
    problems_for,
    score,
    score_problems,
)
from ...tasks import CT, MRI, Deblur, Inpainting, SinglePixel, SuperResolution, Task
from ...training import train
from ..image_sets import ImageSets
from .measures import shared_problems
from .runner import Chart, Columns, Paired, Row, Table, row_for

_PAIRED = "± is a standard error."
_STEPS, _STEPS_AN_IMAGE = 3000, 30
"""The training steps for the `target` table. The second shortens a quick run on a few images."""
_USUAL: tuple[Task, ...] = (MRI(), Deblur(), SuperResolution(), Inpainting(), CT(), SinglePixel())
PAPERS_CAMERA = Experiment(SinglePixel(), s_design="principal")
"""The single-pixel camera with an S of the paper's size, a tenth as many rows as pixels."""
_UNFAMILIAR = {"mri": "ct", "ct": "photos", "photos": "ct", "single-pixel": "ct"}
"""For each family, one whose images its G was never trained on."""
_LADDERS: tuple[dict[str, Task], ...] = (
    {f"radial ×{factor}": MRI(acceleration=factor) for factor in (2, 4, 8, 16)},
    {f"σ = {sigma}": Deblur(sigma) for sigma in (1, 2, 4)},
    {f"×{factor}": SuperResolution(factor) for factor in (2, 3, 4)},
    {f"{kept:.0%} kept": Inpainting(ratio=kept) for kept in (0.6, 0.3, 0.1)},
    {f"{arc}°": CT(angles=arc) for arc in (130, 90, 60, 30)},
    {f"m/n = {ratio}": SinglePixel(ratio) for ratio in (0.4, 0.2, 0.1)},
)


def _npn(experiment: Experiment, problems: Sequence[Problem]) -> np.ndarray:
    """The last PSNR of NPN with the default γ, whatever G is."""
    return npn_curves(experiment.replace(gamma="tuned"), problems)[0, -1]


def margin(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """NPN against the best quick solver without G."""
    problems = shared_problems(experiment, images)
    (title, best), npn = best_without_g(experiment, problems), _npn(experiment, problems)
    return [f"{missing_share(problems[0].H):.0%}", f"{best.mean():.2f}", f"{npn.mean():.2f}", Paired(npn - best), title]


def first_stretch(iterations: Sequence[int]) -> int:
    """The length of the unbroken run 1, 2, 3 … at the start of `iterations`."""
    return next((place for place, iteration in enumerate(iterations) if iteration != place + 1), len(iterations))


def zone_ends(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """The iteration at which the predicted CIZ ends, against the observed one."""
    results = [Run(problem, resolve(experiment, problem)).finish() for problem in shared_problems(experiment, images)]
    predicted = np.array([len(result.predicted_ciz) for result in results])
    observed = np.array([first_stretch(result.observed_ciz) for result in results])
    close = f"{(np.abs(predicted - observed) <= 1).sum()} of {len(results)}"
    return [f"{np.median(predicted):g}", f"{np.median(observed):g}", Paired(predicted - observed), close]


def term_or_start(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """What the NPN term adds when both sides start from the network's image."""
    problems, warm = shared_problems(experiment, images), experiment.replace(warm_start="both")
    cold, alone = (baseline_curves(each, problems) for each in (experiment, warm))
    npn, network = _npn(warm, problems), score(problems, lambda problem: problem.network).psnr
    last, best = alone[0, -1], at_best_iteration(alone)[0]
    levels = [f"{values.mean():.2f}" for values in (cold[0, -1], network, last, npn)]
    return [*levels, Paired(npn - last), Paired(npn - best)]


def sx_or_x(seed: int, experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """Two networks that differ in their target alone: the same first weights, batches and number of steps."""
    steps, data = min(_STEPS, _STEPS_AN_IMAGE * len(images)), sets.to_train_on(experiment.task.family)
    alike: dict[str, Any] = {"steps": steps, "seed": seed, "start": None, "widths": (32, 48, 64), "stages": 2}
    G, W = (train(experiment, data, None, role=role, batch=2, rate=0.003, **alike) for role in ("g", "direct"))
    cases = ((experiment, G), (experiment, W), (experiment.replace(s_design="complement"), W))
    posed = [problems_for(case, images, network) for case, network in cases]
    errors = [np.array([problem.g_relative_error or 0 for problem in problems]) for problems in posed[:2]]
    with_g, with_sw, with_w = (_npn(case, problems) for (case, _), problems in zip(cases, posed, strict=True))
    baseline = at_best_iteration(baseline_curves(experiment, posed[0]))[0]
    levels = [baseline, with_g, with_sw, with_w]
    return [f"{steps:,}", *errors, *levels, Paired(with_g - with_sw), Paired(with_g - with_w)]


def against_both(unfamiliar: bool, experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """The baseline at its best, the network alone and NPN; then NPN less each."""
    family = _UNFAMILIAR[experiment.task.family]
    if unfamiliar and family not in sets.paths:
        return ["not run"]
    images = sets.images(family, len(images)) if unfamiliar else images
    measured = score_problems(experiment, problems_for(experiment, images))
    baseline, network, npn = (measured.methods[name] for name in ("baseline", "network", "npn"))
    return [baseline, network, npn, Paired(npn.psnr - baseline.psnr), Paired(npn.psnr - network.psnr)]


def _benefit_rows(task: Task) -> Iterator[Row]:
    usual = Experiment(task)
    cases = {
        "most measured, no noise": benefit.at_cell(usual, task.amount_measured.ladder[-1], 0),
        "most measured, noise 0.1": benefit.at_cell(usual, task.amount_measured.ladder[-1], 0.1),
        "least measured": benefit.at_cell(usual, task.amount_measured.ladder[0], usual.noise),
        "a small S": benefit.SITUATIONS["small-s"].apply(usual, Source())[0],
    }
    if (weak := benefit.SITUATIONS["weak-g"]).suits(task):
        cases["a weak G"] = weak.apply(usual, Source())[0]
    for label, experiment in cases.items():
        yield row_for(f"{task.title}, {label}", partial(against_both, False), experiment)
    yield row_for(f"{task.title}, unfamiliar images", partial(against_both, True), usual)


def evidence_tables() -> Iterator[Table]:
    yield Table(
        "helps",
        "Where NPN helps",
        ("baseline", "network alone", "NPN", "less the baseline", "less the network"),
        [row for task in _USUAL for row in _benefit_rows(task)],
        f"PnP-FISTA. The baseline is taken at its best iteration. {_PAIRED}",
    )
    yield Table(
        "margin",
        "Against the best solver without G",
        ("missing", "best without G", "NPN", "margin", "the best is"),
        [
            row_for(f"{task.title}, {label}", margin, Experiment(task))
            for ladder in _LADDERS
            for label, task in ladder.items()
        ],
        f"NPN with PnP-FISTA, less the best quick solver without G at its best iteration. {_PAIRED}",
        Chart(x=0, y=3, x_title="Share of the measurement that is missing", y_title="NPN's margin, dB"),
    )
    yield Table(
        "ciz",
        "The CIZ's predicted end against its observed end",
        ("predicted, median", "observed, median", "predicted less observed", "within one iteration"),
        [row_for(task.title, zone_ends, Experiment(task)) for task in _USUAL],
        f"In iterations of PnP-FISTA. The observed zone ends where NPN first stops gaining on the baseline. {_PAIRED}",
    )
    yield Table(
        "warm-start",
        "The NPN term against a warm start alone",
        ("baseline", "G's image", "from it, no term", "from it, NPN", "the term adds", "over the best iteration"),
        [
            row_for(f"{task.title}, {name}", term_or_start, Experiment(task, solver=solver))
            for task in _USUAL
            for solver, name in (("pnp-fista", "FISTA"), ("pnp-admm", "ADMM"))
        ],
        "Mean PSNR at the last iteration. The last column lets the warm start alone stop at its best iteration, which "
        f"takes the ground truth. {_PAIRED}",
    )
    yield Table(
        "target",
        "Predicting Sx against predicting x, single pixel",
        ("steps", "G's error", "S·W's error", "baseline", "with G", "with S·W", "with W", "G less S·W", "G less W"),
        [row_for(f"seed {seed}", partial(sx_or_x, seed), PAPERS_CAMERA) for seed in (0, 1)],
        "G is trained here to predict Sx for the principal S, and W, of the same size and from the same start, to "
        "predict x. Errors are relative, on Sx. *With S·W* puts W's projection in G's place, and *with W* trusts W in "
        f"the whole null space. Each has the tuned settings of its S. {_PAIRED}",
    )
