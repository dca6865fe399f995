"""How far a reader goes for a file: into a large one, along its links, and never into a small one that swells."""

import tracemalloc

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from PIL import Image
from pydicom import examples

import npn_demo as npn
from npn_demo.io.archive import open_arrays
from npn_demo.problems import inspect_file

VALUES = np.arange(24.0).reshape(2, 3, 4)


def hdf5(file, **entries):
    file.parent.mkdir(exist_ok=True)
    with h5py.File(file, "w") as out:
        for name, value in entries.items():
            if isinstance(value, h5py.VirtualSource):
                layout = h5py.VirtualLayout(VALUES.shape, float)
                layout[...] = value
                out.create_virtual_dataset(name, layout)
            else:
                out[name] = value
    return file


def test_links_are_followed_beside_and_below_the_file_and_nowhere_else(tmp_path):
    outside, folder = hdf5(tmp_path / "outside.h5", k=VALUES), tmp_path / "scan"
    hdf5(folder / "beside.h5", k=VALUES, on=h5py.ExternalLink("../outside.h5", "k"))
    hdf5(folder / "below" / "frames.h5", k=VALUES)
    (folder / "alias.h5").symlink_to(outside)
    near = {"beside": "beside.h5", "below": "below/frames.h5", "moved": "/beamline/below/frames.h5"}
    far = {"up": "../outside.h5", "full": str(outside), "alias": "alias.h5", "gone": "gone.h5"}
    entries = {name: h5py.ExternalLink(path, "k") for name, path in (near | far).items()}
    entries |= {f"pieces {name}": h5py.VirtualSource(path, "k", VALUES.shape) for name, path in far.items()}
    entries |= {"pieces": h5py.VirtualSource("beside.h5", "k", VALUES.shape), "soft": h5py.SoftLink("/beside")}
    entries |= {"onward": h5py.ExternalLink("beside.h5", "on"), "loop": h5py.SoftLink("/loop")}
    with h5py.File(file := hdf5(folder / "a.h5", **entries), "a") as out:
        out.create_dataset("bare", (2,), "f4", external=[(str(outside), 0, 8)])
        out["root"] = out["/"]
    with open_arrays(file) as archive:
        assert set(archive.arrays) == {*near, "pieces", "soft"}
        assert "'gone.h5', which is missing" in archive.left_out["gone"]
        assert all(np.array_equal(stored[...], VALUES) for stored in archive.arrays.values())
    with pytest.raises(npn.InputError, match="links are not followed here"), open_arrays(file, 10**6):
        pass


@pytest.mark.parametrize("mode", ["r", "a"])
def test_a_file_that_is_open_in_h5py_opens_and_stays_open(mode, tmp_path):
    with h5py.File(file := hdf5(tmp_path / "a.h5", k=VALUES), mode) as mine:
        assert np.array_equal(npn.load_array(file), mine["k"])


def test_one_slice_comes_from_a_file_over_the_limit_unless_it_is_sealed(tmp_path):
    with h5py.File(file := tmp_path / "a.h5", "w") as out:
        data = out.create_dataset("exchange/data", (900, 2048, 2048), "u2", chunks=(900, 1, 2048), compression="gzip")
        data[:, 6], data.attrs["axes"] = np.arange(2048), "theta:y:x"
    recording = npn.Source(measurement=file, slice_number=7).recording(npn.CT())
    assert recording.slices == 2048
    assert (recording.y == np.arange(2048)).all()
    with pytest.raises(npn.InputError, match="limit of 2,000 MB"), open_arrays(file) as archive:
        archive.arrays["exchange/data"][...]
    with pytest.raises(npn.InputError, match="limit of 200 MB"), open_arrays(file, 200 * 10**6):
        pass


@pytest.mark.parametrize("name", ["mask.h5", "mask.png", "mask.mat"])
def test_a_mask_that_would_swell_is_refused_by_its_shape_at_every_door(name, tmp_path):
    with h5py.File(tmp_path / "mask.h5", "w") as out:
        out.create_dataset("mask", (6000, 6000), "u1", chunks=(100, 100), fillvalue=1)
    scipy.io.savemat(tmp_path / "mask.mat", {"mask": scipy.sparse.eye(6000)})
    Image.new("1", (6000, 6000)).save(tmp_path / "mask.png")
    np.save(kspace := tmp_path / "k.npy", np.fft.fft2(np.random.default_rng(0).random((32, 32))))
    np.save(sinogram := tmp_path / "y.npy", np.ones((40, 64)))
    file, photo = tmp_path / name, npn.sample_path("cat")
    doors = [
        lambda: npn.load_array(file),
        lambda: npn.Source(measurement=kspace, companion=file).recording(npn.MRI()),
        lambda: npn.Source(measurement=kspace, coil_maps=file).recording(npn.MRI()),
        lambda: npn.Source(measurement=photo, companion=file).recording(npn.Inpainting()),
        lambda: npn.Source(measurement=sinogram, companion=file).recording(npn.CT()),
        lambda: npn.Source(measurement=sinogram, flat=file).recording(npn.CT()),
        lambda: npn.MRI(np.broadcast_to(True, (6000, 6000))),
    ]
    tracemalloc.start()
    try:
        for door in doors:
            with pytest.raises(npn.InputError, match=r"too large|limit|at most"):
                door()
        assert tracemalloc.get_traced_memory()[1] < 6000**2
    finally:
        tracemalloc.stop()


def test_a_dicom_with_a_tiff_preamble_is_a_dicom():
    file = examples.get_path("ct")
    assert file.read_bytes().startswith(b"II*")
    assert not inspect_file(file).is_measurement
    assert "HU" in npn.read_image(file).notes[0]


def test_a_file_is_not_called_damaged_unless_that_is_known(tmp_path):
    (file := tmp_path / "a.npy").write_bytes(b"\x93NUMPY\x01\x00\x04\x00{}  ")
    with pytest.raises(npn.InputError, match="could not be decoded"):
        npn.load_array(file)


@pytest.mark.parametrize("padding", [-1000, -2000, -3024])
def test_ct_in_nifti_gets_the_hounsfield_window_and_keeps_its_place(padding, tmp_path):
    volume = np.full((20, 16, 3), -1000, "i2")
    volume[:2], volume[8:14, 4:12], volume[10, 6] = padding, 0, 500
    affine = np.array([[0.5, 0, 0, 7], [0, 0.5, 0, -3], [0, 0, 4, 11], [0, 0, 0, 1]])
    nibabel.save(nibabel.Nifti1Image(volume, affine), tmp_path / "a.nii")
    loaded = npn.read_image(tmp_path / "a.nii", 3)
    assert loaded.pixels.unique().tolist() == [0, 0.5, 0.75]
    assert loaded.levels == (-1000, 1000)
    bone = np.argwhere(loaded.pixels[0].numpy() == 0.75)[0]
    np.testing.assert_allclose(np.array(loaded.placement.affine) @ [*bone, 2, 1], affine @ [10, 6, 2, 1])


def test_a_phase_map_in_nifti_is_not_ct(tmp_path):
    phase = np.random.default_rng(0).integers(-4096, 4096, (40, 40, 3), "i2")
    nibabel.save(nibabel.Nifti1Image(phase, np.eye(4)), tmp_path / "a.nii")
    assert npn.read_image(tmp_path / "a.nii").levels[1] > 4000
