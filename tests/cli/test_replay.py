"""Every kind of run, saved and replayed, gives its own numbers."""

import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from skimage.transform import radon
from support.mishaps import contents
from support.scans import lines, scan
from support.weights import untrained

import npn_demo as npn
from npn_demo.tasks import TASKS

pytestmark = pytest.mark.usefixtures("rough_network")
_KINDS = [
    *(f"--task {name} --image photo.png --size 32" for name in TASKS),
    "--size 32 --coils 2 --sample brain-coronal --crop 0.1,0.1,0.8,0.9 --solver dps --seed 3",
    "--size 32 --snr 25 --gamma auto --warm-start npn --solver pnp-admm",
    "--size 32 --oracle 0.2 --weights g.safetensors",
    "--task deblur --size 32 --kernel kernel.npy --image photo.png --crop 0,0,0.9,0.8",
    "--measurement full.npy --undersample --mask cartesian --acceleration 3",
    "--measurement part.npy --noise 0.02 --gamma tuned",
    "--measurement views.npy --task ct --undersample --angles 20 --gamma tuned",
    "--measurement views.npy --task ct --undersample --angles 20 --size 32",
    "--measurement views.npy --task ct --gamma tuned",
    "--measurement photo.png --task deblur --sigma 1 --crop 0,0,0.9,0.8",
    "--measurement photo.png --task super-resolution --factor 2 --crop 0,0,0.5,0.5 --gamma tuned",
]


@pytest.fixture(autouse=True)
def files(command):
    Image.open(npn.sample_path("cat")).resize((52, 44)).save("photo.png")
    np.save("kernel.npy", np.tri(3) / 6)
    np.save("full.npy", scan(2, (32, 48)))
    np.save("part.npy", scan(1, (32, 48)) * lines(48))
    untrained("g.safetensors")
    image = np.pad(np.ones((12, 16)), ((14, 14), (12, 12)))
    np.save("views.npy", radon(image, np.arange(0, 180, 2.0)).T)


@pytest.mark.parametrize("flags", _KINDS)
@pytest.mark.slow
def test_a_replay_in_place_changes_no_file(flags, command):
    status, _, error = command("run", *flags.split(), "--iterations", 1)
    assert status == 0, error
    first = contents("out")
    for file in Path().glob("*.*"):
        file.unlink()
    status, _, error = command("run", "--from", "out")
    assert status == 0, error
    again = contents("out")
    before, after = (json.loads(files.pop("run.json")) for files in (first, again))
    assert again == first
    assert all(after[key] == before[key] for key in ("experiment", "settings", "source"))


@pytest.mark.slow
def test_a_sinogram_that_was_stored_with_the_wrong_size_replays_at_its_own(command):
    words = "run --measurement views.npy --task ct --undersample --angles 20 --iterations 1 --gamma 0.1"
    status, _, error = command(*words.split())
    assert status == 0, error
    record = json.loads(Path("out/run.json").read_text())
    del record["files"]
    record["experiment"]["size"] = 128
    record["summary"]["notes"] = ["Reconstructing 40×40 pixels."]
    Path("out/run.json").write_text(json.dumps(record))
    assert command("run", "--from", "out", "--out", "again")[0] == 0
    assert Image.open("again/npn.png").size == (40, 40)
    assert Path("again/curves.csv").read_text() == Path("out/curves.csv").read_text()


def test_a_stored_image_is_never_enlarged_into_a_truth(command):
    command("run", "--image", "photo.png", "--size", 32, "--iterations", 1)
    for flags in ("--size 48", "--crop 0,0,0.5,0.5", "--task ct"):
        status, _, error = command("run", "--from", "out", "--out", "more", *flags.split())
        assert status == 2
        assert "Give the original with --image" in error
    assert command("run", "--from", "out", "--out", "more", "--size", 48, "--image", "photo.png")[0] == 0
    assert "Enlarged" not in Path("more/run.json").read_text()
    assert "Enlarged from 32×32" in npn.Source(image="out/input.npy").load(npn.Experiment(npn.MRI())).notes[-1]
