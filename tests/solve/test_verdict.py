"""What NPN is compared with, and what is said of the comparison."""

from itertools import islice

import pytest
import torch

import npn_demo as npn
from npn_demo.solve import Run, resolve

pytestmark = pytest.mark.usefixtures("one_symmetry")


@pytest.mark.parametrize("design", ["complement", "adjacent"])
def test_the_network_alone_is_the_network_s_own_image_whatever_s_is(design, brain):
    problem = npn.simulate(npn.Experiment(npn.MRI(acceleration=2), design, size=64, noise=0.08), brain)
    assert torch.equal(problem.network, problem.predict(problem.H, problem.y))
    assert torch.allclose(problem.H.A(problem.least_squares), problem.H.A(problem.linear), atol=1e-4)
    assert (problem.network - problem.truth).norm() < 0.8 * (problem.least_squares - problem.truth).norm()


def test_a_g_with_no_image_is_scored_by_least_squares(brain):
    problem = npn.simulate(npn.Experiment(npn.MRI(), size=32, noise=0, oracle=0), brain)
    assert problem.network is problem.least_squares
    assert torch.allclose(problem.network, problem.truth, atol=1e-4)


def test_a_function_that_gives_an_image_is_the_network_alone(brain):
    x = brain[None, :, ::8, ::8]
    kept = torch.rand(x.shape, generator=torch.Generator().manual_seed(0)) < 0.4
    assert torch.allclose(npn.custom_problem(lambda x: kept * x, G=lambda y: 0.9 * x, truth=x).network, 0.9 * x)


def test_on_ct_a_g_that_gives_only_a_blur_is_not_called_right():
    problem = npn.simulate(npn.Experiment(npn.CT("sparse-view", 30), size=64), npn.load_sample("chest-heart"))
    blur = torch.nn.functional.avg_pool2d(problem.truth, 5, 1, 2)
    blurred = npn.simulate(problem.experiment, problem.truth[0], weights=lambda y, physics: blur)
    unweighted = (blurred.s_estimate - blurred.s_truth).norm() / blurred.s_truth.norm()
    assert blurred.g_relative_error > 3 * unweighted


def test_a_stopped_run_has_no_verdict(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=20)
    problem = npn.simulate(experiment, brain)
    frames = iter(run := Run(problem, resolve(experiment, problem)))
    list(islice(frames, 3))
    assert "iteration 3 of 20" in run.result.verdict
    assert "dB" not in run.result.verdict
    list(frames)
    assert "dB" in run.result.verdict


def test_the_gain_of_a_short_run_is_not_given_as_final(brain):
    problem = npn.simulate(npn.Experiment(npn.MRI(), size=32), brain)
    short, whole = npn.solve(problem, iterations=8), npn.solve(problem)
    assert min(short.gain, whole.gain) > 0.1
    assert "The run is short (8 of the usual 60 iterations)" in short.verdict
    assert "short" not in whole.verdict


def test_g_is_not_blamed_when_gamma_is_all_but_zero(brain):
    verdict = npn.reconstruct(npn.Experiment(npn.MRI(), size=48, gamma=1e-9, iterations=10), brain).verdict
    assert "NPN makes no difference" in verdict
    assert "guess is" not in verdict


@pytest.mark.slow
def test_g_is_not_blamed_when_the_solver_itself_falls_from_its_peak(brain):
    experiment = npn.Experiment(npn.Deblur(1), size=48, noise=0.05, gamma=1e-9, strength=0.0005)
    verdict = npn.reconstruct(experiment, brain).verdict
    assert "then gets worse" in verdict
    assert "guess is" not in verdict


def test_g_is_blamed_when_trusting_it_does_harm(brain):
    result = npn.reconstruct(npn.Experiment(npn.MRI(), size=48, gamma=1.0, oracle=1.5, iterations=20), brain)
    assert "NPN loses here" in result.verdict
    assert "guess is 150% off" in result.verdict
