"""`evaluate` with a user's own solver."""

import csv
from unittest.mock import patch

import deepinv as dinv
import pytest
import torch
from PIL import Image

import npn_demo as npn
from npn_demo.core.metrics import psnr
from npn_demo.io import resize
from npn_demo.tasks import TASKS

MRI = npn.Experiment(npn.MRI("cartesian", 4), size=32)
BRAINS = [resize(npn.load_sample(f"brain-{cut}"), 32, 32) for cut in ("axial", "coronal", "sagittal")]


def ridge(y, physics, data_fidelity, step=3.0):
    return data_fidelity.prox(0 * physics.A_adjoint(y), y, physics, gamma=step)


@pytest.mark.slow
def test_each_side_scores_as_a_run_by_hand_and_gamma_comes_from_other_images():
    images = [*BRAINS, *(image.flip(-1) for image in BRAINS[:2])]
    table = npn.evaluate(MRI, images, solver=ridge)
    problems = [npn.simulate(MRI, image) for image in images]
    gamma = table.attrs["summary"]["tuned"]["npn"]["gamma"]
    for problem, row in zip(problems, table.itertuples(), strict=True):
        measured, predicted = problem.H.A_adjoint(problem.y), problem.S.A_adjoint(problem.s_estimate)
        expected = 3 / 4 * measured + 3 * gamma / (1 + 3 * gamma) * predicted
        assert row.baseline == pytest.approx(psnr(3 / 4 * measured, problem.truth).item(), abs=0.01)
        assert row.npn == pytest.approx(psnr(expected, problem.truth).item(), abs=0.01)
    assert table.attrs["summary"]["gain"] > 0.3
    alone = npn.evaluate(MRI, images[:1], solver=ridge).attrs["summary"]["tuned"]["npn"]["gamma"]
    assert alone == npn.NPNFidelity.for_physics(dinv.physics.Denoising()).gamma != gamma


@pytest.mark.slow
def test_tune_searches_the_solver_s_own_settings_for_both_sides_and_keeps_a_given_gamma():
    tuned = npn.evaluate(MRI.replace(gamma=0.2), BRAINS, tune=True, solver=ridge).attrs["summary"]["tuned"]
    assert min(tuned["baseline"]["step"], tuned["npn"]["step"]) > 20
    assert tuned["npn"]["gamma"] == 0.2


def test_the_solver_gets_the_user_s_own_physics_in_its_own_layout():
    def solver(y, physics, data_fidelity):
        assert isinstance(physics, dinv.physics.MRI)
        return ridge(y, physics, data_fidelity, 10.0)

    with patch.dict(TASKS):
        kept = 3.0 * ((torch.arange(32) - 16).abs() < 5).expand(32, 32)
        task = npn.define_task("two-channels", images="mri")(lambda shape: dinv.physics.MRI(kept))()
        row = npn.evaluate(npn.Experiment(task, size=32), BRAINS[:1], solver=solver).iloc[0]
    assert row.npn == pytest.approx(row.network, abs=0.5)
    assert row.npn > row.baseline + 1


def test_the_table_is_written_as_csv_or_latex_and_names_stay_text(tmp_path):
    Image.fromarray((255 * BRAINS[0][0]).byte().numpy()).save(file := tmp_path / "=a_b&c.png")
    for suffix in ("csv", "tex"):
        table = npn.evaluate(MRI, [file], solver=ridge, out=tmp_path / f"scores.{suffix}")
    (row,) = csv.DictReader((tmp_path / "scores.csv").read_text().splitlines())
    assert (row["image"], float(row["npn"])) == ("'=a_b&c.png", pytest.approx(table.npn.iloc[0], abs=1e-3))
    latex = (tmp_path / "scores.tex").read_text()
    assert rf"=a\_b\&c.png & {table.linear.iloc[0]:.2f} & " in latex
    assert r"npn\_ssim" in latex
    assert "mean & " in latex


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"solver": "pnp-admm"}, "must be a function"),
        ({"solver": lambda y, physics: y}, "raised TypeError"),
        ({"solver": lambda y, physics, data_fidelity: y}, r"must return an image of shape \(1, 1, 32, 32\)"),
        ({"solver": lambda y, physics, data_fidelity: y[:, :1] / 0}, "NaN or infinite"),
        ({"out": "scores.xlsx"}, r"\.csv or \.tex"),
    ],
)
def test_a_faulty_solver_is_named(options, words):
    with pytest.raises(npn.InputError, match=words):
        npn.evaluate(MRI.replace(oracle=0), BRAINS[:1], **options)
