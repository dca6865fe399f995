"""However one scan is laid out, `arrange` finds the same picture."""

import numpy as np
import pytest
import torch
from support.scans import AXES, SLICES, arranged, coil_maps, fft, from_file, lines, picture, scan

import npn_demo as npn

FULL, KEPT = scan(), lines(48)
Y, MASK = FULL * KEPT, np.broadcast_to(KEPT, (64, 48))


def assert_shows(found, kspace):
    now, wanted = picture(found.kspace * (1 if found.mask is None else found.mask))[found.window], picture(kspace)
    np.testing.assert_allclose(now / now.max(), wanted / wanted.max(), atol=1e-4)


@pytest.mark.parametrize(
    ("y", "note"),
    [
        (np.moveaxis(Y, 0, -1), "length 4 as coils"),
        (torch.view_as_real(torch.tensor(Y)), "real and imaginary"),
        (np.stack([Y.real, Y.imag])[None], "real and imaginary"),
        (np.fft.ifftshift(Y, AXES), "zero frequency"),
        (np.fft.ifftshift(Y, -1), "columns only"),
        (np.roll(Y, 9, 1), "9 rows off"),
        (np.roll(Y, -6, 2), "6 columns off"),
        (Y * (-1) ** np.arange(64)[:, None], "object from the corners to the centre, along the rows only"),
        (Y.astype(complex) * 1e-60, "coils"),
        (Y * np.float32(1e25), "coils"),
        (fft(np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(Y, AXES), norm="ortho"), AXES)), "coils"),
        (np.stack([scan(sample=name) * KEPT for name in SLICES]), "slice 2 of 3"),
        (np.stack([scan(sample=name) * KEPT for name in SLICES], 1), "slice 2 of 3"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_layouts_give_one_picture_and_say_what_was_done(y, note):
    found = arranged(y)
    assert_shows(found, Y)
    assert (found.samples == MASK).all()
    assert note in " ".join(found.notes)
    assert not found.warnings


@pytest.mark.parametrize("shape", [(64, 48), (45, 51)])
@pytest.mark.parametrize("sample", ["brain-sagittal", "camera", "shepp-logan"])
def test_each_habit_of_shifting_puts_the_object_where_it_was(shape, sample):
    k = scan(1, shape, sample)[0]
    x = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(k)))
    for y in (k, np.fft.ifftshift(k), np.fft.fft2(x), np.fft.fftshift(np.fft.fft2(x)), x):
        assert_shows(arranged(y), k)


@pytest.mark.parametrize("planes", [[scan(1, sample=name)[0] for name in SLICES], [0.2 * FULL[0], FULL[0], FULL[0]]])
def test_slices_of_one_coil_are_slices_in_a_file_and_warn_when_given_as_coils(planes, tmp_path):
    np.testing.assert_array_equal(from_file(np.stack(planes), tmp_path).y[0], planes[1])
    assert "do not look like views of one slice" in arranged(np.stack(planes)).warnings[0]
    assert not arranged(np.stack(planes)[None]).warnings


@pytest.mark.parametrize("level", [0.05, 1, 100])
def test_junk_in_the_lines_that_will_be_discarded_moves_nothing(level):
    junk = level * np.random.default_rng(0).standard_normal((*Y.shape, 2)).view(complex)[..., 0]
    np.testing.assert_array_equal(arranged(np.where(KEPT, FULL, junk)).kspace * KEPT, Y)


@pytest.mark.parametrize("data", [FULL, Y], ids=["full", "undersampled"])
@pytest.mark.parametrize(
    "mask",
    [
        KEPT,
        KEPT.reshape(1, 1, -1, 1),
        np.flatnonzero(KEPT),
        255 * MASK.T,
        np.stack([MASK, MASK])[None],
        np.stack([MASK] * 4, -1) + 0j,
        np.fft.ifftshift(MASK),
    ],
)
def test_every_form_of_mask(data, mask):
    found = arranged(data, mask)
    assert_shows(found, Y)
    assert not found.warnings
    assert found.samples.all() == (data is FULL)


