import shutil

import pytest

import npn_demo as npn
from npn_demo.studies.data import ImageSets
from npn_demo.studies.tuning import anchors, problems_at


@pytest.mark.parametrize(
    ("task", "sample", "origin"), [("ct", "chest-heart", "sinogram"), ("mri", "brain-axial", "k-space")]
)
def test_a_real_scan_s_stand_in_is_calibrated_and_has_about_the_noise_of_its_row(task, sample, origin, tmp_path):
    shutil.copy(npn.sample_path(sample), tmp_path)
    anchor = next(each for each in anchors() if each.is_real and each.experiment.task.name == task)
    (problem,) = problems_at(anchor._replace(images=1), ImageSets(None, {task: tmp_path}))
    assert problem.origin == origin and problem.reference is not None and not problem.warnings
    assert problem.noise_found == pytest.approx(anchor.experiment.noise, rel=0.4)
