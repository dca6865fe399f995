"""Real scans, made here with NumPy, under coils and phases that are not the product's own."""

import numpy as np
import pytest
import torch

import npn_demo as npn
from npn_demo.checkpoints import store
from npn_demo.io import resize
from npn_demo.modalities import KSpace, calibrate
from npn_demo.solvers import offered

pytestmark = pytest.mark.usefixtures("rough_network")
AXES, SHAPE = (-2, -1), (72, 64)
EXPERIMENT = npn.Experiment(npn.MRI("cartesian", 3), gamma="tuned", iterations=8)
KEPT = np.broadcast_to((np.arange(64) % 3 == 2) | (abs(np.arange(64) - 32) < 7), SHAPE)


def fft(x):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(x, AXES), norm="ortho"), AXES)


def magnitude(k):
    return np.linalg.norm(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(k, AXES), norm="ortho"), AXES), axis=0)


def maps_of(coils, shape=SHAPE):
    rows, columns = np.indices(shape) / np.reshape(shape, (2, 1, 1)) - 0.5
    centres = 0.6 * np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = np.exp(-2.5 * abs(rows + 1j * columns - centres) ** 2 + 3j * (rows * centres.real + columns * centres.imag))
    return maps / np.linalg.norm(maps, axis=0) * np.exp(1j * (1 + 3 * rows - 6 * columns**2))


def noise(shape, level, seed=0):
    return level * np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j]


def scan(coils, level=0.004):
    x = resize(npn.load_sample("brain-axial"), *SHAPE)[0].numpy()
    return fft(x * maps_of(coils)) + noise((coils, *SHAPE), level)


def quality(image, k):
    image, truth = np.asarray(image).squeeze(), magnitude(k)
    return -10 * np.log10(np.mean((image * (image * truth).sum() / (image**2).sum() - truth) ** 2))


def solved(k, experiment=EXPERIMENT, **options):
    return npn.solve(npn.from_measurement(experiment, k, **options))


@pytest.mark.slow
@pytest.mark.parametrize("coils", [1, 4, 12])
def test_a_scan_comes_out_well_above_zero_filling_in_its_own_units_with_no_warning(coils):
    k = scan(coils)
    result = solved(k * KEPT)
    assert result.npn.image.shape == (1, *SHAPE)
    assert result.npn.image.dtype == torch.float32
    assert quality(result.npn.image, k) > quality(magnitude(k * KEPT), k) + (2 if coils == 1 else 5)
    assert result.npn.image.mean() == pytest.approx(magnitude(k).mean(), rel=0.05)
    assert result.warnings == []
    assert result.truth is None
    assert result.gain is None
    assert result.lead is None
    assert any("Compressed 12 coils" in note for note in result.problem.notes) == (coils == 12)


@pytest.mark.slow
@pytest.mark.parametrize(
    "change", [lambda k: k[[2, 0, 3, 1]], lambda k: k * np.exp(2j), lambda k: k * 3e-9, lambda k: k * 5e13]
)
def test_the_order_of_coils_a_global_phase_and_the_units_do_not_matter(change):
    plain, changed = (solved(k).npn.image for k in (scan(4) * KEPT, change(scan(4) * KEPT)))
    torch.testing.assert_close(changed / changed.mean(), plain / plain.mean(), atol=0.03, rtol=0)


@pytest.mark.slow
def test_the_discarded_samples_reach_no_reconstruction():
    k, experiment = scan(10), EXPERIMENT.replace(gamma="auto", iterations=4)
    first = solved(k, experiment, undersample=True)
    second = solved(
        np.where(first.problem.H.samples, k, 0.7j * k + noise(k.shape, 0.01, 1)), experiment, undersample=True
    )
    assert torch.equal(first.npn.image, second.npn.image)
    assert torch.equal(first.baseline.image, second.baseline.image)
    assert first.choice == second.choice
    assert first.npn.psnr[-1] > second.npn.psnr[-1] + 1


def test_a_full_scan_is_its_own_reference():
    k = scan(4)
    result = npn.solve(npn.from_measurement(EXPERIMENT, k, undersample=True), warm_start="off")
    np.testing.assert_allclose(result.truth[0], magnitude(k).clip(0, 1), atol=1e-4)
    expected = -10 * np.log10(np.mean((result.npn.image[0].clamp(0, 1).numpy() - magnitude(k).clip(0, 1)) ** 2))
    assert result.npn.psnr[-1] == pytest.approx(expected, abs=0.01)
    assert result.predicted_ciz
    assert 1 / result.problem.H.samples.mean() == pytest.approx(3, rel=0.06)
    with pytest.raises(npn.InputError, match="cannot be its own reference"):
        solved(k * KEPT, undersample=True)


