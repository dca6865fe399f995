"""What the Explore tab's server side gives the browser."""

import base64
import io
import itertools
import json
import zipfile

import numpy as np
import pytest
import torch
from PIL import Image
from support.dropped import coil_k_space

import npn_demo as npn
from npn_demo.ui import read_link
from npn_demo.ui.api import _answer
from npn_demo.ui.downloads import export_steps
from npn_demo.ui.figures import extra_steps, run, run_steps, within
from npn_demo.ui.inputs import plan_of
from npn_demo.ui.serving import Visitor, hosting

pytestmark = pytest.mark.usefixtures("rough_network")


def pixels(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))) / 255


def last(steps):
    return [snapshot for snapshot in steps if snapshot][-1]


@pytest.mark.slow
def test_g_s_image_comes_first_and_the_first_frame_second(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=3, gamma="auto")
    steps = list(run_steps(experiment, npn.Source()))
    first, second, *_, final = filter(None, steps)
    expected = npn.reconstruct(experiment, brain)
    assert steps[0] is first
    assert first["frames"] == []
    assert len(second["frames"]) == 1
    assert pixels(first["setup"]["images"]["network"]) == pytest.approx(expected.network[0].clamp(0, 1), abs=0.003)
    assert steps.index(second) > 3  # choosing γ gave way to others in between
    assert final["setup"]["choice"]["gammas"] == list(expected.choice.gammas)
    assert json.dumps(final)


@pytest.mark.parametrize(
    ("task", "missing"), [(npn.MRI(acceleration=4), 0.75), (npn.CT(angles=60), 2 / 3), (npn.Inpainting(ratio=0.3), 0.7)]
)
def test_the_share_that_is_called_missing(task, missing):
    first = next(run_steps(npn.Experiment(task, size=48), npn.Source()))
    assert first["setup"]["missing"] == pytest.approx(missing, abs=0.02)


@pytest.mark.slow
@pytest.mark.usefixtures("few_iterations")
def test_the_rival_and_the_doubt_are_those_of_the_python_interface(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=3)
    expected = npn.reconstruct(experiment, brain)
    rival, doubt = (last(extra_steps(experiment, npn.Source(), name)) for name in ("rival", "doubt"))
    assert rival == {
        "title": expected.rival.title,
        "psnr": pytest.approx(expected.rival.psnr, rel=1e-5),  # the page gets six digits
        "verdict": expected.verdict,
    }
    assert pixels(doubt["image"]) == pytest.approx((expected.doubt[0] / 0.2).sqrt().clamp(0, 1), abs=0.003)


@pytest.mark.parametrize("task", [npn.CT(), npn.SuperResolution(), npn.SinglePixel(), npn.MRI(coils=2)], ids=str)
def test_where_the_browser_cannot_apply_h_the_invisible_part_still_leaves_y_nearly_alone(task):
    ends = last(extra_steps(npn.Experiment(task, size=32), npn.Source(), "touch"))["ends"]
    moved = {
        name: np.abs(pixels(ends[name]["measurement"]) - pixels(ends["none"]["measurement"])).mean() for name in ends
    }
    assert ends["invisible"]["image_change"] > 0.1 > ends["invisible"]["y_change"]
    assert moved["invisible"] < moved["all"] / 3


def test_only_a_complex_image_has_a_phase():
    experiment = npn.Experiment(npn.MRI(coils=3), size=32, iterations=1)
    assert len(last(extra_steps(experiment, npn.Source(), "phase"))["maps"]) == 3
    with pytest.raises(npn.InputError, match="no phase"):
        last(extra_steps(experiment.replace(task=npn.MRI()), npn.Source(), "phase"))


def test_a_link_carries_tuned_values_and_ignores_the_tour_and_the_view():
    tuned = "pnp-fista/strength:0.02/strength:0.01,gamma:0.3"
    opened = read_link(f"?task=mri&tuned={tuned}&gamma=auto&tour=hole&show=large")
    assert opened["settings"] == {"task": "mri", "gamma": "auto", "tuned": npn.Experiment(npn.MRI(), tuned=tuned).tuned}


@pytest.mark.parametrize("stated", [{"noise": 0.01}, {"solver": "pnp-fista"}, {"warm_start": "off"}])
def test_a_stated_default_is_another_run_than_one_left_to_the_data(stated):
    left, named = (plan_of(run_steps)({"settings": settings}, Visitor()) for settings in ({}, stated))
    assert left.arguments == named.arguments
    assert left.key != named.key


@pytest.mark.parametrize("shape", [(3, 650, 433), (1, 2, 1500)])
def test_a_preview_is_made_without_the_resizing_that_mps_lacks(shape, monkeypatch):
    image = torch.linspace(-1, 1, shape[2]).expand(shape)
    monkeypatch.delattr(torch.nn.functional, "interpolate")
    small = within(image, 640)
    assert max(small.shape) == 640
    assert len(small) == len(image)
    assert small[0, 0].numpy() == pytest.approx(np.linspace(-1, 1, small.shape[2]), abs=0.01)


