"""Raw files on the command line, and runs that repeat."""

import json
from pathlib import Path

import numpy as np
import pytest
from skimage.transform import radon
from support.scans import SLICES, lines, picture, scan, write_fastmri

import npn_demo as npn
from npn_demo.checkpoints import store
from npn_demo.solve import Model, defaults
from npn_demo.storage import as_python, from_record

pytestmark = pytest.mark.usefixtures("rough_network")
QUICK = ("--iterations", 2, "--gamma", 0.01)
SMALL = ("--size", 32, "--iterations", 3)


def record(folder):
    return json.loads(Path(folder, "run.json").read_text())


def assert_repeats(command):
    status, _, error = command("run", "--from", "out", "--out", "again")
    assert status == 0, error
    assert "weights differ" not in error
    assert Path("again/curves.csv").read_text() == Path("out/curves.csv").read_text()
    assert record("again")["summary"] == record("out")["summary"]


@pytest.fixture
def knee(tmp_path):
    volume = np.stack([scan(2, (32, 48), name, tall=16) for name in SLICES])
    return write_fastmri(tmp_path / "knee.h5", volume, (32, 40))


@pytest.mark.slow
def test_a_raw_file_repeats_from_its_folder_which_keeps_no_header(command, knee):
    status, printed, _ = command(
        "run", "--measurement", knee, "--slice", 1, "--undersample", "--cfl", "--nifti", *QUICK
    )
    assert status == 0
    assert "psnr" in printed
    knee.unlink()
    assert_repeats(command)
    assert not any(b"PRIVATE" in file.read_bytes().replace(b"\0", b"") for file in Path("out").iterdir())
    shown, whole = np.load("out/arrays.npz")["npn"], np.load("out/npn_complex.npy")
    np.testing.assert_allclose(abs(whole), shown[0], atol=1e-6)
    np.testing.assert_array_equal(npn.load_array("out/npn.cfl"), whole)
    np.testing.assert_allclose(npn.load_image("out/npn.nii.gz"), shown.clip(0, 1), atol=1e-6)


def test_the_complex_image_of_a_full_scan_has_the_scans_phase(command):
    np.save("k.npy", k := scan(1, (32, 32))[0])
    status, _, error = command("run", "--measurement", "k.npy", *QUICK)
    assert status == 0
    assert "--undersample" in error
    image, whole = np.fft.fftshift(np.fft.ifft2(np.fft.ifftshift(k))), np.load("out/npn_complex.npy")
    np.testing.assert_allclose(whole / abs(whole).max(), image / picture(k).max() * 32, atol=1e-3)


@pytest.mark.slow
def test_a_mask_file_undersamples_a_full_scan_and_a_wrong_one_warns(command, knee):
    np.save("mask.npy", lines(48))
    for flag in ("--undersample", "--whole"):
        status, printed, error = command("run", "--measurement", knee, "--mask", "mask.npy", flag, *QUICK)
        assert status == 0
        assert ("psnr" in printed) == (flag == "--undersample")
        assert "mask keeps" in error
    np.save("k.npy", scan(1, (32, 48)) * np.roll(lines(48), 2))
    error = command("run", "--measurement", "k.npy", "--mask", "mask.npy", *QUICK)[2]
    assert "Warning: The mask contradicts" in error
    assert "contradicts" in record("out")["summary"]["warnings"][0]
    assert_repeats(command)


@pytest.mark.slow
def test_raw_counts_select_ct_and_repeat(command):
    angles = np.arange(0, 360, 12.0)
    views = radon(np.pad(np.ones((12, 16)), ((14, 14), (12, 12))), angles).T
    for name, values in {"counts": 900 * np.exp(-views / 20) + 10, "angles": angles, "flat": np.full(40, 910)}.items():
        np.save(name, values)
    np.save("dark", np.full(40, 10))
    files = ("--measurement", "counts.npy", "--angles-file", "angles.npy", "--flat", "flat.npy", "--dark", "dark.npy")
    status, _, error = command("run", *files, "--axis", 20, "--fan-beam", "400,500,1", *QUICK)
    assert status == 0, error
    assert record("out")["experiment"]["task"]["name"] == "ct"
    for file in Path().glob("*.npy"):
        file.unlink()
    assert_repeats(command)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run --measurement plain.npy", "add --task"),
        ("run --measurement missing.h5", "no readable file"),
        ("run --undersample", "goes with --measurement"),
        ("run --measurement plain.npy --fan-beam 1,2", "three lengths"),
        ("sweep --measurement part.npy", "ground truth"),
    ],
)
def test_faults(words, cause, command):
    np.save("plain.npy", np.ones((40, 40)))
    np.save("part.npy", scan(1) * lines(48))
    status, _, error = command(*words.split())
    assert status == 2
    assert cause in error
    assert error.count("\n") == 1


