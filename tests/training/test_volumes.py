"""Training takes every image of a file, and a split keeps each patient whole."""

import numpy as np
import pytest
import tifffile
from support.dicom import write_dicom
from support.scans import scan, write_bart

import npn_demo as npn
from npn_demo.io import Collection, Scan
from npn_demo.training import Dataset, Request, TrainingImage, from_files, plan

NOISE = np.random.default_rng(0).integers(0, 4000, (40, 16, 16), "u2")
NAMES = [first + second for first in ("an", "be", "cl", "do") for second in ("na", "ra", "ry", "la", "ne")]


def test_every_page_channel_and_frame_is_an_image(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", NOISE.reshape(20, 2, 16, 16), imagej=True, metadata={"axes": "ZCYX"})
    write_dicom(tmp_path / "b.dcm", NOISE[:3])
    np.save(tmp_path / "c.npy", np.tile(NOISE[:5], (1, 5, 5)))
    dataset = from_files(tmp_path, "mri")
    assert len({image.pixels.tobytes() for image in dataset.images if image.file.startswith("a")}) == 40
    assert (len(dataset.images), dataset.skipped) == (48, ())
    assert {len(dataset.split(seed)[1].images) for seed in range(20)} == {40, 3, 5}
    thinned = Collection([tmp_path / "a.tif"])
    assert len([*thinned]) == 16
    assert thinned.skipped[0].startswith("24 of")


@pytest.mark.parametrize("series", [{"slice": 30, "echo": 3}, {"slice": 2, "frame": 40}, {"slice": 16, "echo": 16}])
def test_a_thinned_file_still_covers_each_axis(series):
    positions = Scan(np.zeros(1), series=series).spread(16)
    for name, count in series.items():
        assert len({position[name] for position in positions}) == min(count, 16)


def test_every_echo_of_a_raw_scan_is_trained_on(tmp_path):
    echoes = np.stack([scan(1, (32, 32), name)[0] for name in ("brain-axial", "brain-coronal", "camera")], -1)
    both = np.stack([echoes, echoes[::-1]], -1).reshape(32, 32, 1, 1, 1, 3, *[1] * 7, 2)
    write_bart(tmp_path / "a.cfl", both)
    dataset = plan(Request(npn.Experiment(npn.MRI()), tmp_path, val=tmp_path)).train
    assert len({image.pixels.tobytes() for image in dataset.images}) == 6
    with pytest.raises(npn.InputError, match="at least two"):
        dataset.split(0)


@pytest.mark.parametrize(
    "patterns",
    [
        ("T1/{}.nii[1]", "T2/{}.nii[1]", "FLAIR/{}.nii.gz[1]"),
        ("{}/T1.nii[1]", "{}/T2.nii[1]", "{}/T2.nii[2]"),
        ("{}-t1.nii[1]", "{}-t2.nii[1]", "{}-flair.nii[1]"),
        ("t1_{}_1.png", "t2_{}_1.png", "t2_{}_2.png"),
        ("morning/{}.nii[1]", "noon/{}.nii[1]", "evening/{}.nii[1]"),
    ],
)
def test_a_patient_is_found_wherever_the_path_has_the_name(patterns):
    images = [TrainingImage(np.array(n), each.format(name), True) for n, name in enumerate(NAMES) for each in patterns]
    train, val = ([int(image.pixels) for image in side.images] for side in Dataset(images).split(0))
    assert (len(train), len(val), set(train) & set(val)) == (54, 6, set())


def test_numbered_slices_are_no_patients():
    images = [TrainingImage(np.array(n), f"{NAMES[n]}/{k}.png", True) for n in range(2) for k in range(30)]
    assert len({int(image.pixels) for image in Dataset(images).split(0)[1].images}) == 1


@pytest.mark.parametrize(("patients", "held_out"), [("AABB", 4), ("AAAA", 2), ("", 2)])
def test_dicom_is_split_by_its_patient_or_else_by_its_series(patients, held_out, tmp_path):
    for number in range(8):
        known = {"SeriesInstanceUID": f"1.{number % 4}", "PatientID": patients[number % 4 : number % 4 + 1]}
        write_dicom(tmp_path / f"IM{number}", NOISE[number], **known)
    for seed in range(4):
        numbers = [int(image.file[2]) for image in from_files(tmp_path, "mri").split(seed)[1].images]
        assert (len(numbers), len({number % 4 for number in numbers})) == (held_out, held_out // 2)
        assert len({patients[number % 4 : number % 4 + 1] for number in numbers}) == 1
