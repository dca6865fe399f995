"""What the Explore tab's server side gives the browser."""

import base64
import io
import json

import numpy as np
import pytest
from PIL import Image

import npn_demo as npn
from npn_demo.ui import room
from npn_demo.ui.asking import read_ask, read_link
from npn_demo.ui.figures.extras import extra_steps
from npn_demo.ui.figures.run import run_steps
from npn_demo.ui.serving.visitors import Visitor
from npn_demo.ui.tabs import explore, uploads


def pixels(url):
    return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.partition(",")[2])))) / 255


def last(steps):
    return [snapshot for snapshot in steps if snapshot][-1]


def test_g_s_image_comes_first_and_the_first_frame_second(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=3, gamma="auto")
    steps = list(run_steps(experiment, npn.Source()))
    first, second, *_, final = filter(None, steps)
    expected = npn.reconstruct(experiment, brain)
    assert steps[0] is first and first["frames"] == [] and len(second["frames"]) == 1
    assert pixels(first["setup"]["images"]["network"]) == pytest.approx(expected.network[0].clamp(0, 1), abs=0.003)
    assert steps.index(second) > 3  # choosing γ gave way to others in between
    assert final["setup"]["choice"]["gammas"] == list(expected.choice.gammas) and json.dumps(final)


@pytest.mark.parametrize(
    ("task", "missing"), [(npn.MRI(acceleration=4), 0.75), (npn.CT(angles=60), 2 / 3), (npn.Inpainting(ratio=0.3), 0.7)]
)
def test_the_share_that_is_called_missing(task, missing):
    first = next(run_steps(npn.Experiment(task, size=48), npn.Source()))
    assert first["setup"]["missing"] == pytest.approx(missing, abs=0.02)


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
    with pytest.raises(npn.InputError, match="no coils"):
        last(extra_steps(experiment.replace(task=npn.MRI()), npn.Source(), "phase"))


def test_a_link_carries_tuned_values_and_ignores_the_tour_and_the_view():
    tuned = "pnp-fista/strength:0.02/strength:0.01,gamma:0.3"
    opened = read_link(f"?task=mri&tuned={tuned}&gamma=auto&tour=hole&show=large")
    assert opened["settings"] == {"task": "mri", "gamma": "auto", "tuned": npn.Experiment(npn.MRI(), tuned=tuned).tuned}


@pytest.fixture
def visitor():
    yield (visitor := Visitor())
    visitor.close()


def test_a_stated_noise_is_another_run_than_an_estimated_one(visitor, tmp_path):
    np.save(file := tmp_path / "k.npy", np.fft.fftshift(np.fft.fft2(np.pad(np.ones((16, 16)), 8))))
    uploads._anything([file], visitor, 10**6)
    asks = ({"image": "measurement", "settings": settings} for settings in ({}, {"noise": 0.01}))
    estimated, stated = (explore._plan_run(asked, visitor) for asked in asks)
    assert estimated.arguments == stated.arguments and estimated.key != stated.key


def test_a_refused_file_leaves_the_last_one_in_place(visitor, tmp_path):
    uploads._anything([npn.sample_path("cat")], visitor, 10**6)
    np.savez_compressed(packed := tmp_path / "packed.npz", kspace=np.zeros((512, 512), complex))
    (half := tmp_path / "k.cfl").write_bytes(bytes(8))
    for files, cause in (([packed], "limit"), ([half], "half of a BART pair"), ([packed, half], "one file at a time")):
        with pytest.raises(npn.InputError, match=cause):
            uploads._anything(files, visitor, 10**6)
    assert read_ask({"image": "upload"}, visitor)[1].image.read_bytes() == npn.sample_path("cat").read_bytes()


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
def test_the_room_is_given_an_address_that_it_can_reach(seen, listening, caller, links, monkeypatch):
    monkeypatch.setattr(room, "own_addresses", lambda: ["192.0.2.5"])
    given = room.invitations(seen, listening, caller)
    assert [each["link"] for each in given] == links and all(
        each["code"].startswith("data:image/svg") for each in given
    )
