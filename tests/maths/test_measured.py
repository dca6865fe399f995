"""Real measurements, made here by SciPy, NumPy and scikit-image rather than by our own operators."""

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from skimage.transform import radon

import npn_demo as npn
from npn_demo.images.fit import with_longer_side
from npn_demo.metrics import psnr


def quality(image, truth):
    return psnr(torch.as_tensor(image).float()[None], torch.as_tensor(truth).float()[None]).item()


@pytest.mark.parametrize(("task", "factor", "gain"), [(npn.Deblur(2), 1, 2.5), (npn.SuperResolution(4), 4, 2.5)])
def test_a_photo_whose_borders_do_not_wrap_is_restored_up_to_its_edges(task, factor, gain, photo):
    scene, inside = with_longer_side(photo, 160).numpy(), np.s_[:, 20:116, 32:112]
    truth, y = scene[inside], gaussian_filter(scene, (0, 2, 2))[inside][:, ::factor, ::factor]
    result = npn.solve(npn.from_measurement(npn.Experiment(task, noise=0.004), torch.tensor(y)), iterations=15)
    given = y.repeat(factor, axis=1).repeat(factor, axis=2)
    assert quality(result.npn.image, truth) > quality(given, truth) + gain
    for edge in (np.s_[:, :4], np.s_[:, -4:], np.s_[:, :, :4], np.s_[:, :, -4:]):
        assert quality(result.npn.image[edge], truth[edge]) > quality(given[edge], truth[edge]) - 0.5
    assert result.truth is None and result.npn.psnr == [] and result.gain is None and len(result.npn.phi) == 15
    assert "no ground truth" in result.verdict and result.problem.coverage is None


@pytest.fixture(scope="module")
def scan(brain):
    truth = with_longer_side(brain, 128)[0].numpy()
    rows, columns = np.mgrid[-1:1:128j, -1:1:128j]
    image = truth * np.exp(1j * (0.7 + 2 * rows - 1.5 * columns**2))
    mask = np.zeros((128, 128), bool)
    mask[:, np.random.default_rng(0).choice(128, 30, replace=False)] = mask[:, 56:72] = True
    return truth, image, mask


def centred(image):
    return np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho"))


def test_k_space_with_phase_and_a_lopsided_mask_gives_the_magnitude(scan):
    truth, image, mask = scan
    k = centred(image) * mask
    result = npn.solve(npn.from_measurement(npn.Experiment(npn.MRI()), k, mask=mask), iterations=30)
    zero_filled = np.abs(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(k), norm="ortho")))
    assert quality(result.npn.image, truth[None]) > quality(zero_filled[None], truth[None]) + 4


@pytest.mark.parametrize("convention", ["plain fft2", "shifted once", "two channels", "one line of mask"])
def test_every_usual_way_of_storing_k_space_gives_the_same_image(convention, scan):
    _, image, mask = scan
    k, given = {
        "plain fft2": (np.fft.fft2(image) * np.fft.ifftshift(mask), np.fft.ifftshift(mask)),
        "shifted once": (np.fft.fftshift(np.fft.fft2(image, norm="ortho")) * mask, None),
        "two channels": (np.stack([centred(image).real, centred(image).imag], axis=-1), mask),
        "one line of mask": (centred(image), mask[0]),
    }[convention]
    expected = npn.from_measurement(npn.Experiment(npn.MRI()), centred(image), mask=mask).linear
    assert (
        quality(npn.from_measurement(npn.Experiment(npn.MRI()), k, mask=given).linear[0], expected[0].clamp(0, 1)) > 50
    )


@pytest.mark.parametrize(("angles", "radians"), [(np.arange(0, 180, 4.0), False), (np.arange(200, 320, 1.0), True)])
def test_a_sinogram_from_scikit_image_gives_the_slice(angles, radians):
    truth = with_longer_side(npn.load_sample("chest-heart"), 65)
    sinogram = radon(truth[0].numpy(), angles, circle=False, preserve_range=True)
    problem = npn.from_measurement(
        npn.Experiment(npn.CT(), size=65), sinogram, angles=np.deg2rad(angles) if radians else angles
    )
    assert quality(npn.solve(problem, iterations=30).npn.image, truth) > 25


@pytest.mark.parametrize(
    ("task", "y", "extra", "cause"),
    [
        (npn.MRI(), np.ones((64, 64)), {}, "complex"),
        (npn.MRI(), np.ones((4, 64, 64), complex), {}, "one coil"),
        (npn.MRI(), np.ones((64, 64), complex), {"mask": np.ones((32, 32))}, "must match"),
        (npn.MRI(), np.zeros((64, 64), complex), {}, "empty"),
        (npn.MRI(), np.full((64, 64), np.nan, complex), {}, "NaN"),
        (npn.MRI(), np.ones((600, 600), complex), {}, "512"),
        (npn.CT(), np.ones((50, 64)), {"angles": range(40)}, "one angle for each view"),
        (npn.CT(), np.zeros((60, 64)), {}, "no signal"),
        (npn.SinglePixel(), np.ones(102), {}, "custom_problem"),
    ],
)
def test_a_measurement_that_cannot_work_names_the_cause(task, y, extra, cause):
    with pytest.raises(npn.InputError, match=cause):
        npn.from_measurement(npn.Experiment(task), y, **extra)
