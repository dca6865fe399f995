import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from support.sinograms import decibels, picture, views

import npn_demo as npn
from npn_demo.readers.measurements import READERS

ANGLES = np.arange(0.5, 180, 2)
CLEAN = views(ANGLES, noise=0.05)
FLAT = 20000 * (1 + 0.2 * np.sin(np.arange(3 * 64))).reshape(3, 64)
STACK = FLAT * np.exp(-np.stack([CLEAN[:, ::-1], CLEAN, CLEAN[::-1]], 1) / 12) + 500
FIELDS = {"flat": np.stack([FLAT, FLAT]) + 500, "dark": np.full((4, 3, 64), 500.0)}
PARAMETERS = {"distanceSourceOrigin": 45, "distanceSourceDetector": 90, "pixelSize": 0.25, "angles": 2 * ANGLES}


def save(file, value):
    if file.suffix == ".h5":
        with h5py.File(file, "w") as out:
            out.update(value)
    elif file.suffix == ".tif":
        tifffile.imwrite(file, value, photometric="minisblack")
    elif file.suffix == ".npz":
        np.savez(file, **value)
    else:
        {".mat": scipy.io.savemat, ".npy": np.save, ".csv": np.savetxt}[file.suffix](file, value)
    return file


def is_right(**source):
    problem = npn.Source(**source).problem(npn.Experiment(npn.CT()))
    return decibels(problem.linear, picture(64), fit=True) > 31 and not problem.warnings


def exchange():
    parts = {"data": STACK, "data_white": FIELDS["flat"], "data_dark": FIELDS["dark"], "theta": ANGLES}
    return {f"exchange/{name}": value for name, value in parts.items()}


def nexus():
    return {
        "entry/instrument/detector/data": np.concatenate([FIELDS["dark"], FIELDS["flat"], STACK]),
        "entry/instrument/detector/image_key": [2] * 4 + [1] * 2 + [0] * 90,
        "entry/sample/rotation_angle": np.r_[np.zeros(6), ANGLES],
    }


def helsinki(**more):
    return {"CtDataFull": {"type": "2d", "sinogram": views(2 * ANGLES, source=90), "parameters": PARAMETERS | more}}


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("exchange.h5", exchange()),
        ("nexus.h5", nexus()),
        ("radon.mat", {"R": CLEAN.T, "theta": ANGLES, "xp": np.arange(64)}),
        ("struct.mat", helsinki(geometryType="Cone", pixelSizePost=1)),
        ("binned.mat", helsinki(binningPost=4)),
        ("input.npz", {"y": CLEAN, "angles": ANGLES}),
        ("fields.npz", {"y": STACK[:, 1], "angles": ANGLES, "flat": FLAT[1] + 500, "dark": 500, "axis": 31.5}),
        ("fan.npz", {"y": views(2 * ANGLES, source=90), "angles": 2 * ANGLES, "geometry": [45, 90, 1]}),
    ],
)
def test_a_file_that_describes_its_scan_needs_nothing_else(name, content, tmp_path):
    file = save(tmp_path / name, content)
    assert READERS["sinogram"].recognises(file) and is_right(measurement=file)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("sinogram.tif", CLEAN.astype("f4")),
        ("sinogram.csv", CLEAN.T),
        ("projections.tif", np.stack([0 * CLEAN, CLEAN, 0 * CLEAN], 1).astype("f4")),
        ("sinograms.npy", np.stack([0 * CLEAN, CLEAN, 0 * CLEAN])),
        ("slices-last.mat", {"p": np.stack([0 * CLEAN.T, CLEAN.T, 0 * CLEAN.T], 2)}),
    ],
)
def test_a_bare_array_takes_its_angles_from_a_second_file(name, content, tmp_path):
    file = save(tmp_path / name, content)
    assert is_right(measurement=file, companion=save(tmp_path / "angles.mat", {"theta": ANGLES, "dose": [1, 2]}))
    assert not READERS["sinogram"].recognises(file)


def test_fields_may_be_files_of_their_own(tmp_path):
    files = {"measurement": STACK, "flat": FLAT + 500, "dark": FIELDS["dark"]}
    files = {name: save(tmp_path / f"{name}.tif", value.astype("u2")) for name, value in files.items()}
    assert is_right(**files, companion=save(tmp_path / "angles.csv", ANGLES))


def test_the_chosen_slice_comes_with_its_own_fields(tmp_path):
    file = save(tmp_path / "scan.h5", exchange())
    recording = npn.Source(measurement=file, slice_number=3).recording(npn.CT())
    assert recording.slices == 3 and np.array_equal(recording.y, STACK[:, 2])
    assert np.array_equal(recording.flat, FIELDS["flat"][:, 2])
    with pytest.raises(npn.InputError, match="no slice 4"):
        npn.Source(measurement=file, slice_number=4).recording(npn.CT())


def test_half_a_geometry_gets_a_warning(tmp_path):
    file = save(tmp_path / "scan.mat", {"sinogram": CLEAN, "angles": ANGLES, "DSO": 45, "DSD": 90})
    assert "pitch" in npn.Source(measurement=file).recording(npn.CT()).warnings[0]


def test_two_candidates_must_be_told_apart(tmp_path):
    file = save(tmp_path / "two.mat", {"before": 0 * CLEAN, "after": CLEAN, "theta": ANGLES})
    with pytest.raises(npn.InputError, match="several arrays"):
        is_right(measurement=file)
    assert is_right(measurement=file, array="after")


def test_other_files_are_not_taken_for_scans(tmp_path):
    (broken := tmp_path / "broken.mat").write_bytes(b"MATLAB 5.0" + bytes(300))
    kspace = save(tmp_path / "k.npz", {"y": CLEAN * 1j, "theta": ANGLES})
    assert not any(READERS["sinogram"].recognises(file) for file in (broken, kspace, tmp_path / "absent.h5"))
