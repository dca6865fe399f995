"""Each format gives back what another library wrote."""

import gzip
import os
import struct
import zlib

import h5py
import nibabel
import numpy as np
import pytest
import scipy.io
import tifffile
import torch
from support.scans import write_bart

import npn_demo as npn
from npn_demo.io import Collection
from npn_demo.io.archive import open_arrays

REAL = np.random.default_rng(0).standard_normal((5, 6, 7)).astype("f4")
COMPLEX = REAL + 1j * REAL[::-1]


def hdf5(file, values):
    with h5py.File(file, "w") as out:
        out.create_dataset("scan/k", data=values, compression="gzip")


def matlab_73(file, values):
    with h5py.File(file, "w", userblock_size=512) as out:
        out["scan/k"] = np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag")
        out["scan/pitch"] = [[0.2]]
        out["scan/kind"] = np.array([[ord(letter)] for letter in "cone"], "u2")
        out["scan/kind"].attrs["MATLAB_class"] = np.bytes_("char")
    with file.open("r+b") as opened:
        opened.write(b"MATLAB 7.3 MAT-file")


def opened(write):
    def save(file, values):
        with file.open("wb") as out:
            write(out, values)

    return save


WRITERS = {
    "npy": (opened(np.save), "data"),
    "npy, column-major and big-endian": (opened(lambda f, v: np.save(f, np.asfortranarray(v, ">c8"))), "data"),
    "npz": (opened(lambda f, v: np.savez(f, k=v)), "k"),
    "npz, compressed and column-major": (opened(lambda f, v: np.savez_compressed(f, k=np.asfortranarray(v))), "k"),
    "hdf5": (hdf5, "scan/k"),
    "matlab 5": (opened(lambda f, v: scipy.io.savemat(f, {"k": v}, do_compression=True)), "k"),
    "matlab 5, nested": (opened(lambda f, v: scipy.io.savemat(f, {"a": {"b": {"k": v}}})), "a/b/k"),
    "matlab 7.3": (matlab_73, "scan/k"),
    "torch": (opened(lambda f, v: torch.save({"scan": {"k": torch.tensor(v)}}, f)), "scan/k"),
    "nifti": (lambda f, v: f.write_bytes(gzip.compress(nibabel.Nifti1Image(v, np.eye(4)).to_bytes())), "data"),
    "tiff": (lambda f, v: tifffile.imwrite(f, v, photometric="minisblack"), "data"),
}


@pytest.mark.parametrize("kind", WRITERS)
def test_any_part_of_an_array_comes_back_and_half_a_file_is_refused(kind, tmp_path):
    (write, name), file = WRITERS[kind], tmp_path / "no extension"
    write(file, COMPLEX)
    with open_arrays(file) as archive:
        stored = archive.arrays[name]
        assert (stored.shape, stored.dtype, archive.pick("one")) == (COMPLEX.shape, np.complex64, name)
        for index in (..., 2, np.s_[:, -1], np.s_[..., 3], np.s_[1:4, ::-2, 0], (1, 2, 3)):
            np.testing.assert_array_equal(stored[index], COMPLEX[index])
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])
    with pytest.raises(npn.InputError, match="'no extension': it is damaged"), open_arrays(file) as archive:
        archive.arrays[name][...]


def test_a_large_npz_member_is_mapped(tmp_path):
    values = np.arange(400_000, dtype="f4").reshape(4, 100, -1)
    np.savez(tmp_path / "a.npz", first=REAL, second=values, kind="fan")
    with open_arrays(tmp_path / "a.npz") as archive:
        np.testing.assert_array_equal(archive.arrays["second"][:, 7], values[:, 7])
        assert archive.texts == {"kind": "fan"}


def test_matlab_scalars_texts_and_version_4(tmp_path):
    matlab_73(tmp_path / "new.mat", COMPLEX)
    scipy.io.savemat(tmp_path / "old.mat", {"scan": {"pitch": 0.2, "kind": "cone"}})
    for name in ("new.mat", "old.mat"):
        with open_arrays(tmp_path / name) as archive:
            pitch = archive.arrays["scan/pitch"]
            assert (pitch.shape, pitch[...], archive.texts["scan/kind"]) == ((), 0.2, "cone")
    scipy.io.savemat(tmp_path / "oldest.mat", {"k": COMPLEX[0]}, format="4")
    np.testing.assert_array_equal(npn.load_array(tmp_path / "oldest.mat"), COMPLEX[0])


