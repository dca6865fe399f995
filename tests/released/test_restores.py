"""A finished restore and a stopped one, as release 1d9bb8a left them."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

WORDS = ("restore", "scan.npy", "--axes", "slice,row,column", "--gamma", 0.1, "--out")
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("one_symmetry")]


@pytest.fixture(autouse=True)
def stored(command, tmp_path):
    """The images of the stopped restore's two slices."""
    shutil.copytree(Path(__file__).parent / "1d9bb8a/restore", tmp_path, copy_function=shutil.copy, dirs_exist_ok=True)
    return np.concatenate([np.load(file)["image"] for file in sorted(tmp_path.glob(".stopped.npy.slices/*"))])


def test_a_stopped_restore_goes_on_from_its_slices(command, stored):
    status, _, said = command(*WORDS, "stopped.npy")
    assert (status, "2 of 3 slices had been restored" in said) == (0, True)
    volume, whole = np.load("stopped.npy"), np.load("finished.npy")
    np.testing.assert_array_equal(volume[:2], stored)
    assert np.linalg.norm(volume[2] - whole[2]) < 0.05 * np.linalg.norm(whole[2])
    assert json.loads(Path("stopped.npy.json").read_text("utf-8"))["iterations"][:2] == [28, 28]
    assert not Path(".stopped.npy.slices").exists()


@pytest.mark.parametrize("change", ["scan", "time", "settings"])
def test_its_slices_are_not_taken_for_another_request(change, command, stored):
    if change == "scan":
        np.save("scan.npy", np.load("scan.npy")[[1, 0, 2]])
    if change == "time":
        os.utime("scan.npy", (later := Path("scan.npy").stat().st_mtime + 3600, later))
    status, _, said = command(*WORDS, "stopped.npy", *(("--strength", 0.5) if change == "settings" else ()))
    assert (status, "already" in said) == (0, False)
    assert not any(map(np.array_equal, np.load("stopped.npy"), stored))


def test_a_finished_restore_is_known_by_its_record_and_kept_whole(command):
    before = {name: Path(name).read_bytes() for name in ("finished.npy", "finished.npy.json")}
    assert command(*WORDS, "finished.npy", "--slices", 1)[0] == 0
    assert {file.name: file.read_bytes() for file in Path("finished.npy.earlier-1").iterdir()} == before
