"""A `Scan` names every axis of its file, and reads the image at any position on them."""

import sys
from types import SimpleNamespace

import ismrmrd
import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from support.scans import fft, from_file, header, picture, scan, write_ismrmrd

import npn_demo as npn
from npn_demo.io import archive, stored_picture
from npn_demo.modalities import stored
from npn_demo.modalities.mri import arrange

K = scan(2, (32, 32))
RNG = np.random.default_rng(0)


def test_every_echo_and_slice_of_an_array_is_read_on_fixed_axes(tmp_path):
    weights = 1 + np.arange(6).reshape(3, 2)
    values = np.einsum("se,chw->wsceh", weights, K)
    read = from_file(values, tmp_path, axes="column,slice,coil,echo,row")
    assert read.axes == ("coil", "row", "column")
    assert read.series == {"slice": 3, "echo": 2}
    assert [tuple(at.values()) for at in read.positions()] == list(np.ndindex(2, 3))
    for at in read.positions():
        np.testing.assert_allclose(read.at(**at).y, weights[at["slice"], at["echo"]] * K, atol=1e-6)
    assert read.at(echo=1).at(slice=2).notes == ("Took slice 3 of 3.", "Took echo 2 of 2.")
    with pytest.raises(npn.InputError, match="no echo 3"):
        read.at(echo=2)
    with pytest.raises(KeyError, match="no 'frame'"):
        read.at(frame=0)


def test_each_repetition_of_a_list_of_readouts_is_read_with_the_one_calibration_scan(tmp_path):
    lines = [(K[..., n], ismrmrd.ACQ_IS_PARALLEL_CALIBRATION, {"kspace_encode_step_1": n}) for n in range(12, 20)]
    for repetition, n in np.ndindex(3, 32):
        lines.append(((1 + repetition) * K[..., n], None, {"kspace_encode_step_1": n, "repetition": repetition}))
    xml = header((32, 32), (32, 32), "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>")
    read = npn.Source(measurement=write_ismrmrd(tmp_path / "a.h5", xml, lines)).recording(npn.MRI())
    assert read.series == {"slice": 1, "repetition": 3}
    np.testing.assert_allclose(read.at(repetition=2).y, 3 * K, atol=1e-6)
    np.testing.assert_array_equal(read.at(repetition=2).coil_maps, read.coil_maps)


def test_a_scanners_centring_is_not_guessed_even_after_it_was_stored(tmp_path):
    at_the_edges = fft(np.roll(np.pad(picture(K)[:, 8:24], ((0, 0), (16, 16))), 24, axis=1))[None]
    lines = [(at_the_edges[..., n], None, {"kspace_encode_step_1": n}) for n in range(48)]
    file = write_ismrmrd(tmp_path / "a.h5", header((32, 48), (32, 48)), lines)
    read = npn.Source(measurement=file).recording(npn.MRI())
    (kept := tmp_path / "input.npz").write_bytes(stored.to_npz(read, "k-space"))
    for each in (read, npn.Source(measurement=kept).recording(npn.MRI())):
        np.testing.assert_allclose(picture(arrange(each).kspace), picture(at_the_edges), atol=1e-5)
    assert any(arrange(from_file(at_the_edges, tmp_path)).centring.split)


def test_what_a_source_states_holds_for_every_slice(tmp_path):
    np.save(file := tmp_path / "a.npy", stack := RNG.random((40, 3, 48)))
    other = npn.Source(measurement=file, axes="view,slice,detector", axis=20).recording(npn.CT()).at(slice=0)
    assert other.axis == 20
    np.testing.assert_array_equal(other.y, stack[:, 0])


def test_the_volumes_of_a_nifti_and_the_channels_of_a_tiff_stay_axes(tmp_path):
    values = RNG.random((20, 20, 3, 5)).astype("f4")
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / "a.nii")
    read = npn.read_image(tmp_path / "a.nii")
    assert read.series == {"slice": 3, "volume": 5}
    np.testing.assert_array_equal(np.sort(read.at(volume=4).y, None), np.sort(values[..., 1, 4], None))
    pages = values.transpose(2, 0, 1, 3)
    tifffile.imwrite(tmp_path / "a.tif", pages, photometric="minisblack", planarconfig="contig")
    read = npn.read_image(tmp_path / "a.tif")
    assert read.series == {"page": 3, "channel": 5}
    np.testing.assert_array_equal(read.at(page=0, channel=4).y[0], pages[0, ..., 4])


def test_a_picture_tells_its_depth_and_its_colour_profile(tmp_path):
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    Image.fromarray(RNG.integers(256, size=(9, 9, 3), dtype="u1")).save(tmp_path / "a.png", icc_profile=profile)
    read = npn.read_image(tmp_path / "a.png")
    assert (read.white, read.profile, read.levels) == (255, profile, (0, 255))


def test_a_picture_format_is_one_decoder_and_one_line(tmp_path, monkeypatch):
    def decode(file, pick, most):
        return stored_picture(np.frombuffer(file.read_bytes()[4:], "u1").reshape(2, 8, 8)[pick.numbered("frame", 2)])

    monkeypatch.setitem(sys.modules, "npn_demo.io.archive.own", SimpleNamespace(decode=decode))
    monkeypatch.setattr(
        archive, "FORMATS", [*archive.FORMATS, archive.Format("picture", b"OWN\1", decode="own:decode")]
    )
    (file := tmp_path / "a.own").write_bytes(b"OWN\1" + bytes(range(128)))
    np.testing.assert_allclose(255 * npn.load_image(file, 2).ravel(), range(64, 128), rtol=1e-6)
    assert npn.load_array(file).shape == (8, 8)
