import numpy as np
import pytest
import torch
from skimage.metrics import peak_signal_noise_ratio, structural_similarity
from support.cases import sample_for

import npn_demo as npn
from npn_demo.checkpoints import store
from npn_demo.solve import Run, resolve
from npn_demo.tasks import TASKS


def squared(values):
    return values.double().square().sum().item()


def weighted(values):
    """A sinogram's energy under the ramp filter, from its taps as Kak and Slaney give them."""
    lags = np.abs(np.subtract.outer(*[np.arange(values.shape[-1])] * 2))
    ramp = np.where(lags % 2, -1 / (np.pi * lags.clip(1)) ** 2, 0.25 * (lags == 0)) * np.deg2rad(33)
    return float((values.double().numpy() @ ramp * values.numpy()).sum())


@pytest.mark.parametrize("kind", TASKS.values())
def test_each_quantity_follows_its_definition(kind):
    experiment = npn.Experiment(kind(), size=33, iterations=6, gamma=0.5)
    frames = list(npn.stream(experiment, sample_for(experiment)))
    problem = frames[0].problem
    H, S, truth = problem.H, problem.S, problem.truth
    energy = weighted if kind is npn.CT else squared
    g_error, before, unbroken = energy(problem.s_estimate - S.A(truth)), {}, True
    assert problem.g_relative_error == pytest.approx((g_error / energy(S.A(truth))) ** 0.5, rel=1e-4)
    for number, frame in enumerate(frames, 1):
        for name, side in (("baseline", frame.baseline), ("npn", frame.npn)):
            x, pair = side.image[None], (truth[0].numpy(), side.image.clamp(0, 1).numpy())
            assert side.psnr == pytest.approx(peak_signal_noise_ratio(*pair, data_range=1), abs=1e-3)
            assert side.ssim == pytest.approx(structural_similarity(*pair, data_range=1, channel_axis=0), abs=1e-4)
            assert side.projection_error == pytest.approx(energy(S.A(x - truth)), rel=1e-3)
            assert side.phi == pytest.approx(energy(problem.s_estimate - S.A(x)), rel=1e-2, abs=1e-4 * g_error)
            assert side.residual == pytest.approx(squared(H.A(x) - problem.y), rel=1e-2, abs=1e-5)
            assert side.ratio == pytest.approx(squared(x - truth) / before.get(name, squared(truth)), rel=1e-3)
            before[name] = squared(x - truth)
        unbroken = unbroken and g_error <= frame.npn.projection_error
        assert (frame.iteration, frame.in_predicted_ciz) == (number, unbroken)
        assert frame.in_observed_ciz == (frame.npn.ratio < 0.998 * frame.baseline.ratio)


@pytest.mark.parametrize("shape", [(3, 17, 19), (1, 200, 3), (3, 1, 1), (3, 40, 90)])
@pytest.mark.parametrize("task", [npn.Deblur(), npn.SuperResolution(3)])
def test_photos_keep_their_shape_and_colour(task, shape):
    result = npn.reconstruct(npn.Experiment(task, size=45, iterations=2), torch.rand(shape))
    assert result.npn.image.shape == (shape[0], *(max(1, round(45 * side / max(shape[1:]))) for side in shape[1:]))
    assert np.isfinite([result.npn.psnr, result.npn.ssim]).all()


@pytest.mark.parametrize("level", [0.0, 1.0])
def test_a_blank_image_gives_finite_figures(level):
    result = npn.reconstruct(npn.Experiment(npn.MRI(), size=32, noise=0, iterations=3), torch.full((1, 32, 32), level))
    assert np.isfinite([result.npn.psnr, result.npn.ratio]).all()
    assert result.problem.g_relative_error is None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "level"),
    [
        (npn.MRI(), 32.2),
        (npn.MRI("cartesian", 4), 34.1),
        (npn.Deblur(), 25.0),
        (npn.SuperResolution(), 21.5),
        (npn.CT(), 22.6),
        (npn.SinglePixel(), 22.0),
    ],
)
def test_on_a_sample_the_baseline_is_sound_and_npn_reaches_its_level(task, level):
    """Each level lies within 0.2 dB of what the first release reached on that sample."""
    sample = {"mri": "brain-axial", "photos": "astronaut", "ct": "chest-airways", "single-pixel": "camera"}[task.family]
    result = npn.reconstruct(npn.Experiment(task), npn.load_sample(sample))
    baseline = result.baseline.psnr
    assert baseline[-1] > max(baseline) - 0.2
    assert baseline[-1] > result.references["linear"]["psnr"]
    assert result.npn.psnr[-1] >= level
    assert result.gain == result.npn.psnr[-1] - max(baseline)


@pytest.fixture(scope="module")
def blurred_camera():
    return npn.Source(sample="camera").problem(npn.Experiment(npn.Deblur(), size=96, oracle=0.0))


@pytest.mark.slow
@pytest.mark.parametrize("denoiser", ["wavelets", "tv"])
@pytest.mark.parametrize("solver", ["pnp-fista", "red-fista", "pnp-admm"])
def test_a_classical_denoiser_has_settings_that_make_its_baseline_work(solver, denoiser, blurred_camera):
    problem = blurred_camera
    blurred = peak_signal_noise_ratio(problem.truth.numpy(), problem.y.numpy(), data_range=1)
    assert max(npn.solve(problem, solver=solver, denoiser=denoiser, gamma=0).baseline.psnr) > blurred + 1.5


@pytest.mark.parametrize(
    ("task", "used", "other"), [(npn.MRI(), "denoiser-mri", "denoiser"), (npn.Deblur(), "denoiser", "denoiser-mri")]
)
def test_a_task_gets_its_family_s_denoiser_unless_the_user_brings_one(task, used, other, brain):
    experiment = npn.Experiment(task, size=32, iterations=3)
    plain, same, different = (
        npn.reconstruct(experiment, brain, weights=weights).baseline.psnr
        for weights in (None, store.shipped(used), store.shipped(other))
    )
    assert plain == same != different


@pytest.mark.slow
def test_npn_gains_on_a_kind_of_mask_that_g_never_saw(brain):
    radius = np.hypot(*np.mgrid[-64:64, -64:64])
    rings = (radius < 5) | (np.abs((3 * np.sqrt(radius)) % 2 - 1) < 1.2 / np.sqrt(radius + 1))
    assert npn.reconstruct(npn.Experiment(npn.MRI(rings)), brain).gain > 0.2


def test_outside_its_range_g_says_so(brain):
    assert not npn.simulate(npn.Experiment(npn.MRI(), size=64), brain).notes
    assert "sizes 64 to 256" in npn.simulate(npn.Experiment(npn.MRI(), size=48), brain).notes[0]


def test_a_known_baseline_changes_nothing(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=5)
    problem = npn.simulate(experiment, brain)
    kept = [frame.baseline.x for frame in npn.stream_problem(problem, gamma=2)]
    torch.testing.assert_close(
        Run(problem, resolve(experiment, problem), known_baseline=kept).finish().npn.image,
        npn.solve(problem).npn.image,
        atol=2e-3,
        rtol=0,
    )