def test_a_list_of_rows_on_a_square_grid_is_found_from_the_data():
    y = scan(1, (48, 48)) * KEPT[:, None]
    found = arranged(y, KEPT)
    assert_shows(found, y)
    assert not found.warnings


def test_another_scans_mask_warns_and_is_not_used():
    found = arranged(Y, np.roll(KEPT, 5))
    assert_shows(found, Y)
    assert "contradicts" in found.warnings[0]


def test_noise_outside_the_mask_does_not_make_a_full_scan():
    found = arranged(Y + 0.004 * np.random.default_rng(0).standard_normal(Y.shape) * ~KEPT, KEPT)
    assert (found.samples == MASK).all()


def test_zero_padding_and_stray_zeros_are_not_undersampling():
    y = np.pad(FULL, ((0, 0), (0, 0), (8, 8)))
    y[:, 3, 20] = 0
    found = arranged(y)
    assert found.acquired == (slice(None), slice(8, 56))
    assert found.samples[found.acquired].all()
    assert_shows(arranged(y, KEPT), y * np.pad(KEPT, 8))
    assert not arranged(y * np.pad(KEPT, 8), np.pad(KEPT, 8, constant_values=True)).warnings


def test_a_whole_oversampled_readout_is_cut_before_solving_and_a_partial_one_after():
    y = scan(tall=32) * KEPT
    found = arranged(y, field_of_view=(64, 40))
    assert found.kspace.shape == (4, 64, 48)
    assert (found.samples == MASK).all()
    np.testing.assert_allclose(picture(found.kspace)[found.window], picture(y)[32:96, 4:44], atol=1e-5)
    y[:, :20] = 0
    found = arranged(y, field_of_view=(64, 40))
    np.testing.assert_allclose(picture(found.kspace)[found.window], picture(y)[32:96, 4:44], atol=1e-5)


MAPS = coil_maps(4, (64, 48))


@pytest.mark.parametrize(
    "maps",
    [
        MAPS[None],
        MAPS.T,
        np.stack([MAPS.real, MAPS.imag], -1),
        np.stack([np.moveaxis(MAPS, 0, -1), np.zeros((64, 48, 4))], -1)[:, :, None],
        np.fft.fftshift(MAPS, AXES),
    ],
)
def test_every_form_of_coil_maps(maps):
    found = arranged(Y, coil_maps=maps)
    np.testing.assert_allclose(found.coil_maps[0] / abs(found.coil_maps).max(), MAPS / abs(MAPS).max(), atol=1e-5)
    assert not found.warnings


def test_true_maps_draw_no_warning_from_a_scan_with_no_centre():
    assert not arranged(Y * (np.arange(48) % 3 == 0), coil_maps=MAPS).warnings


def test_maps_in_another_order_warn():
    assert "coil maps explain only" in arranged(Y, coil_maps=MAPS[[1, 0, 2, 3]]).warnings[0]


@pytest.mark.parametrize(
    ("y", "known", "cause"),
    [
        (abs(Y[0]), {}, "must be a complex array"),
        (Y[:, :20], {}, "between 32 and 1,024"),
        (np.ones((1, 65, 80, 80), "c8"), {}, "65 coils, over the limit of 64"),
        (0 * Y, {}, "no signal"),
        (Y * np.nan, {}, "NaN"),
        ("text", {}, "array of numbers"),
        (Y, {"mask": np.ones((40, 40))}, "must match"),
        (Y, {"mask": 0 * KEPT}, "mask is empty"),
        (Y, {"coil_maps": MAPS[:3]}, "4 coils of 64×48"),
    ],
)
def test_a_fault_names_its_cause(y, known, cause):
    with pytest.raises(npn.InputError, match=cause):
        arranged(y, **known)