def test_an_object_that_wraps_around_gets_a_second_set_of_maps_that_explains_it():
    wide = resize(npn.load_sample("brain-axial")[:, :, 30:-30], 72, 88)[0].numpy() * maps_of(8, (72, 88))
    images = wide[..., 12:-12].copy()
    images[..., :12] += wide[..., -12:]
    images[..., -12:] += wide[..., :12]
    k = fft(images) + noise(images.shape, 0.002)
    problem = npn.from_measurement(EXPERIMENT, k, mask=KEPT, undersample=True)
    first_set = problem.truth * torch.tensor([1, 1, 0, 0])[:, None, None]
    both, one = ((problem.H.A(x) - problem.y).norm() for x in (problem.truth, first_set))
    assert len(problem.H.maps) == 2
    assert both < 0.4 * one


@pytest.mark.slow
def test_given_maps_need_no_centre_and_estimated_ones_warn_without_it():
    k, even = scan(8), np.broadcast_to(np.arange(64) % 2 == 0, SHAPE)
    assert any("centre of k-space" in text for text in solved(k * even).warnings)
    given = solved(k * even, EXPERIMENT.replace(iterations=25), coil_maps=maps_of(8))
    assert given.warnings == []
    assert quality(given.npn.image, k) > quality(magnitude(k * even), k) + 10


@pytest.mark.parametrize("level", [0.015, 0.05])
def test_the_noise_is_estimated_and_a_stated_one_far_from_it_warns(level):
    k = scan(4, level) * KEPT
    problem = npn.from_measurement(EXPERIMENT, k)
    assert problem.noise * problem.picture.level == pytest.approx(level, rel=0.3)
    right, wrong = (npn.from_measurement(EXPERIMENT.replace(noise=noise), k[None]) for noise in (level, 0.001))
    assert not right.warnings
    assert "noise level" in wrong.warnings[0]


def test_a_noise_scan_whitens_the_coils_and_the_picture_stays_the_scanner_s():
    mixing = np.eye(4) * [1, 1, 1, 6] + 0.5
    k = scan(4, 0) + np.einsum("ab,bhw->ahw", mixing, noise((4, *SHAPE), 0.01))
    recording = KSpace.from_arrays(k, mask=KEPT, noise_scan=mixing @ noise((4, 2000), 1, 1))
    made = calibrate(EXPERIMENT, recording, undersample=True)
    np.testing.assert_allclose(made.full_image[0, 0], magnitude(k).clip(0, 1), atol=1e-3)
    corners = made.y[0][:, [0, 1, 2, 3, -4, -3, -2, -1]][..., KEPT[0].copy()].square().mean((1, 2))
    assert corners[2:].max() < 2.5 * corners[2:].min()


def test_the_wrong_coil_maps_warn():
    result = solved(scan(8) * KEPT, coil_maps=maps_of(8)[:, ::-1].copy())
    assert any("does not fit the model" in text and "coil maps" in text for text in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [{"solver": name} for name in offered("mri")]
    + [{"s_design": name} for name in npn.MRI.designs[1:]]
    + [{"denoiser": name} for name in ("wavelets", "tv")],
    ids=str,
)
def test_every_solver_design_and_denoiser_runs_on_a_scan(settings):
    k = scan(2)
    result = solved(k * KEPT, EXPERIMENT.replace(iterations=12, **settings))
    slack = 6 if settings.get("solver") in ("dip", "dps") else 0  # these have hardly begun
    assert quality(result.npn.image, k) > quality(magnitude(k * KEPT), k) - slack


def test_a_grey_g_still_serves_a_scan_and_a_complex_one_refuses_a_real_image(brain):
    k = scan(1)
    assert quality(solved(k * KEPT, weights=store.shipped("g-mri")).network, k) > quality(magnitude(k * KEPT), k) + 1
    with pytest.raises(npn.InputError, match="for complex MRI"):
        npn.simulate(npn.Experiment(npn.MRI(), size=32), brain, store.shipped("g-mri-complex"))


@pytest.mark.slow
def test_simulated_coils_have_psnr_and_a_ciz_and_more_of_them_help(brain):
    many, two = (
        npn.reconstruct(npn.Experiment(npn.MRI("cartesian", 4, c), size=64, iterations=15), brain) for c in (8, 2)
    )
    assert many.npn.image.shape == many.truth.shape == (1, 64, 64)
    assert many.predicted_ciz
    assert many.npn.psnr[-1] > two.npn.psnr[-1] > two.references["linear"]["psnr"] + 1
