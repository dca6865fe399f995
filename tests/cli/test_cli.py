import csv
import json
import shutil

import numpy as np
import pytest
from PIL import Image

import npn_demo as npn
from npn_demo.storage import as_python

pytestmark = pytest.mark.usefixtures("one_symmetry")
QUICK = ("--size", 32, "--iterations", 4)


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_run_writes_the_files_and_repeats_from_them_anywhere(command, tmp_path, photo):
    shutil.copy(npn.sample_path("astronaut"), "my photo.png")
    status, printed, _ = command(
        "run", "--task", "deblur", "--sigma", 1.5, "--image", "my photo.png", *QUICK, "--out", "a"
    )
    result = npn.reconstruct(npn.Experiment(npn.Deblur(1.5), size=32, iterations=4), photo)
    assert status == 0
    assert result.verdict in printed
    assert [float(row["npn_psnr"]) for row in rows(tmp_path / "a/curves.csv")] == result.npn.psnr
    np.testing.assert_array_equal(np.load("a/arrays.npz")["npn"], result.npn.image)
    np.testing.assert_allclose(npn.load_image("a/npn.png"), result.npn.image.clamp(0, 1), atol=0.002)
    (tmp_path / "my photo.png").unlink()
    shutil.move("a", "moved")
    assert command("run", "--from", "moved/run.json", "--out", "b")[0] == 0
    assert rows(tmp_path / "b/curves.csv") == rows(tmp_path / "moved/curves.csv")
    assert command("run", "--from", "moved/run.json", "--gamma", 0, "--out", "c")[1].count("NPN is off") == 1


def test_a_mask_and_a_kernel_come_from_files(command, tmp_path):
    mask = np.zeros((48, 48), np.uint8)
    mask[:, 20:29] = 255
    Image.fromarray(mask).save("mask.png")
    np.save("kernel.npy", np.ones((3, 5)))
    assert command("run", "--mask", "mask.png", "--iterations", 2)[0] == 0
    assert npn.load_experiment("out/run.json").task == npn.MRI(mask)
    assert command("run", "--task", "deblur", "--kernel", "kernel.npy", *QUICK)[0] == 0
    np.testing.assert_allclose(npn.load_experiment("out/run.json").task.taps(), 1 / 15)


@pytest.mark.slow
def test_a_measurement_gets_no_psnr_and_repeats(command, tmp_path, brain):
    problem = npn.simulate(npn.Experiment(npn.MRI(), size=48), brain)
    np.save("k.npy", (problem.y[0, 0] + 1j * problem.y[0, 1]).numpy())
    np.save("mask.npy", problem.H.samples)
    status, printed, _ = command("run", "--measurement", "k.npy", "--mask", "mask.npy", "--iterations", 3)
    assert status == 0
    assert "residual" in printed
    assert not (tmp_path / "out/truth.png").exists()
    assert "psnr" not in (tmp_path / "out/curves.csv").read_text() + (tmp_path / "out/run.json").read_text()
    assert command("run", "--from", "out", "--out", "again")[0] == 0
    assert rows(tmp_path / "again/curves.csv") == rows(tmp_path / "out/curves.csv")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("run --acceleration 99", "between 2 and 16"),
        ("run --gamma much", "valid number"),
        ("run --image missing.png", "no readable file 'missing.png'"),
        ("run --mask missing.npy", "no readable file 'missing.npy'"),
        ("run --acceleraton 4", "--acceleration"),
        ("run --task ct --solver unrolled --size 32", "npn-demo train --role unrolled --family ct"),
        ("sweep --over p-ratio --size 32", "has no p/n"),
        ("sweep --values a,b", "takes numbers"),
        ("evaluate", "--images"),
        ("evaluate --paper --images .", "no image folders"),
        ("train --preset slow", "Unknown preset"),
        ("train --resume", "no readable file"),
        ("weights pull not-a-repo", "owner/name"),
        ("deploy", "owner/name"),
    ],
)
def test_a_fault_is_one_line_and_status_2(words, cause, command, tmp_path):
    status, printed, error = command(*words.split())
    assert (status, printed) == (2, "")
    assert cause in error.splitlines()[-1]
    assert "Traceback" not in error
    assert not list(tmp_path.iterdir())


def test_a_diverged_run_keeps_its_sound_iterations(command, tmp_path):
    status, _, error = command("run", "--size", 64, "--step", 4)
    assert status == 2
    assert "diverged" in error
    assert 0 < len(rows(tmp_path / "out/curves.csv")) < 60


