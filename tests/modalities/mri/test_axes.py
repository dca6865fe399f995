"""However a scan's axes are ordered, it is read right, or a warning gives the words that put it right."""

import re

import h5py
import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st
from support.scans import AXES, SLICES, arranged, fft, from_file, lines, picture, scan

import npn_demo as npn
from npn_demo.modalities.mri import arrange

NAMES = np.array(["slice", "coil", "row", "column"])
VOLUME = np.stack([scan(sample=name) for name in SLICES]) * lines(48)


def save(file, values):
    if file.suffix == ".h5":
        with h5py.File(file, "w") as out:
            out["scan"] = values
    elif file.suffix == ".mat":
        scipy.io.savemat(file, {"scan": values})
    else:
        np.save(file, values if file.stem == "complex" else np.stack([values.real, values.imag], -1))
    return file


def shown(file, axes=None):
    recording = npn.Source(measurement=file, axes=axes).recording(npn.MRI())
    found = arrange(recording)
    return (image := picture(found.kspace)) / image.max(), recording.warnings + found.warnings


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=24, database=None)
@given(
    order=st.permutations(range(4)),
    shifted=st.sampled_from([(), (2,), (3,), (2, 3)]),
    units=st.sampled_from([1e-9, 1, 1e7]),
    name=st.sampled_from(["complex.npy", "pairs.npy", "a.h5", "a.mat"]),
)
def test_any_order_shift_unit_and_container_gives_one_image(order, shifted, units, name, tmp_path_factory):
    values = np.fft.ifftshift(VOLUME, shifted).transpose(order) * np.float32(units)
    file, wanted = save(tmp_path_factory.mktemp("scan") / name, values), picture(VOLUME[1]) / picture(VOLUME[1]).max()
    image, warnings = shown(file)
    upright = image if order.index(2) < order.index(3) else image.T
    assert (upright.shape == wanted.shape and np.allclose(upright, wanted, atol=1e-4)) or "axes=" in " ".join(warnings)
    image, warnings = shown(file, ",".join(NAMES[order]))
    assert np.allclose(image, wanted, atol=1e-4)
    assert not warnings


def test_coils_that_are_as_many_as_a_side_are_found_in_the_middle(tmp_path):
    k = scan(32, (40, 48))
    np.testing.assert_array_equal(from_file(k.transpose(1, 0, 2), tmp_path).y, k)


def test_echoes_are_not_summed_as_coils(tmp_path):
    x, rows = picture(scan(1, (96, 96))), np.arange(96)[:, None] / 96
    echoes = np.stack([fft(x * np.exp(-echo * 0.5 * (x > 0.5 * x.max()) + 3j * echo * rows)) for echo in range(4)])
    assert len(from_file(echoes, tmp_path).y) == 1


def test_the_words_in_a_warning_settle_it(tmp_path):
    rows, columns = np.indices((128, 128)) - 64
    discs = np.stack(
        [fft((np.hypot(rows - by, columns) < 40) * (abs(rows) > 1) * (abs(columns) > 1)) for by in (-8, 0, 8)]
    )
    file = save(tmp_path / "complex.npy", discs)
    offered = re.findall(r'axes="(.*?)"', shown(file)[1][0])
    assert sorted(offered) == ["coil,row,column", "slice,row,column"]
    image, warnings = shown(file, "slice,row,column")
    assert np.allclose(image, picture(discs[1]), atol=1e-4)
    assert not warnings


def test_arrays_in_memory_take_axes_too():
    y, experiment = np.moveaxis(VOLUME[:, 0], 0, 1), npn.Experiment(npn.MRI())
    assert arranged(y).warnings
    problem = npn.from_measurement(experiment, y, axes="Rows, slices, columns")
    assert "Took slice 2 of 3." in problem.notes
    assert not problem.warnings


def test_coil_maps_and_masks_may_have_their_coils_in_the_middle():
    y = np.moveaxis(VOLUME[1], 0, 1)
    images = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(scan(), AXES)), AXES)
    found = arranged(y, y != 0, coil_maps=np.moveaxis(images, 0, 1))
    assert found.coil_maps.shape == (1, 4, 64, 48)
    assert not found.warnings


@pytest.mark.parametrize(
    ("axes", "cause"),
    [
        ("row,column", "names 2 axes, but the array is 4×64×48"),
        ("coil,row,row", "'row' twice"),
        ("coil,row,slice", "'column' is missing"),
        ("coyl,row,column", "Did you mean 'coil'"),
        ("part,row,column", "length two"),
        ("row,coil,column", "between 32 and 1,024"),
    ],
)
def test_axes_that_do_not_fit_are_refused(axes, cause):
    with pytest.raises(npn.InputError, match=cause):
        arranged(VOLUME[1], axes=axes)


def test_an_image_takes_axes_too(tmp_path):
    np.save(file := tmp_path / "stack.npy", stack := np.random.default_rng(0).random((20, 6, 30)).astype("f4"))
    assert np.array_equal(npn.read_image(file, 2, axes="column,slice,row").pixels[0], stack[:, 1].T)
