"""Each lesson's buttons, run as the page would, against what its text says to look for."""

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.flat import from_flat
from npn_demo.training.datasets import built_in
from npn_demo.training.loop import Trainer
from npn_demo.training.presets import preset_recipe
from npn_demo.ui.lessons import load_lessons


def null_space(run):
    problem = run.problem
    hidden = problem.S.normal(problem.truth)
    assert problem.H.rows / 128**2 == pytest.approx(1 / 8, rel=0.01) and problem.S.rows == 128**2 - problem.H.rows
    assert hidden.norm() > 0.1 * problem.truth.norm() and problem.H.A(hidden).norm() < 1e-4


def data_alone(run):
    assert run.baseline.residual[0] < 1e-2 * run.problem.y.square().sum()
    assert np.ptp(run.baseline.projection_error) < 1e-3 * run.baseline.projection_error[0]
    assert run.baseline.psnr[-1] == pytest.approx(run.references["linear"]["psnr"], abs=0.05)


def prediction(run):
    assert run.problem.g_relative_error < 0.6


def gamma(tiny, tuned, huge):
    assert tuned.npn.psnr[-1] > max(tiny.npn.psnr[-1], huge.npn.psnr[-1]) + 0.2


def ciz(good, poor):
    assert len(good.predicted_ciz) > len(poor.predicted_ciz) > 0


def choosing_s(adjacent, disjoint):
    assert adjacent.problem.g_relative_error < 0.7 and disjoint.problem.g_relative_error > 0.9
    assert adjacent.gain > 0.3 and disjoint.gain < 0.1


def failure(run):
    assert run.npn.psnr[2] > run.baseline.psnr[2] and run.gain < -0.5 and "loses" in run.verdict
    assert npn.solve(run.problem, gamma=0.05).gain > run.gain


CLAIMS = [null_space, data_alone, prediction, gamma, ciz, choosing_s, failure]
LESSONS = {lesson.name.replace("-", "_"): lesson for lesson in load_lessons()}


def test_every_lesson_has_a_question_a_formula_and_a_checked_claim():
    assert list(LESSONS) == [claim.__name__ for claim in CLAIMS] + ["training"]
    assert all(
        "?**" in lesson.text and "$$" in lesson.text and "**Look for**" in lesson.text for lesson in LESSONS.values()
    )


@pytest.mark.parametrize("claim", CLAIMS)
def test_the_claim_holds(claim):
    buttons = LESSONS[claim.__name__].buttons
    claim(*(npn.solve(npn.Source(sample=b.get("image")).problem(from_flat(b["settings"]))) for b in buttons))


def test_training_falls_below_90_per_cent_in_a_few_dozen_steps(tmp_path):
    experiment = from_flat(LESSONS["training"].buttons[0]["settings"])
    trainer = Trainer(
        preset_recipe("mri", experiment).replace(steps=400, seconds=None), *built_in("mri").split(0), tmp_path / "g"
    )
    assert trainer.validate().relative_error == pytest.approx(1, abs=1e-3)
    assert next(step for step in trainer if step.validation and step.validation.relative_error < 0.9).step <= 60
