from unittest.mock import patch

import pytest
import torch

import npn_demo as npn
from npn_demo.training import Trainer, built_in, from_files, preset_recipe

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("short_validation")]


def trainer_for(experiment, out, steps, dataset=None):
    family = experiment.task.family
    dataset = dataset or from_files([npn.load_sample(name)[:1, :96, :96] for name in ("astronaut", "cat")], family)
    recipe = preset_recipe(family, experiment, network="straight")
    small = recipe.architecture.replace(widths=(8,), stages=1)
    return Trainer(recipe.replace(architecture=small, steps=steps, seconds=None, batch=1), *dataset.split(0), out)


@pytest.mark.parametrize("task", [npn.MRI(), npn.Deblur(), npn.Inpainting(), npn.CT(), npn.SinglePixel()])
def test_it_starts_as_the_linear_estimates_projection(task, tmp_path, photo):
    experiment = npn.Experiment(task, size=32)
    trainer_for(experiment, tmp_path / "g", 1).validate()
    problem = npn.simulate(experiment, photo[:, :64, :64], tmp_path / "g")
    torch.testing.assert_close(problem.s_estimate, problem.S.A(problem.linear), atol=5e-3, rtol=0)


def test_it_trains_together_with_a_learned_s(tmp_path, photo):
    experiment = npn.Experiment(npn.SinglePixel(), s_design="learned", p_ratio=0.05)
    trainer = trainer_for(experiment, tmp_path / "g", 1)
    before = trainer.objective.network.dense.detach().clone(), trainer.objective.S.detach().clone()
    list(trainer)
    assert not torch.equal(trainer.objective.network.dense, before[0])
    assert not torch.equal(trainer.objective.S, before[1])
    assert npn.simulate(experiment, photo, tmp_path / "g").s_estimate.shape == (1, 1, 51)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("straight") / "g"
    trainer = trainer_for(npn.Experiment(npn.MRI(), size=32), out, 40, built_in("mri"))
    with patch("npn_demo.training.loop._VALIDATIONS", 1):  # only the first and the last are looked at
        return out, [trainer.validate().loss, *(step.validation.loss for step in trainer if step.validation)]


def test_it_learns_and_serves_as_g(trained, brain):
    out, losses = trained
    problem = npn.simulate(npn.Experiment(npn.MRI(), size=32, noise=0.02, iterations=4), brain, out)
    assert losses[-1] < losses[0] - 0.05
    assert problem.g_relative_error < 1
    assert problem.f is None
    assert len(npn.solve(problem).npn.psnr) == 4


@pytest.mark.parametrize(
    "changes", [{"size": 48}, {"task": npn.MRI(acceleration=4)}, {"s_design": "adjacent"}, {"task": npn.MRI(coils=2)}]
)
def test_it_is_refused_for_another_h_or_s(changes, trained, brain):
    with pytest.raises(npn.InputError, match=r"one S for one H.*size=32"):
        npn.simulate(npn.Experiment(npn.MRI(), size=32).replace(**changes), brain, trained[0])


@pytest.mark.parametrize(
    ("sensing", "words"),
    [(None, "one H and one S"), (npn.Experiment(npn.MRI()), "dense layer"), (npn.Experiment(npn.MRI(coils=2)), "real")],
)
def test_what_it_cannot_be_trained_for_is_named(sensing, words):
    with pytest.raises(npn.InputError, match=words):
        preset_recipe("mri", sensing, network="straight")
