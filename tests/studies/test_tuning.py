import shutil

import numpy as np
import pytest
import torch
from npn_demo.studies.tuning import anchors, problems_at
from npn_demo.studies.unmet_cameras import UNMET, centres, sampling

import npn_demo as npn
from npn_demo.runs.defaults import sides, table
from npn_demo.studies.data import ImageSets


@pytest.mark.parametrize(
    ("task", "sample", "origin"), [("ct", "chest-heart", "sinogram"), ("mri", "brain-axial", "k-space")]
)
def test_a_real_scan_s_stand_in_is_calibrated_and_has_about_the_noise_of_its_row(task, sample, origin, tmp_path):
    shutil.copy(npn.sample_path(sample), tmp_path)
    anchor = next(each for each in anchors() if each.is_real and each.experiment.task.name == task)
    (problem,) = problems_at(anchor._replace(images=1), ImageSets(None, {task: tmp_path}))
    assert problem.origin == origin and problem.reference is not None and not problem.warnings
    assert problem.noise_found == pytest.approx(anchor.experiment.noise, rel=0.4)


def test_a_simulation_that_was_tuned_gets_its_own_row_at_each_noise_level():
    rows = [row for row in table() if row.denoiser == "shipped" and not row.case.is_real]
    for row in (row for row in rows if row.case.design == npn.Experiment(row.case.task).design):
        baseline, ours = sides(npn.Experiment(row.case.task, solver=row.solver, noise=row.case.noise))
        for name in {"strength", "momentum", "penalty"} & baseline.keys():
            assert (baseline[name], ours[name]) == pytest.approx((row.baseline[name], row.npn[name]), rel=0.01), row
        assert ours["gamma"] == pytest.approx(row.npn["gamma"], rel=0.01), row


def test_sampling_at_the_centres_gives_the_image_and_a_pixel_across_gives_its_neighbour():
    x = torch.rand(2, 3, 6, 10, generator=torch.Generator().manual_seed(0))
    assert torch.allclose(sampling(centres(6, 10))(x), x, atol=1e-5)
    assert torch.allclose(sampling(centres(6, 10) + 2 / 10)(x)[..., :-1], x[..., 1:], atol=1e-5)


@pytest.mark.parametrize("kind", UNMET)
def test_an_unmet_camera_is_linear_and_hides_part_of_the_image(kind):
    basis = torch.eye(256).view(256, 1, 16, 16)
    camera = kind(basis[:1], np.random.default_rng(0))
    matrix, x = camera(basis).flatten(1), torch.linspace(0, 1, 256)
    assert torch.allclose(camera(x.view(1, 1, 16, 16)).flatten(), x @ matrix, atol=1e-4)
    assert 50 < torch.linalg.matrix_rank(matrix, rtol=0.05) < 230
