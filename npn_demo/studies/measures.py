"""What the rows of the tables measure. Each function returns one array for each column."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from ..comparison import with_network
from ..defaults import sides
from ..device import to_numpy
from ..evaluation import curves, evaluate, problems_for, score
from ..experiment import Experiment
from ..images.fit import fit_image, to_grey
from ..nullspace.measures import null_part
from ..operators import Matrix
from ..problem import Problem, predict, shipped_g
from ..tasks import SinglePixel
from ..training.loop import Trainer
from ..training.pool import Picture, Pool
from ..training.presets import preset_recipe
from ..weights import store
from .data import ImageSets

Columns = Sequence[np.ndarray]


def both_sides(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """H†y, the baseline at its best, network alone, NPN, and the gain."""
    measured = evaluate(experiment, problems_for(experiment, images))
    return [*(measured.methods[name].psnr for name in ("minimum-norm", "baseline", "network", "npn")), measured.gains]


def _last(experiment: Experiment, problems: Sequence[Problem]) -> np.ndarray:
    return curves(experiment, problems, sides(experiment)[1], with_ssim=False)[0, -1]


def _best_baseline(experiment: Experiment, problems: Sequence[Problem]) -> np.ndarray:
    curve = curves(experiment, problems, sides(experiment)[0], with_ssim=False)[0]
    return curve[curve.mean(axis=1).argmax()]


def _direct(name: str, experiment: Experiment, problems: Sequence[Problem]) -> np.ndarray:
    network = store.shipped(f"{name}-{experiment.task.family}")
    return score(problems, lambda problem: predict(network, experiment, problem.H, problem.y)).psnr


def comparators(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """DNSN, DDN-C, DDN-I, and NPN with the G of equal budget."""
    problems = problems_for(experiment, images)
    twin = _last(experiment, [with_network(problem, "twin") for problem in problems])
    return [*(_direct(name, experiment, problems) for name in ("dnsn", "ddn-c", "ddn-i")), twin]


def g_against_w(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """The baseline, NPN with the G of equal budget, the same with φ_W, and W alone."""
    problems = problems_for(experiment, images)
    regularised = [_last(experiment, [with_network(problem, name) for problem in problems]) for name in ("twin", "w")]
    return [_best_baseline(experiment, problems), *regularised, _direct("w", experiment, problems)]


def over_gamma(
    experiment: Experiment, gammas: Sequence[float | None], images: list[Tensor], sets: ImageSets
) -> Columns:
    """The baseline at its best, then NPN for each γ. None is the tuned one."""
    problems = problems_for(experiment, images)
    return [
        _best_baseline(experiment, problems),
        *(_last(experiment.replace(gamma=gamma), problems) for gamma in gammas),
    ]


def prediction(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """G's relative error, and ‖G(y)‖ / ‖Sx*‖."""
    problems = [problem for problem in problems_for(experiment, images) if problem.g_relative_error is not None]
    sizes = [(p.s_estimate.norm() / p.s_truth.norm()).item() for p in problems if p.s_truth is not None]
    return [np.array([problem.g_relative_error for problem in problems]), np.array(sizes)]


def generalisation(experiment: Experiment, images: list[Tensor], sets: ImageSets) -> Columns:
    """PnP and unrolled, on these thumbnails and then on brain slices reduced to 32², which no network here has seen."""
    groups = [images, *([sets.images("mri", len(images))] if "mri" in sets.paths else [])]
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
    assert isinstance(problem.H, Matrix) and isinstance(problem.S, Matrix)
    rows = problem.S.matrix
    if family is not None:
        whole = family in ("mri", "ct")
        pictures = [Picture(to_numpy(to_grey(x)[0]), str(i), whole) for i, x in enumerate(sets.images(family)[::2])]
        start = shipped_g("single-pixel")
        recipe = preset_recipe("single-pixel", experiment.replace(s_design="learned"), start=start)
        with tempfile.TemporaryDirectory() as folder:
            steps = min(150, 10 * len(images))
            trainer = Trainer(
                recipe.replace(steps=steps, seconds=None), Pool(pictures), Pool(pictures), Path(folder) / "s", start
            )
            for _ in trainer:
                pass
        assert trainer.best is not None and trainer.best.rows is not None
        rows = trainer.best.rows.to(rows)
    A = Matrix(torch.cat([problem.H.matrix, rows]), problem.H.shape)
    held_out = (sets.images(name)[1::2] or sets.images(name) for name in FAMILIES_OF_S if name in sets.paths)
    batches = (torch.stack([fit_image(x, experiment.task, 32) for x in group]).to(A.home) for group in held_out)
    return [1000 * to_numpy(null_part(A, x).square().mean((1, 2, 3))) for x in batches]
