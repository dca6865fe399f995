"""A fault that is safe to mend is mended, with a note. Any other is named. Sound data is left alone."""

from types import SimpleNamespace

import numpy as np
import pytest
import torch
from PIL import Image
from scipy.ndimage import gaussian_filter
from support.scans import arranged, fft, lines, scan
from support.sinograms import views

import npn_demo as npn
from npn_demo.core.notes import sentences
from npn_demo.modalities import KSpace, Photo, Sinograms, calibrate
from npn_demo.modalities.ct.geometry import RawViews

FULL, KEPT = scan(2, (96, 96)), lines(96)
ANGLES = np.arange(0, 180, 4.0)
COUNTS, FLAT = 30000 * np.exp(-views(ANGLES, noise=0.05) / 20), np.full(64, 30000)


@pytest.mark.parametrize("strength", [0.1, 5])
@pytest.mark.parametrize("kept", [KEPT, True], ids=["undersampled", "full"])
def test_spikes_go_even_if_they_outshine_the_echo(strength, kept):
    y, column = FULL * kept, np.flatnonzero(KEPT)[3]
    y[:, 10:12, column] = strength * abs(FULL).max()
    found = arranged(y)
    assert abs(found.kspace - FULL * kept).max() < 0.05
    assert "2 spikes" in " ".join(found.notes)
    assert found.samples[10, column]
    assert not found.warnings


def test_a_gratings_peaks_are_no_spikes():
    k = scan(1, (96, 96), "camera") + fft(0.2 * np.cos(np.pi / 4 * np.add.outer(range(96), range(96))))
    np.testing.assert_allclose(abs(arranged(k).kspace), abs(k), atol=1e-5)


def test_a_tiny_object_at_the_centre_is_kept_though_it_looks_like_an_offset():
    y = (FULL + np.reshape([0.02, -0.01j], (2, 1, 1))) * KEPT
    np.testing.assert_allclose((found := arranged(y)).kspace, y, atol=1e-5)
    assert "offset" in " ".join(found.warnings)


@pytest.mark.parametrize("sample", ["camera", "shepp-logan", "brain-sagittal"])
@pytest.mark.parametrize(
    "kept", [True, KEPT, np.random.default_rng(0).random((96, 96)) < 0.4], ids=["all", "lines", "dots"]
)
def test_sound_scans_are_left_alone(sample, kept):
    k = scan(1, (96, 96), sample)
    kept = kept | np.outer(*[abs(np.arange(96) - 48) < 6] * 2) & (np.ndim(kept) == 2)
    found = arranged(k * kept)
    assert np.allclose(abs(found.kspace), abs(k * kept), atol=1e-5)
    assert not found.warnings


def test_lines_that_run_backwards_are_refused_and_noise_is_not():
    zigzag = np.where(np.arange(96) % 2, FULL[:, ::-1], FULL)
    for y, name in ((zigzag, "columns"), (zigzag.mT, "rows")):
        with pytest.raises(npn.InputError, match=f"{name} of k-space runs backwards"):
            arranged(y[None])
    for noise in np.random.default_rng(0).normal(size=(40, 2, 32, 32)):
        assert not arranged(noise[0] + 1j * noise[1]).warnings


@pytest.mark.parametrize(
    "order",
    [np.argsort(abs(np.arange(96) - 47.9)), np.r_[0:96:2, 1:96:2], np.arange(96).reshape(8, 12).T.ravel()],
    ids=["outwards", "interleaved", "echo trains"],
)
def test_lines_in_the_order_of_their_acquisition_are_named(order):
    assert "Sort the lines" in " ".join(arranged(FULL[None][..., order]).warnings)


@pytest.mark.parametrize("undersample", [False, True])
def test_k_space_of_ones_is_refused(undersample):
    with pytest.raises(npn.InputError, match="same size"):
        npn.from_measurement(npn.Experiment(npn.MRI()), np.ones((64, 64), "c8"), undersample=undersample)


def test_k_space_with_next_to_no_samples_is_refused():
    with pytest.raises(npn.InputError, match="Only 2×1 samples"):
        npn.from_measurement(npn.Experiment(npn.MRI()), np.pad([[2j], [1]], 31), undersample=True)


def test_zero_padding_does_not_count_in_the_description():
    padded = np.pad(FULL, ((0, 0), (0, 0), (24, 24)))
    made = calibrate(npn.Experiment(npn.MRI("cartesian", 4)), KSpace.from_arrays(padded), undersample=True)
    assert made.description == "cartesian, ×4, 26.0% of 96×96 samples, 2 coils"
    assert made.missing == pytest.approx(0.74, abs=0.001)
    assert calibrate(npn.Experiment(npn.MRI()), KSpace.from_arrays(padded)).missing == 0


def prepared(y, angles=ANGLES, flat=FLAT):
    notes = []
    views = RawViews(Sinograms.from_arrays(y, angles=angles, flat=flat), ANGLES, notes).prepared(slice(None), notes)
    return views, SimpleNamespace(notes=sentences(notes, "note"), warnings=sentences(notes, "warning"))