@pytest.mark.slow
def test_sweep_writes_one_row_a_value(command, tmp_path):
    assert (
        command(
            "sweep", "--task", "single-pixel", "--over", "p-ratio", "--values", "0.1,0.5", *QUICK, "--out", "s.csv"
        )[0]
        == 0
    )
    first, second = rows(tmp_path / "s.csv")
    assert float(first["coverage"]) < float(second["coverage"])


@pytest.fixture
def brains(tmp_path):
    (tmp_path / "data/mri").mkdir(parents=True)
    for name in ("brain-axial", "brain-coronal"):
        shutil.copy(npn.sample_path(name), tmp_path / "data/mri")
    return tmp_path / "data/mri"


@pytest.mark.slow
def test_evaluate_gives_the_means_of_separate_runs_and_tuning_improves_them(command, brains, tmp_path):
    (brains / "notes.txt").write_text("not an image")
    status, printed, noted = command("evaluate", "--images", brains, *QUICK, "--out", "plain.json")
    assert status == 0
    assert "network alone" in printed
    assert "notes.txt" in noted
    runs = [
        npn.reconstruct(npn.Experiment(npn.MRI(), size=32, iterations=4), npn.load_image(file))
        for file in brains.glob("*.png")
    ]
    plain = json.loads((tmp_path / "plain.json").read_text())
    assert plain["npn"]["psnr"] == pytest.approx(np.mean([run.npn.psnr[-1] for run in runs]), abs=0.01)
    assert plain["baseline"]["psnr"] == pytest.approx(
        np.mean([run.baseline.psnr for run in runs], axis=0).max(), abs=0.01
    )
    assert command("evaluate", "--images", brains, *QUICK, "--tune", "--out", "tuned.json")[0] == 0
    tuned = json.loads((tmp_path / "tuned.json").read_text())
    assert tuned["baseline"]["psnr"] >= plain["baseline"]["psnr"]
    assert tuned["npn"]["psnr"] > plain["npn"]["psnr"]


@pytest.mark.slow
def test_the_papers_tables_resume(command, brains, tmp_path):
    shutil.copy(npn.sample_path("brain-sagittal"), brains)  # one of the three is kept for tuning
    words = ("evaluate", "--paper", "--images", brains.parent, "--table", "adjacent", "--out", "paper")
    status, printed, progress = command(*words)
    assert status == 0
    assert "[2/2] adjacent/disjoint: 2 images" in progress
    assert "| disjoint | 2 | 1.0" in printed.replace("0.99", "1.0")
    assert "*1.00*" in (tmp_path / "paper/results.md").read_text()
    assert command(*words)[2].count("already done") == 2


@pytest.mark.parametrize("source", [npn.Source(), npn.Source(image='it\'s "mine".png', crop=(0.1, 0.2, 0.9, 1))])
def test_copied_python_gives_the_same_numbers(source, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(npn.sample_path("cat"), 'it\'s "mine".png')
    experiment, names = (
        npn.Experiment(npn.MRI(np.eye(32) + np.eye(32)[::-1]), "smooth", size=32, iterations=3, seed=4),
        {},
    )
    exec(as_python(experiment, source), names)
    assert names["result"].npn.psnr == npn.solve(source.problem(experiment)).npn.psnr


def test_a_measurement_of_an_unknown_format_is_told_the_formats_of_measurements(command, tmp_path):
    (tmp_path / "scan.raw").write_bytes(bytes(range(256)))
    status, _, error = command("run", "--measurement", "scan.raw")
    assert status == 2
    assert "A measurement may also be BART" in error


def test_a_flag_that_the_solver_does_not_read_is_named(command):
    flags = ("run", "--size", 32, "--iterations", 1, "--step", 0.5, "--strength", 0.02)
    assert "no effect" not in command(*flags)[2]
    status, _, said = command(*flags, "--solver", "pnp-admm")
    assert status == 0
    assert "--step has no effect, since PnP-ADMM has no step." in said
    assert "--strength" not in said


def test_the_help_gives_each_task_s_own_range_of_a_shared_flag(command, monkeypatch):
    monkeypatch.setattr("typer.rich_utils.MAX_WIDTH", 1000)
    (line,) = (line for line in command("run", "--help")[1].splitlines() if " --ratio " in line)
    assert "(0.05 to 0.5)" in line
    assert "(0.05 to 0.99)" in line.partition("Inpainting:")[2]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--mask box", "'box' is for the task inpainting. For MRI, choose from: radial"),
        ("--tuned pnp-admm/strength:0.03/strength:0.01,gamma:0.3", "lack a number for the baseline's penalty"),
        ("--tuned pnp-fista/strength:0.03/strength:0.01", "lack a number for NPN's gamma."),
    ],
)
def test_a_refusal_names_the_other_task_or_the_missing_value(flags, cause, command):
    status, _, error = command("run", *flags.split())
    assert status == 2
    assert cause in error