def test_either_file_of_a_bart_pair_opens_and_a_lone_one_says_so(tmp_path):
    data = write_bart(tmp_path / "k.cfl", COMPLEX)
    for file in (data, tmp_path / "k.hdr"):
        np.testing.assert_array_equal(npn.load_array(file), COMPLEX)
    data.write_bytes(data.read_bytes()[:-8])
    with pytest.raises(npn.InputError, match="cut short"):
        npn.load_array(data)
    (tmp_path / "k.hdr").unlink()
    with pytest.raises(npn.InputError, match=r"'k\.hdr' is missing"):
        npn.load_array(data)


@pytest.mark.parametrize("text", ["1.5,2\n3,4", "a;b\n1,5;2\n3;4\n", "# note\n1.5\t2\r\n 3  4e0\r\n"])
def test_tables_of_numbers(text, tmp_path):
    (tmp_path / "t").write_text(text)
    assert npn.load_array(tmp_path / "t").tolist() == [[1.5, 2], [3, 4]]


def test_an_array_is_picked_by_name_or_the_choice_is_listed(tmp_path):
    np.savez(tmp_path / "a.npz", K_Space=COMPLEX, other=REAL[0], scalar=3)
    with open_arrays(tmp_path / "a.npz") as archive:
        assert archive.pick("scan", None, ["kspace"]) == "K_Space"
        assert archive.pick("scan", "OTHER") == "other"
        for name in (None, "missing"):
            with pytest.raises(npn.InputError, match=r"'K_Space' \(5×6×7 complex64\), 'other' \(6×7 float32\)\."):
                archive.pick("scan", name)


def test_declared_sizes_are_refused_before_anything_is_unpacked(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as out:
        out.create_dataset("k", (100_000, 100_000), "c8", chunks=(100, 100))
    with (tmp_path / "a.npy").open("wb") as out:
        np.lib.format.write_array_header_1_0(out, {"descr": "<c8", "fortran_order": False, "shape": (10**5, 10**5)})
    packed = zlib.compress(struct.pack("<6I", 14, 4 * 10**9, 6, 8, 6, 0))
    (tmp_path / "a.mat").write_bytes(
        b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<2I", 15, len(packed)) + packed
    )
    np.savez_compressed(tmp_path / "a.npz", k=np.zeros(10**6))
    for name in ("a.h5", "a.npy", "a.mat", "a.npz"):
        with pytest.raises(npn.InputError, match="over the limit of 5 MB"), open_arrays(tmp_path / name, 5 * 10**6):
            pass


def test_pickles_are_never_run(tmp_path):
    class MakesAFolder:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "ran"),)

    torch.save(MakesAFolder(), tmp_path / "a.pt")
    np.savez(tmp_path / "a.npz", k=np.array([MakesAFolder()]))
    for name in ("a.pt", "a.npz"):
        with pytest.raises(npn.InputError, match="pickled"):
            npn.load_array(tmp_path / name)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("codes", ["RAS", "LPI", "ALS", "SPL"])
def test_a_nifti_slice_is_upright_however_it_is_stored(codes, tmp_path):
    volume = np.zeros((20, 16, 5), np.uint8)
    volume[-1, -1, 2] = 255  # to the patient's right, and at the front
    image = nibabel.Nifti1Image(volume, np.diag([1, 1, 4, 1]))
    nibabel.save(image.as_reoriented(_turn(codes)), tmp_path / "a.nii.gz")
    loaded = npn.read_image(tmp_path / "a.nii.gz")
    assert loaded.pixels.shape == (1, 16, 20)
    assert loaded.pixels[0, 0, 0] == 1
    assert loaded.slices == 5


def _turn(codes):
    return nibabel.orientations.ornt_transform(*map(nibabel.orientations.axcodes2ornt, ("RAS", codes)))


def test_training_takes_the_slices_of_a_volume_that_are_not_empty(tmp_path):
    volume = np.random.default_rng(0).random((20, 20, 5)) * [0, 1, 1, 1, 0]
    nibabel.save(nibabel.Nifti1Image(volume, np.eye(4)), tmp_path / "a.nii")
    assert [name for name, _ in Collection([tmp_path])] == ["a.nii[2]", "a.nii[3]", "a.nii[4]"]