@pytest.mark.slow
def test_a_cropped_photo_keeps_its_mask_and_repeats(command):
    np.save("photo.npy", npn.load_sample("cat")[:, :64, :96].numpy())
    np.save("holes.npy", kept := np.random.default_rng(0).random((64, 96)) < 0.7)
    files = ("--measurement", "photo.npy", "--mask", "holes.npy")
    status, _, error = command("run", "--task", "inpainting", *files, "--crop", "0.5,0,1,1", *QUICK)
    assert status == 0, error
    assert np.load("out/arrays.npz")["npn"].shape == (3, 64, 48)
    np.testing.assert_array_equal(np.load("out/input.npz")["mask"], kept)
    assert_repeats(command)


def test_a_full_scan_can_be_swept(command, knee):
    status, _, error = command("sweep", "--measurement", knee, "--values", 0.01, "--iterations", 2, "--out", "s.csv")
    assert status == 0, error
    command("run", "--measurement", knee, "--undersample", *QUICK)
    swept = float(Path("s.csv").read_text().splitlines()[1].split(",")[1])
    assert swept == pytest.approx(record("out")["summary"]["npn"]["psnr"], abs=0.01)


def test_copied_python_repeats_a_raw_file(knee, monkeypatch):
    monkeypatch.chdir(knee.parent)
    experiment = npn.Experiment(npn.MRI(), iterations=2, gamma=0.01)
    source, names = npn.Source(measurement=knee, slice_number=3, array="kspace", undersample=True), {}
    exec(as_python(experiment, source), names)
    assert names["result"].npn.psnr == npn.solve(source.problem(experiment)).npn.psnr


@pytest.mark.slow
def test_a_run_outlives_a_retuning_and_can_still_be_overridden(command, monkeypatch):
    command("run", *SMALL)
    monkeypatch.setattr(defaults, "shipped_model", lambda: Model({}, []))
    assert_repeats(command)
    stored = record("out")["settings"]
    command("run", *SMALL, "--out", "fresh")
    assert record("fresh")["settings"] != stored
    command("run", "--from", "out", "--gamma", 2, "--solver", "pnp-fista", "--out", "more")
    assert record("more")["settings"] == stored | {"npn": stored["npn"] | {"gamma": 2}}
    assert command("run", "--from", "out", "--solver", "pnp-admm", "--out", "other")[0] == 0
    assert record("other")["experiment"]["solver"] == "pnp-admm"


@pytest.mark.slow
def test_version_1_settings_and_a_tunings_are_replayed(command):
    sides = {"baseline": {"strength": 0.031, "gamma": 0.0}, "npn": {"strength": 0.017, "gamma": 0.4}}
    for key in ("settings", "tuned"):
        Path("old.json").write_text(
            json.dumps({"format_version": 1, "experiment": {"task": {"name": "mri"}}, key: sides})
        )
        assert command("run", "--from", "old.json", "--iterations", 1)[0] == 0
        assert all(sides[side].items() <= record("out")["settings"][side].items() for side in sides)


@pytest.mark.slow
def test_other_weights_are_announced(command, monkeypatch, tmp_path):
    command("run", *SMALL, "--lead", "--doubt")
    assert {"g-mri.safetensors", "denoiser-mri.safetensors"} == set(record("out")["weights"])
    assert "lead" in record("out")["summary"]
    assert np.load("out/arrays.npz")["doubt"].shape == (1, 32, 32)
    monkeypatch.setattr(store, "_replacements", {"denoiser-mri.safetensors": store.path_of("denoiser")})
    error = command("run", "--from", "out", "--out", "again")[2]
    assert "Warning: The weights differ from those of the saved run (denoiser-mri.safetensors)" in error


def test_a_tuning_that_names_no_design_keeps_the_camera_s_small_s():
    sides = {"baseline": {"strength": 0.013, "gamma": 0.0}, "npn": {"strength": 0.014, "gamma": 2.0}}
    experiment, _ = from_record({"experiment": {"task": {"name": "single-pixel"}}, "tuned": sides})
    assert (experiment.design, npn.Experiment(npn.SinglePixel()).design) == ("principal", "complement")
    assert npn.Experiment(npn.SinglePixel(), p_ratio=0.2).design == "principal"