def downloaded(*asked):
    steps = [step for step in export_steps(*asked) if step]
    return base64.b64decode(steps[-1]["base64"]), [step["notice"] for step in steps[:-1]]


def test_downloads_are_made_from_the_run_as_it_ended_or_was_stopped(monkeypatch):
    finished, stopped = (npn.Experiment(npn.MRI(), size=32, iterations=count, seed=41) for count in (4, 900))
    shown = last(run_steps(finished, npn.Source()))
    steps = run_steps(stopped, npn.Source())
    seen, _ = itertools.islice((step for step in steps if step and step["frames"]), 2)
    steps.close()
    monkeypatch.delattr(run, "Run")
    picture, _ = downloaded(finished, npn.Source(), "png", 4)
    assert (np.asarray(Image.open(io.BytesIO(picture))) / 255 == pixels(shown["frames"][-1]["npn"])).all()
    assert Image.open(io.BytesIO(downloaded(finished, npn.Source(), "gif", 4)[0])).n_frames == 4
    assert shown["frames"][-1]["npn"].encode() in downloaded(finished, npn.Source(), "html", 4)[0]
    archive, _ = downloaded(stopped, npn.Source(), "zip", reached := seen["frames"][-1]["iteration"])
    summary = json.loads(zipfile.ZipFile(io.BytesIO(archive)).read("run.json"))["summary"]
    assert summary["iterations"] == reached
    assert summary["npn"]["psnr"] == pytest.approx(seen["curves"]["npn"]["psnr"][-1], abs=1e-3)


def test_a_run_that_is_no_longer_kept_is_repeated_with_word_of_its_progress(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=3, seed=42)
    picture, notices = downloaded(experiment, npn.Source(), "png", 3)
    assert "2 of 3" in notices[-2]
    assert notices[-1] == ""
    expected = npn.reconstruct(experiment, brain).npn.image[0].clamp(0, 1)
    assert np.asarray(Image.open(io.BytesIO(picture))) / 255 == pytest.approx(expected, abs=0.003)


def test_a_scan_is_described_by_its_file_and_not_by_the_controls(tmp_path):
    kept = np.random.default_rng(0).random((48, 40)) < 0.4
    kept[16:32, 12:28] = True
    np.save(file := tmp_path / "knee.npy", coil_k_space(48, 3)[:, :, 4:44] * kept)
    first = next(run_steps(npn.Experiment(npn.MRI()), npn.Source(measurement=file)))
    text = first["about"]["text"]
    assert text.startswith("MRI of knee.npy, 40×48 (scattered samples, ×")
    assert "3 coils" in text
    assert "radial" not in text
    assert f"×{1 / kept.mean():.2f}" in text
    assert text.endswith("the shipped network")
    assert first["about"]["chosen"]


@pytest.mark.slow
def test_padding_counts_neither_as_undersampling_nor_as_a_photo_s_size(tmp_path):
    np.save(scan := tmp_path / "padded.npy", np.pad(coil_k_space(64, 1)[0][:, 8:56], ((0, 0), (8, 8))))
    first = next(run_steps(npn.Experiment(npn.MRI("cartesian", 4)), npn.Source(measurement=scan, undersample=True)))
    assert "25.0% of" in first["setup"]["measured"]
    assert first["setup"]["measured"] in first["about"]["text"]
    Image.open(npn.sample_path("cat")).convert("L").resize((36, 36)).save(photo := tmp_path / "photo.png")
    first = next(run_steps(npn.Experiment(npn.SuperResolution(2)), npn.Source(measurement=photo)))
    assert "photo.png, 72×72 (×2 bicubic, 36×36 pixels)" in first["about"]["text"]


@pytest.mark.parametrize(
    ("seen", "listening", "caller", "links"),
    [
        ("http://127.0.0.1:7860/", "127.0.0.1", "127.0.0.1", []),
        ("http://localhost:7860/", "0.0.0.0", "127.0.0.1", ["http://192.0.2.5:7860/"]),
        ("http://localhost:7860/", "0.0.0.0", "192.0.2.9", []),
        ("https://class.example/npn/", "127.0.0.1", "127.0.0.1", ["https://class.example/npn/"]),
        ("javascript:alert(1)", "0.0.0.0", "127.0.0.1", []),
    ],
)
def test_an_audience_is_given_an_address_that_it_can_reach(seen, listening, caller, links, monkeypatch):
    monkeypatch.setattr(hosting, "own_addresses", lambda: ["192.0.2.5"])
    given = hosting.invitations(seen, listening, caller)
    assert [each["link"] for each in given] == links
    assert all(each["code"].startswith("data:image/svg") for each in given)


def test_the_api_gives_gs_image_before_the_first_frame_and_passes_warnings_on():
    *_, run = run_steps(npn.Experiment(npn.MRI(), size=32, iterations=1), npn.Source())
    early = _answer({"state": "running", "message": "", "data": run | {"frames": []}})
    assert (early["state"], early["iteration"]) == ("waiting", 0)
    assert early["network"]["image"].startswith("data:")
    late = _answer({"state": "done", "message": "", "data": run | {"warnings": ["Check the mask."]}})
    assert late["warnings"] == ["Check the mask."]
