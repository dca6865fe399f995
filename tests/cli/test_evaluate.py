import json
import sys
from pathlib import Path

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.io import resize
from npn_demo.studies import apart

pytestmark = pytest.mark.usefixtures("rough_network")
BRAINS = ("brain-axial", "brain-coronal", "brain-sagittal")


def test_no_image_is_both_tuned_on_and_reported_on():
    for count in range(2, 12):
        tuning, reporting = apart(range(count))
        assert tuning
        assert reporting
        assert sorted(tuning + reporting) == list(range(count))


@pytest.mark.slow
def test_a_folder_of_full_scans_gives_the_mean_of_separate_runs(command):
    Path("raw").mkdir()
    Path("raw/notes.txt").write_text("Scanned on Tuesday.")
    experiment, separate = npn.Experiment(npn.MRI("cartesian", 3), iterations=2, gamma=0.1), []
    for name, width in zip(BRAINS[:2], (40, 48), strict=True):
        image = resize(npn.load_sample(name), 48, width)[0].numpy() * np.exp(0.5j)
        np.save(f"raw/{name}.npy", k := np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image), norm="ortho")))
        separate.append(npn.solve(npn.from_measurement(experiment, k, undersample=True)).npn.psnr[-1])
    flags = "--mask cartesian --acceleration 3 --iterations 2 --gamma 0.1 --undersample --out e.json"
    status, _, error = command("evaluate", "--images", "raw", *flags.split())
    summary = json.loads(Path("e.json").read_text())
    assert status == 0
    assert "Skipped 'notes.txt'" in error
    assert summary["images"] == 2
    assert summary["npn"]["psnr"] == pytest.approx(np.mean(separate), abs=0.01)


@pytest.mark.slow
def test_tuned_values_come_from_other_images_and_can_be_run(command):
    Path("images").mkdir()
    for name in BRAINS:
        Path(f"images/{name}.png").write_bytes(npn.sample_path(name).read_bytes())
    flags = "--size 32 --iterations 2 --tune --lead --out t.json"
    status, output, _ = command("evaluate", "--images", "images", *flags.split())
    summary = json.loads(Path("t.json").read_text())
    assert status == 0
    assert summary["images"] == 2
    assert summary["lead"] <= summary["gain"]
    assert "Lead" in output
    assert command("run", "--from", "t.json")[0] == 0
    assert json.loads(Path("out/run.json").read_text())["settings"] == summary["tuned"]


def test_a_plain_evaluation_imports_no_research(command, monkeypatch):
    for name in [name for name in sys.modules if name.startswith(("npn_demo.research", "npn_demo.cli.evaluate"))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "npn_demo.research", None)  # any import of it now fails
    assert command("evaluate", "--images", npn.sample_path("brain-axial"), "--size", 32, "--iterations", 1)[0] == 0
