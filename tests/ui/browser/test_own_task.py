"""A task from `define_task`, on the page."""

import json
import re
import runpy
import shutil
from unittest import mock

import numpy as np
import pytest
from playwright.sync_api import expect
from support.page import OWN_TASKS

import npn_demo as npn
from npn_demo.tasks import TASKS

SMALL = "?task=coded-aperture&size=32&iterations=2&image=camera"


@pytest.fixture
def coded_aperture():
    with mock.patch.dict(TASKS):
        yield runpy.run_path(str(OWN_TASKS))["CodedAperture"]


def test_its_parameters_are_controls_and_a_link_and_every_tab_works(visit, coded_aperture, tmp_path, monkeypatch):
    app = visit(f"{SMALL}&gamma=0.1&pooling=4&inverted=true")
    expect(app.wait()).to_contain_text("tasks of your own")
    expect(app.control("Solver")).to_have_value("best")
    assert app.page.locator("#form .npn-field:visible").count() == 8
    for part in (app.plot("Error ratio by iteration"), app.page.locator("#own-image")):
        assert part.bounding_box()["y"] + part.bounding_box()["height"] <= 768
    app.control("Pooling").select_option("2")
    app.control("Share slider").fill("0.7")
    app.unfold("More settings")
    app.control("Inverted").uncheck()
    app.type("Gain", 30.5)
    app.type("Shift", -3)
    app.type("Remark", "<b>a & b</b>")
    expect(app.panel()).not_to_have_attribute("data-stale", "")
    app.wait()
    task = coded_aperture(share=0.7, gain=30.5, shift=-3, remark="<b>a & b</b>")
    expected = npn.reconstruct(npn.Experiment(task, size=32, iterations=2, gamma=0.1), npn.load_sample("camera"))
    assert app.curve("NPN") == pytest.approx(expected.npn.psnr, abs=1e-3)
    app.click("Likely error")
    expect(app.panel()).to_contain_text("typically")

    app.click("Copy as Python")
    monkeypatch.chdir(tmp_path)
    shutil.copy(OWN_TASKS, tmp_path)
    exec(app.control("Copied text").input_value(), names := {})
    assert names["result"].npn.psnr == pytest.approx(expected.npn.psnr, abs=1e-3)

    app.page.reload()
    app.wait()
    assert app.curve("NPN") == pytest.approx(expected.npn.psnr, abs=1e-3)
    app.tab("Compare")
    expect(app.wait("compare")).to_contain_text(f"{expected.npn.psnr[-1]:.2f}")
    app.tab("Design S")
    for panel in ("anatomy", "projections", "designs", "sweep-gamma", "sweep-p_ratio", "oracle"):
        app.panel(panel).scroll_into_view_if_needed()
        app.wait(panel)


def test_it_takes_an_array_as_its_measurement_and_may_have_no_parameters(visit, coded_aperture, tmp_path):
    experiment = npn.Experiment(coded_aperture(), size=32, iterations=2)
    y = np.random.default_rng(0).uniform(0.2, 0.3, (16, 16))
    np.save(file := tmp_path / "y.npy", y)
    app = visit(SMALL, brief=True)
    app.wait()
    for rule in ("Auto", "Tuned"):
        expect(app.page.get_by_role("button", name=rule, exact=True)).to_have_attribute("aria-pressed", "true")
        with app.answered():
            app.click("Tuned" if rule == "Auto" else "Auto")
    app.drop(file)
    with app.answered():
        app.click("This task's measurement")
    expected = npn.solve(npn.from_measurement(experiment, y))
    assert app.curve("NPN", "Residual by iteration") == pytest.approx(expected.npn.residual, rel=1e-3)
    expect(app.control("Pooling")).to_be_visible()

    app.control("Image").select_option("cat")
    app.control("Task").select_option("every-other-row")
    app.unfold("More settings")
    app.type("Size", 32)
    expect(app.panel()).to_have_attribute("data-shows", re.compile("Every other row of brain-axial, 32×32"))


def test_a_link_or_an_upload_that_names_a_task_which_is_not_loaded_says_to_load_it(visit, tmp_path):
    app = visit("?task=light-field&views=9", brief=True)
    expect(app.page.get_by_role("alert")).to_contain_text("use --load FILE.py")
    (file := tmp_path / "run.json").write_text(json.dumps({"experiment": {"task": {"name": "lensless", "gap": 2}}}))
    app.drop(file)
    expect(app.toast()).to_contain_text(re.compile(r"'lensless'.*use --load FILE\.py"))
