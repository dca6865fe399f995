import itertools

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from support.sinograms import decibels, picture, views

import npn_demo as npn
from npn_demo.modalities import Sinograms, calibrate
from npn_demo.problems import task_for

pytestmark = pytest.mark.usefixtures("rough_network")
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


def measured(**source):
    return calibrate(npn.Experiment(npn.CT()), npn.Source(**source).recording(npn.CT()))


def shows_the_object(made):
    return not made.warnings and decibels(made.linear, picture(64), fit=True) > 31


def is_right(**source):
    return shows_the_object(measured(**source))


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
    assert Sinograms.recognises(file)
    assert is_right(measurement=file)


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
    assert not Sinograms.recognises(file)


def test_fields_may_be_files_of_their_own(tmp_path):
    files = {"measurement": STACK, "flat": FLAT + 500, "dark": FIELDS["dark"]}
    files = {name: save(tmp_path / f"{name}.tif", value.astype("u2")) for name, value in files.items()}
    assert is_right(**files, companion=save(tmp_path / "angles.csv", ANGLES))


def test_the_chosen_slice_comes_with_its_own_fields(tmp_path):
    file = save(tmp_path / "scan.h5", exchange())
    recording = npn.Source(measurement=file, slice_number=3).recording(npn.CT())
    assert recording.slices == 3
    assert np.array_equal(recording.y, STACK[:, 2])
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
    assert not any(Sinograms.recognises(file) for file in (broken, kspace, tmp_path / "absent.h5"))


def test_nexus_with_several_data_arrays_and_linked_frames(tmp_path):
    frames, keys, angles = nexus().values()
    (tmp_path / "scan").mkdir()
    below = save(tmp_path / "scan" / "frames.h5", {"frames": frames, "motor": np.deg2rad(angles + 3600)})
    with h5py.File(below, "a") as out:
        out["motor"].attrs["units"] = "rad"
    entries = {"entry/imaging/stage_theta": h5py.ExternalLink("scan/frames.h5", "motor")}
    entries |= dict.fromkeys(
        ("entry/imaging/data", "entry/instrument/pco/data"), h5py.ExternalLink("scan/frames.h5", "frames")
    )
    entries |= {"entry/instrument/pco/image_key": keys, "entry/monitor/data": np.ones((96, 2, 2))}
    file = save(tmp_path / "scan.h5", entries | {"entry/lost/data": h5py.ExternalLink("lost.h5", "data")})
    assert is_right(measurement=file)
    (alone := tmp_path / "scan" / "alone.h5").write_bytes(file.read_bytes())
    with pytest.raises(npn.InputError, match=r"'scan/frames\.h5', which is missing"):
        is_right(measurement=alone)


def test_data_exchange_names_its_axes_its_angles_and_its_pitch(tmp_path):
    steps = {"process/rotation_start": 0.5, "process/rotation_step": 2.0, "detector/actual_pixel_size_x": 6.5}
    file = save(tmp_path / "a.h5", {"exchange/data": CLEAN * np.ones((90, 1, 1)), **steps})
    with h5py.File(file, "a") as out:
        out["exchange/data"].attrs["axes"], out["detector/actual_pixel_size_x"].attrs["units"] = "y:theta:x", "microns"
    assert is_right(measurement=file)
    assert npn.Source(measurement=file).recording(npn.CT()).pitch == pytest.approx(0.0065)


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))), ids=str)
def test_a_stack_in_any_order_is_read_right_or_the_warning_names_the_axes(order, tmp_path):
    stack = CLEAN[:, None] * np.linspace(0.5, 1.5, 41)[:, None]
    source = {"measurement": save(tmp_path / "a.npz", {"y": stack.transpose(order), "angles": ANGLES})}
    guessed = measured(**source)
    assert shows_the_object(guessed) or "axes=" in guessed.warnings[-1]
    axes = ",".join(np.array(["view", "slice", "detector"])[list(order)])
    in_a_file = npn.Source(**source, axes=axes).recording(npn.CT())
    for scan in (in_a_file, Sinograms.from_arrays(stack.transpose(order), axes, angles=ANGLES)):
        assert scan.axes == ("view", "detector")
        np.testing.assert_array_equal(scan.y, stack[:, 20])


def test_a_folder_of_projections_with_its_fields_and_angles(tmp_path):
    (tmp_path / "tiffs").mkdir()
    for number, frame in enumerate(STACK):
        save(tmp_path / "tiffs" / f"white_oak_{number}.tif", frame.astype("u2"))
    save(tmp_path / "white_oak_flat_1.tif", FIELDS["flat"][0].astype("f4"))
    tifffile.imwrite(tmp_path / "dark.tif", FIELDS["dark"][0].astype("u2"), compression="zlib")
    save(tmp_path / "angles.csv", np.pad(ANGLES, 5, "edge"))
    assert task_for(tmp_path) == "ct"
    assert is_right(measurement=tmp_path)
    recording = npn.Source(measurement=tmp_path, slice_number=3).recording(npn.CT())
    assert np.array_equal(recording.y, STACK[:, 2].astype("u2"))
    assert recording.flat is not None
    save(tmp_path / "tiffs" / "white_oak_7.tif", np.ones((3, 60), "u2"))
    with pytest.raises(npn.InputError, match=r"white_oak_7\.tif.*one size"):
        is_right(measurement=tmp_path)
