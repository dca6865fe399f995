import pytest

import npn_demo as npn


@pytest.mark.parametrize("task", [npn.MRI(), npn.MRI(coils=2), npn.CT(), npn.Inpainting(), npn.Deblur()])
def test_the_noise_has_the_snr_that_was_asked_for(task, brain):
    problem = npn.simulate(npn.Experiment(task, size=64, snr=5), brain)
    clean = problem.H.A(problem.truth)
    noise = (problem.y - clean)[problem.y != clean]
    assert 10 * (clean.square().sum() / noise.square().sum()).log10().item() == pytest.approx(5, abs=0.5)
    assert problem.noise == pytest.approx(noise.std().item(), rel=0.06)


def test_an_snr_may_pass_the_bound_on_noise_and_the_run_repeats(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, snr=5, iterations=3)
    result = npn.reconstruct(experiment, brain)
    assert result.problem.noise > 0.1
    assert result.problem.experiment == experiment
    assert npn.reconstruct(npn.Experiment(**experiment.given()), brain).npn.psnr == result.npn.psnr
    assert "noise of at most 0.1" in npn.simulate(experiment.replace(task=npn.Deblur(), snr=0), brain).notes[1]
    with pytest.raises(npn.InputError, match=r"noise must lie between 0 and 0\.1"):
        experiment.replace(snr=None, noise=0.2)
