"""What a photo's file holds comes back: its values on their own scale, its lone pixels and its opacity."""

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image
from scipy.ndimage import gaussian_filter

import npn_demo as npn
from npn_demo.modalities import calibrate

pytestmark = pytest.mark.usefixtures("one_symmetry")
RADII = np.hypot(*(np.indices((40, 40)) - 20))
DEBLUR = npn.Experiment(npn.Deblur(1.5), gamma="tuned", iterations=3)


def measured(task, file, **more):
    return calibrate(npn.Experiment(task), npn.Source(measurement=file, **more).recording(task))


@pytest.mark.parametrize(
    ("ground", "disc"), [(-0.2, 0.2), (0.8, 1.2), (0.002, 0.02), (295, 300), (-3, 7), (0, 9e5), (-1000, 2800)]
)
def test_values_come_back_on_their_own_scale(ground, disc, tmp_path):
    y = gaussian_filter(np.where(RADII < 10, disc, ground).astype("f4"), 1.5)
    nibabel.Nifti1Image(y[..., None], np.eye(4)).to_filename(file := tmp_path / "a.nii")
    image = np.flip(npn.restore(DEBLUR, file).image[0].numpy()).T
    levels = [image[:4].mean(), image[RADII < 5].mean()]
    assert levels == pytest.approx([ground, disc], abs=0.01 * (disc - ground))
    assert (
        abs(image - np.where(RADII < 10, disc, ground)).mean()
        < 0.8 * abs(y - np.where(RADII < 10, disc, ground)).mean()
    )


def test_a_peak_may_pass_the_guessed_bit_depth(tmp_path):
    y = gaussian_filter(100 + 1500.0 * (RADII < 2), 1.5).astype("u2")
    assert y.max() < 1023
    tifffile.imwrite(tmp_path / "a.tif", y)
    assert 65535 * npn.restore(DEBLUR, tmp_path / "a.tif").image.max() > 1200


@pytest.mark.parametrize("task", [npn.Deblur(1.5), npn.Inpainting(RADII != 10), npn.SuperResolution(2)])
def test_lone_pixels_keep_their_values_and_disturb_no_others(task, tmp_path):
    frame = gaussian_filter(300 + 600.0 * (RADII < 10), 1.5).astype("u2")
    tifffile.imwrite(tmp_path / "calm.tif", frame)
    frame[5, 30] = 60000
    tifffile.imwrite(tmp_path / "lone.tif", frame)
    calm, lone = (measured(task, tmp_path / name) for name in ("calm.tif", "lone.tif"))
    change = (lone.shown(lone.linear) * lone.unit - calm.shown(calm.linear) * calm.unit)[0, 0].numpy()
    change = change[:: task.enlargement, :: task.enlargement]
    assert change[5, 30] == pytest.approx(59700, abs=5)
    assert np.sum(abs(change) > 5) == 1
    assert any("hot pixels" in text for text in lone.warnings) == isinstance(task, npn.Deblur)


def cut_out(file, hidden=0, scratch=None):
    rgba = np.dstack([np.where(RADII < 14, 90 + 3 * RADII, hidden)] * 3 + [255 * (RADII < 14)])
    if scratch is not None:
        rgba[19:21, 14:26] = scratch
    Image.fromarray(rgba.astype("u1")).save(file)
    return file


def test_the_colour_under_a_cut_outs_ground_has_no_effect(tmp_path):
    black, white = (measured(npn.SuperResolution(2), cut_out(tmp_path / f"{v}.png", v)) for v in (0, 255))
    np.testing.assert_allclose(black.linear, white.linear, atol=1e-5)
    assert np.array_equal(black.alpha[0, ::2, ::2] > 0.5, RADII < 14)


@pytest.mark.parametrize("scratch", [(0, 0, 0, 255), (200, 200, 200, 0)], ids=["painted", "erased"])
def test_a_cut_outs_holes_are_filled_and_its_ground_stays_clear(scratch, tmp_path):
    made = measured(npn.Inpainting(), cut_out(tmp_path / "a.png", scratch=scratch))
    assert (~made.H.kept & (RADII < 14)).sum() == 24
    assert np.array_equal(made.alpha[0], RADII < 14)
    with pytest.raises(npn.InputError, match="Give a mask"):
        measured(npn.Inpainting(), cut_out(tmp_path / "whole.png"))
