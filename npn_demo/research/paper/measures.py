"""What the rows of the tables measure. Each function returns its row's columns."""

import functools
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import cast

import numpy as np
import torch
from torch import Tensor

from ...checkpoints import store
from ...checkpoints.predictor import shipped_g
from ...core.device import to_numpy
from ...io.fit import fit_image, to_grey
from ...operators import Matrix
from ...problems.experiment import Experiment, pack_sides
from ...problems.problem import Problem
from ...solve import initial_method
from ...solvers import SOLVERS
from ...solvers.base import GAMMA, Knobs
from ...studies.comparison import direct_image, with_network
from ...studies.scores import (
    Scores,
    at_best_iteration,
    baseline_curves,
    curves,
    npn_curves,
    problems_for,
    score,
    score_problems,
)
from ...studies.tuning import search
from ...tasks import CT, SinglePixel
from ...training import Dataset, Trainer, TrainingImage, is_scan, preset_recipe
from ..image_sets import ImageSets
from .runner import Columns, Paired


def shared_problems(experiment: Experiment, images: Sequence[Tensor]) -> list[Problem]:
    """A simulation of each image. Rows that differ only in the solver's settings share them, so G runs once."""
    return _posed(experiment.solved_by(), tuple(images), store.edition())


@functools.lru_cache(maxsize=2)
def _posed(experiment: Experiment, images: tuple[Tensor, ...], edition: object) -> list[Problem]:
    return problems_for(experiment, images)


def headline(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """Linear, the baseline at its best, network alone, NPN, the gain, the lead, and what that lead is over."""
    measured = score_problems(experiment, shared_problems(experiment, images), with_lead=True)
    assert measured.rival is not None
    scores = [measured.methods[name] for name in ("linear", "baseline", "network", "npn")]
    return [*scores, Paired(measured.gains), Paired(measured.leads), measured.rival[0]]


def both_sides(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """H†y, the baseline at its best, network alone, NPN, and the gain."""
    measured = score_problems(experiment, shared_problems(experiment, images))
    return [
        *(measured.methods[name] for name in ("minimum-norm", "baseline", "network", "npn")),
        Paired(measured.gains),
    ]


def retuned(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """`both_sides` far from the shipped settings: strength and γ are first tuned, on an image set apart for that."""
    to_tune = shared_problems(experiment, sets.images(experiment.task.family, 1, for_tuning=True))
    method, strength = initial_method(experiment, to_tune[0]), SOLVERS[experiment.solver].knobs["strength"]

    def quality(knobs: Knobs) -> float:
        return curves(method, to_tune, [knobs])[0, -1, 0]

    def best(start: Knobs, *others: Knobs) -> Knobs:
        """A prior that is far too weak gives a climb no slope, so a coarse grid comes first."""
        grid = [start | {"strength": float(f"{strength.high / 3**step:.3g}")} for step in range(4)]
        free = {"strength": strength} | ({"gamma": GAMMA} if start["gamma"] else {})
        return search(quality, max([*grid, *others], key=quality), free, (1.7,))

    baseline = best(method.baseline)
    # Where G is poor, NPN's best lies near the baseline and far from its own defaults.
    tuned = pack_sides(experiment.solver, baseline, best(method.npn, baseline | {"gamma": 0.01}))
    return both_sides(experiment.replace(tuned=tuned), images, sets)


def _last(experiment: Experiment, problems: Sequence[Problem]) -> Scores:
    return Scores(*npn_curves(experiment, problems, with_ssim=True)[:, -1])


def _best_baseline(experiment: Experiment, problems: Sequence[Problem]) -> Scores:
    return Scores(*at_best_iteration(baseline_curves(experiment, problems, with_ssim=True)))


def comparators(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """DNSN, DDN-C, DDN-I and the small G, each alone; then the solver without and with that G."""
    problems = shared_problems(experiment, images)
    small = [with_network(problem, "twin") for problem in problems]
    alone = [score(problems, functools.partial(direct_image, name)) for name in ("dnsn", "ddn-c", "ddn-i")]
    return [
        *alone,
        score(small, lambda each: each.network),
        _best_baseline(experiment, problems),
        _last(experiment, small),
    ]


def g_against_w(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """The baseline, NPN with the small G, the same with φ_W, and W alone."""
    problems = shared_problems(experiment, images)
    regularised = [_last(experiment, [with_network(problem, name) for problem in problems]) for name in ("twin", "w")]
    return [_best_baseline(experiment, problems), *regularised, score(problems, functools.partial(direct_image, "w"))]


def over_gamma(gammas: Sequence[float], experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """The baseline at its best, then NPN for each γ."""
    problems = shared_problems(experiment, images)
    return [
        _best_baseline(experiment, problems),
        *(_last(experiment.replace(gamma=gamma), problems) for gamma in gammas),
    ]


def prediction(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """G's relative error, and ‖G(y)‖ / ‖Sx*‖."""
    problems = [problem for problem in shared_problems(experiment, images) if problem.g_relative_error is not None]
    sizes = [(p.s_estimate.norm() / p.s_truth.norm()).item() for p in problems if p.s_truth is not None]
    return [np.array([problem.g_relative_error for problem in problems]), np.array(sizes)]


def generalisation(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """PnP and unrolled, on these thumbnails and then on CT slices at 32², which no single-pixel network has seen."""
    groups = [images, *(sets.images(family, len(images)) for family in {CT.family} & sets.paths.keys())]
    return [
        (_best_baseline if experiment.gamma == 0 else _last)(experiment.replace(solver=solver), problems)
        for problems in (problems_for(experiment, group) for group in groups)
        for solver in ("pnp-fista", "unrolled")
    ]


FAMILIES_OF_S = ("single-pixel", "photos", "mri", "ct")


def invertibility(family: str | None, images: list[Tensor], sets: ImageSets) -> Columns:
    """1000·‖x − A†Ax‖²/n on each set's odd images, for an S learned on the even ones of `family`, or for QR's."""
    experiment = Experiment(SinglePixel(), s_design="qr")
    problem = problems_for(experiment, images[:1])[0]
    measured, rows = (cast(Matrix, A).matrix for A in (problem.H, problem.S))
    if family is not None:
        whole = is_scan(family)
        pictures = [
            TrainingImage(to_numpy(to_grey(x)[0]), str(i), whole) for i, x in enumerate(sets.images(family)[::2])
        ]
        start = shipped_g("single-pixel")
        recipe = preset_recipe("single-pixel", experiment.replace(s_design="learned"), start=start)
        with tempfile.TemporaryDirectory() as folder:
            steps = min(150, 10 * len(images))
            trainer = Trainer(
                recipe.replace(steps=steps, seconds=None),
                Dataset(pictures),
                Dataset(pictures),
                Path(folder) / "s",
                start,
            )
            for _ in trainer:
                pass
        assert trainer.best is not None and trainer.best.rows is not None
        rows = trainer.best.rows.to(rows)
    A = Matrix(torch.cat([measured, rows]), problem.H.shape)
    held_out = (sets.images(name)[1::2] or sets.images(name) for name in FAMILIES_OF_S if name in sets.paths)
    batches = (torch.stack([fit_image(x, experiment.task, 32) for x in group]).to(A.device) for group in held_out)
    return [1000 * to_numpy(A.null_part(x).square().mean((1, 2, 3))) for x in batches]