def test_zingers_are_filled_in():
    struck = COUNTS.copy()
    struck[[3, 20, 20, 44], [30, 12, 13, 50]] = 65535
    (found, remarks), (clean, quiet) = prepared(struck), prepared(COUNTS)
    assert abs(found.sinogram.views - clean.sinogram.views).max() < 0.15
    assert "4 zingers" in " ".join(remarks.notes)
    assert "zinger" not in " ".join(quiet.notes)
    assert not remarks.warnings


@pytest.mark.parametrize("angles", [ANGLES, None], ids=["angles", "no angles"])
@pytest.mark.parametrize("kind", ["counts", "logarithms", "NaN"])
def test_a_frame_with_no_beam_is_left_out_with_its_angle(kind, angles):
    y = COUNTS.copy()
    y[17] = np.nan if kind == "NaN" else 1 + np.random.default_rng(0).poisson(3, 64)
    found, remarks = prepared(y, angles) if kind == "counts" else prepared(-np.log(y / FLAT), angles, None)
    assert found.sinogram.angles.tolist() == np.delete(ANGLES, 17).tolist()
    assert "1 projection" in " ".join(remarks.notes)


def test_every_view_of_a_thin_plate_is_kept():
    plate = [(x, 0, 0.03, 1) for x in np.arange(-0.8, 0.8, 0.04)]
    assert len(prepared(views(ANGLES, discs=plate), flat=None)[0].sinogram.angles) == len(ANGLES)


def test_a_pin_is_bright_in_an_uneven_beam_and_its_axis_is_found():
    pin, across = views(ANGLES, 128, axis=66, discs=[(0.15, 0.1, 0.1, 0.16)], noise=0.003), np.linspace(-1, 1, 128)
    found = prepared(30000 * np.exp(-pin) * (1 - 0.2 * across**2), flat=None)[0]
    assert np.corrcoef(found.sinogram.views.ravel(), pin.ravel())[0, 1] > 0.95
    found, remarks = prepared(pin + 0.03 * np.sin(4 * across), flat=None)
    assert abs(found.axis - 66) < 0.3
    assert not remarks.warnings


def test_radians_are_known_after_many_turns_when_the_object_is_cut_off():
    found = prepared(views(ANGLES, 40, 64), np.deg2rad(ANGLES) + 92 * np.pi, None)[0]
    np.testing.assert_allclose(np.exp(1j * np.deg2rad(found.sinogram.angles - ANGLES)), 1, atol=1e-4)


PHOTO = 0.1 + 0.8 * np.asarray(Image.fromarray(npn.load_sample("camera")[0].numpy()).resize((96, 96))).clip(0, 1)
STROKES = np.add.outer(np.arange(96), np.arange(96) // 3) % 32 < 4


def test_transparency_is_the_mask_however_dark_the_photo(tmp_path):
    night, alpha = PHOTO * (np.arange(96) > 20)[:, None], 1 - gaussian_filter(1.0 * STROKES, 0.5)
    Image.fromarray(pixels := np.rint(255 * np.dstack([night, alpha])).astype("u1")).save(tmp_path / "a.png")
    made = calibrate(
        npn.Experiment(npn.Inpainting()), npn.Source(measurement=tmp_path / "a.png").recording(npn.Inpainting())
    )
    assert np.array_equal(made.H.reach() > 0, pixels[..., 1] > 252)
    assert not made.warnings


def test_soft_holes_are_widened_and_sharp_ones_are_not(tmp_path):
    def kept(image):
        made = calibrate(npn.Experiment(npn.Inpainting()), Photo.from_arrays(image))
        return made.H.reach().numpy() > 0, " ".join(made.notes + made.warnings)

    cover = gaussian_filter(1.0 * STROKES, 0.6)
    Image.fromarray(np.rint(255 * PHOTO * ~STROKES).astype("u1")).save(tmp_path / "a.jpg", quality=90)
    for image in (
        np.rint(255 * PHOTO * (1 - cover / cover.max())) / 255,
        npn.load_image(tmp_path / "a.jpg")[0].numpy(),
    ):
        seen, said = kept(image)
        assert (abs(image - PHOTO)[seen] > 0.15).sum() < 3
        assert seen.mean() > 0.5
        assert "soft" in said
    for blank in (STROKES, *(np.random.default_rng(0).random((96, 96)) < share for share in (0.02, 0.3, 0.8))):
        assert np.array_equal(kept(PHOTO * ~blank)[0], ~blank)


def test_a_blank_or_tiny_image_gets_a_warning(tmp_path):
    experiment = npn.Experiment(npn.MRI(), size=32)
    for size, fault in (((1, 1), "only 1×1"), ((60, 40), "blank")):
        Image.new("L", size, 90).save(file := tmp_path / f"{size[0]}.png")
        assert fault in npn.Source(image=file).problem(experiment).warnings[0]
    assert "blank" in npn.simulate(experiment, torch.zeros(1, 32, 32)).warnings[0]
    assert (
        "blank" in calibrate(npn.Experiment(npn.Deblur()), Photo.from_arrays(torch.full((1, 40, 40), 0.5))).warnings[0]
    )
