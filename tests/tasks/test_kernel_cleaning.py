import numpy as np
import pytest
import scipy.io
import tifffile
import torch
from PIL import Image

import npn_demo as npn
from npn_demo.operators import response_of
from npn_demo.tasks import disc, gaussian, motion, shaken

SHAKE = shaken(3, np.random.default_rng(4))
BRIGHT = SHAKE / SHAKE.max()
RADIUS = np.hypot(*np.mgrid[-7:8, -7:8])


def distance(task, kernel):
    """Between the blurs of one point, in the sum of absolute differences."""
    blurs = [np.fft.ifft2(response_of(taps / taps.sum(), (96, 96))).real for taps in (task.taps(), kernel)]
    return np.abs(blurs[0] - blurs[1]).sum()


def noisy(values, sigma):
    return values + sigma * np.random.default_rng(0).standard_normal(values.shape)


@pytest.mark.parametrize("kind", [npn.Deblur, npn.SuperResolution])
@pytest.mark.parametrize(
    ("saved", "note"),
    [
        (np.fft.ifftshift(np.pad(SHAKE, 9)), "corners"),
        (np.fft.ifftshift(np.pad(SHAKE, (10, 9))), "corners"),
        (np.fft.ifftshift(SHAKE), "corners"),
        (np.rint(255 * (1 - BRIGHT)), "Inverted"),
        (100 + 4000 * np.pad(BRIGHT, 6), "dark level"),
        (noisy(100 + 4000 * np.pad(BRIGHT, 20), 5), "dark level"),
        (noisy(20 + 4000 * np.pad(BRIGHT, 20), 5), "dark level"),
        (np.fft.ifftshift(100 + 4000 * np.pad(BRIGHT, 6)), "dark level"),
    ],
)
def test_a_kernel_is_found_however_it_was_saved_and_a_note_says_how(kind, saved, note):
    task = kind(kernel=saved)
    assert distance(task, SHAKE) < 0.03
    assert note in str(task.notes()[0])
    assert kind(kernel=task.kernel) == task


def test_a_kernel_padded_on_one_side_is_centred():
    task = npn.Deblur(kernel=np.pad(disc(2)[1:-1, 1:-1], (0, 40)))
    assert distance(task, disc(2)) < 1e-5
    assert "Centred" in str(task.notes()[0])


@pytest.mark.parametrize("padded", [np.pad(SHAKE, 60), np.fft.ifftshift(np.pad(SHAKE, 400))])
def test_padding_larger_than_the_image_does_no_harm(padded, photo):
    experiment = npn.Experiment(npn.Deblur(kernel=padded), size=48)
    expected = npn.simulate(experiment.replace(task=npn.Deblur(kernel=SHAKE)), photo).y
    torch.testing.assert_close(npn.simulate(experiment, photo).y, expected)


@pytest.mark.parametrize(
    "kernel",
    [
        *(np.ones(shape) for shape in ((1, 1), (1, 9), (4, 4), (9, 9), (6, 11))),
        *(np.exp(-0.5 * (RADIUS[cut:-cut, cut:-cut] / sigma) ** 2) for cut in (1, 4, 5) for sigma in (0.8, 1.5, 3, 9)),
        1 / (1 + RADIUS**2),
        1.0 * (RADIUS <= 7),
        1.0 * (np.abs(RADIUS - 6.5) < 1),
        np.pad(np.ones((7, 7)), 1, constant_values=0.5),
        np.eye(9),
        np.eye(5) + 1,
        np.array([[1.0, 0, 0, 0, 0, 0, 1]]),
        np.array([[0.0, 0, 0, 0, 1, 1, 1, 1, 1]]),
        np.pad(gaussian(1), ((1, 0), (0, 3))),
        motion(4, 135),
        *(shaken(sigma, np.random.default_rng(sigma)) for sigma in range(1, 8)),
    ],
)
def test_a_sound_kernel_is_left_as_it_is(kernel):
    task = npn.Deblur(kernel=kernel)
    assert distance(task, kernel) < 1e-5
    assert not task.notes()


@pytest.mark.parametrize("name", ["h.csv", "h.mat", "h.tif", "h.png"])
def test_a_kernel_comes_from_the_usual_files(name, tmp_path):
    {
        ".csv": lambda file: np.savetxt(file, SHAKE, delimiter=","),
        ".mat": lambda file: scipy.io.savemat(file, {"PSF": SHAKE}),
        ".tif": lambda file: tifffile.imwrite(file, (100 + 4000 * BRIGHT).astype("u2")),
        ".png": lambda file: Image.fromarray(np.rint(255 * (1 - BRIGHT)).astype("u1")).save(file),
    }[name[1:]](tmp_path / name)
    assert distance(npn.Deblur(kernel=npn.load_array(tmp_path / name)), SHAKE) < 0.03


@pytest.mark.parametrize("kind", [npn.Deblur, npn.SuperResolution])
def test_every_kernel_drawn_for_training_fits_the_smallest_crop(kind):
    rng = np.random.default_rng(0)
    drawn = [kind.draw(rng, 48) for _ in range(600)]
    assert max(max(task.taps().shape) for task in drawn if len(task.kernel) > 20) <= 48
