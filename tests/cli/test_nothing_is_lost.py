"""No command destroys a user's file or an earlier result, even when it is killed or the disk fills."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from support.mishaps import contents, mishaps, needs_fork
from support.scans import SLICES, scan
from support.weights import untrained

import npn_demo as npn
from npn_demo.core import Output, OutputKind
from npn_demo.research.paper import Row, Table

pytestmark = pytest.mark.usefixtures("rough_network", "short_validation", "small_batches")
RUN = ("run", "--size", 32, "--iterations", 2)
TRAIN = ("train", "--size", 32, "--widths", "8,8", "--stages", 1, "--batch", 8, "--steps", 2, "--data", "a")
MISHAPS = pytest.mark.parametrize("mishap", ["kill", "full"])
"""Only some moments are tried here. `core/test_outputs.py` tries every one on the writer itself."""
RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture(autouse=True)
def two_folders(command):
    for number, folder in enumerate("ab"):
        Path(folder).mkdir()
        for name in ("brain-axial", "brain-coronal"):
            Image.open(npn.sample_path(name)).resize((40, 40)).rotate(90 * number).save(f"{folder}/{name}.png")


@pytest.fixture
def paper(monkeypatch):
    rows = [Row(label, "mri", lambda images, _: [100 * images[0][0, :20].numpy()]) for label in ("one", "two")]
    monkeypatch.setattr("npn_demo.research.paper.paper_tables", lambda _: [Table("t", "T", ["top half"], rows)])
    return ("evaluate", "--paper", "--out", "m", "--mri")


def refused(command, cause, *words):
    before = {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}
    status, _, error = command(*words)
    assert status == 2, error
    assert cause in error
    assert before == {file: file.read_bytes() for file in Path().rglob("*") if file.is_file()}


@pytest.mark.slow
def test_a_run_never_replaces_its_input_or_a_users_file(command):
    Path("m").mkdir()
    np.savez("m/input.npz", kspace=np.stack([scan(2, (32, 32), name) for name in SLICES]))
    shutil.copy("a/brain-axial.png", "m/truth.png")
    refused(command, "'input.npz' is an input", "run", "--measurement", "m/input.npz", "--out", "m")
    refused(command, "'truth.png' is an input", *RUN, "--image", "m/truth.png", "--out", "m")
    refused(command, "'truth.png' exists and is not part of a run", *RUN, "--out", "m")
    assert command(*RUN)[0] == 0
    refused(command, "'npn.png' is an input", *RUN, "--image", "out/npn.png")


def test_a_run_replaces_only_an_unchanged_run_of_the_same_request(command):
    assert command(*RUN)[0] == command(*RUN)[0] == 0
    assert not list(Path("out").glob("*earlier*"))
    Path("out/curves.csv").write_text("with my own column")
    edited, folder = contents("out"), Path("out").stat().st_ino
    assert f"kept in {Path('out/run.earlier-1')}" in command(*RUN)[2]
    assert contents("out/run.earlier-1") == edited
    assert Path("out").stat().st_ino == folder, "another command may be working in it"


def test_two_scans_with_one_name_both_keep_their_images(command):
    for folder, name in zip("ab", SLICES, strict=False):
        np.save(f"{folder}/scan.npy", scan(1, (32, 32), name)[0])
    assert command("restore", "a/scan.npy")[0] == 0
    first = contents(".")
    assert "is kept in" in command("restore", "b/scan.npy")[2]
    assert contents("scan-restored.nii.gz.earlier-1") == first != contents(".")


def test_a_second_command_for_the_same_output_is_refused(command):
    np.save("scan.npy", scan(1, (32, 32))[0])
    for target, words in (
        ("out/run.json", RUN),
        ("x.npy.json", ("restore", "scan.npy", "--out", "x.npy")),
        ("s.csv", ("sweep", "--size", 32, "--out", "s.csv")),
    ):
        with Output(target, OutputKind("a result", b"")):
            refused(command, "Another command is writing", *words)


@pytest.mark.slow
def test_a_second_run_leaves_nothing_of_the_first_and_all_of_the_users(command):
    assert command(*RUN, "--doubt", "--nifti", "--cfl", "--image", "a/brain-axial.png")[0] == 0
    shutil.copytree(RELEASED / "768165d/runs/own-weights", "released")
    np.save("k.npy", scan(1, (32, 32))[0])
    for folder in ("fresh", "out", "released"):
        Path(folder).mkdir(exist_ok=True)
        Path(folder, "notes.txt").write_text("mine")
        assert command("run", "--measurement", "k.npy", "--iterations", 2, "--gamma", 0.1, "--out", folder)[0] == 0
        assert contents(folder) == contents("fresh")
    assert contents("released/run.earlier-1") == contents(RELEASED / "768165d/runs/own-weights")


@pytest.mark.parametrize(
    "words",
    [
        (*TRAIN, "--out"),
        ("sweep", "--size", 32, "--out"),
        ("evaluate", "--images", "a", "--out"),
        ("evaluate", "--tune-all", "--mri", "a", "--out"),
        ("weights", "statistics", "data", "--out"),
    ],
    ids=lambda words: words[0],
)
def test_no_command_replaces_a_file_of_another_kind(words, command):
    for family in ("mri", "photos", "cifar10"):
        shutil.copytree("a", f"data/{family}/train")
    Path("notes.csv").write_text("patient,date\n")
    refused(command, "'notes.csv' exists and is not", *words, "notes.csv")


@pytest.mark.parametrize("words", [("sweep", "--values", 0.1), ("evaluate", "--images", "a", "--limit", 1)], ids=str)
def test_a_table_is_replaced_by_its_repeat_and_kept_once_edited(words, command):
    words = (*words, "--size", 32, "--iterations", 1, "--out", "m/t.csv")
    assert command(*words)[0] == command(*words)[0] == 0
    table = contents("m")["t.csv"]
    Path("m/t.csv").write_bytes(table + b"checked")
    assert command(*words)[0] == 0
    assert contents("m") == {"t.csv": table, "t.earlier-1.csv": table + b"checked"}


def test_an_index_keeps_the_owners_readme(command):
    untrained("a/g.safetensors")
    assert command("weights", "index", "a")[0] == 0
    untrained("a/h.safetensors")
    assert command("weights", "index", "a")[0] == 0
    assert "npn-demo: begin" not in Path("a/README.md").read_text()
    Path("a/README.md").write_text("My knees.")
    assert command("weights", "index", "a")[0] == 0
    assert all(words in Path("a/README.md").read_text() for words in ("My knees.", "h.safetensors"))


@pytest.mark.slow
def test_a_second_training_keeps_the_first_and_resuming_says_what_differs(command):
    assert command(*TRAIN, "--task", "ct", "--angles", 20)[0] == 0
    first = Path("g.safetensors").read_bytes()
    refused(command, "trained for CT, so it cannot be resumed for MRI", "train", "--resume", "--task", "mri")
    for flag, value, cause in (("--angles", 40, "angles=20, not 40"), ("--stages", 3, "stages=1, not 3")):
        refused(command, cause, "train", "--resume", "--data", "a", flag, value)
    assert "g.earlier-1.safetensors" in command(*TRAIN)[1]
    assert Path("g.earlier-1.safetensors").read_bytes() == first
    status, printed, error = command(*TRAIN, "--resume", "--steps", 3)
    assert status == 0
    assert "earlier" not in printed
    assert "other data" not in error
    status, printed, error = command("train", "--resume", "--steps", 4, "--data", "b")
    assert status == 0
    assert "g.earlier-2.safetensors" in printed
    assert "other data" in error


def test_a_study_of_other_images_is_measured_anew_and_the_first_is_kept(command, paper):
    first = command(*paper, "a")[1]
    shutil.copytree("a", "moved")
    assert command(*paper, "moved")[2].count("already done") == 2
    _, second, error = command(*paper, "b", "--table", "t/one")
    assert "already done" not in error
    assert "not run" in second
    assert not {line for line in first.splitlines() if "±" in line and "|" in line} & set(second.splitlines())
    assert Path("m/results.earlier-1.md").read_text().strip() == first.strip()


def test_a_study_keeps_a_users_own_words(command, paper):
    command(*paper, "a")
    Path("m/results.md").write_text(edited := Path("m/results.md").read_text() + "My conclusions.")
    assert command(*paper, "a")[0] == 0
    assert Path("m/results.earlier-1.md").read_text() == edited
    Path("m/results.md").write_text("# My thesis")
    refused(command, "'results.md' exists and is not", *paper, "a")


def test_a_released_study_opens_whole(command, paper):
    Path("m").mkdir()
    stored = json.loads(Path(shutil.copy(RELEASED / "768165d/results.json", "m")).read_text())["rows"]
    assert command(*paper, "a")[0] == 0
    assert stored.items() < json.loads(Path("m/results.json").read_text())["rows"].items()


@needs_fork
@MISHAPS
@pytest.mark.slow
def test_a_run_that_is_cut_short_leaves_one_whole_run(mishap, command):
    second = (*RUN, "--sample", "brain-coronal")
    assert command(*RUN, "--nifti")[0] == command(*second, "--out", "whole")[0] == 0
    first = contents("out")
    for _ in mishaps(lambda: command(*second)[0], mishap, "out", every=11):
        npn.load_experiment("out")  # which puts back a run that was set aside
        assert contents("out") in (first, contents("whole"))
    assert contents("out/run.earlier-1") == first
    assert contents("out") == contents("whole")
    assert not list(Path().rglob(".*"))


@needs_fork
@MISHAPS
@pytest.mark.slow
def test_a_training_that_is_cut_short_leaves_the_earlier_checkpoint(mishap, command):
    words = (*TRAIN, "--out", "m/g.safetensors")
    assert command(*words, "--training-seed", 1)[0] == 0
    first, seen = Path("m/g.safetensors").read_bytes(), []
    for _ in mishaps(lambda: command(*words)[0], mishap, "m", every=17 if mishap == "kill" else 2):
        seen.append(contents("m")["g.safetensors"])
        assert first in contents("m").values()
        assert all(map(npn.load_checkpoint, Path("m").glob("[!.]*")))
    assert seen[0] == first != contents("m")["g.safetensors"]


@needs_fork
@MISHAPS
@pytest.mark.slow
def test_an_evaluation_that_is_cut_short_leaves_the_earlier_results(mishap, command, paper):
    command(*paper, "a")
    first = contents("m")
    for _ in mishaps(lambda: command(*paper, "b")[0], mishap, "m", every=17 if mishap == "kill" else 2):
        assert set(first.values()) <= set(contents("m").values())
        assert command(*paper, "b")[0] == 0
    words = ("evaluate", "--size", 32, "--iterations", 1, "--limit", 1, "--out", "e/scores.json", "--images")
    command(*words, "a")
    first = contents("e")
    for _ in mishaps(lambda: command(*words, "b")[0], mishap, "e", every=5):
        assert contents("e") == first or json.loads(contents("e")["scores.json"])["images"] == 1
