import json
import re
import shutil
import zipfile

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

import npn_demo as npn

SMALL = "?task=mri&size=32&iterations=8"


def test_load_change_gamma_watch_scrub_zoom_and_stop(visit, brain):
    app = visit("?task=mri&size=64&iterations=12", charts=True)
    viewer = app.wait()
    expected = npn.reconstruct(npn.Experiment(npn.MRI(), size=64, iterations=12), brain)
    assert app.curve("NPN") == pytest.approx(expected.npn.psnr, abs=1e-3)
    expect(viewer).to_contain_text(expected.verdict)
    expect(app.page.locator("#form")).to_contain_text(re.compile(r"×(7\.9|8\.0)\d"))
    for part in (app.plot("Error ratio by iteration"), app.page.locator("#own-image")):
        assert part.bounding_box()["y"] + part.bounding_box()["height"] <= 768

    app.drag(app.plot("Baseline"))
    zoomed = "(plot) => plot.dataset.zoom > 1.3"
    app.page.wait_for_function(zoomed, arg=app.plot("NPN").element_handle())
    app.plot("NPN").evaluate("(plot) => (plot.mounted = true)")
    app.click("Keep curves")
    viewer.evaluate(
        "(root) => { window.seen = new Set();"
        "new MutationObserver(() => seen.add(root.dataset.iteration)).observe(root, {attributes: true}) }"
    )
    app.unfold("More settings")
    with app.answered():
        app.type("Trust, γ", 2)
        app.type("Iterations", 200)
    expect(viewer).to_have_attribute("data-iteration", "200")
    assert len(app.page.evaluate("[...seen]")) >= 4
    assert app.plot("NPN").evaluate("(plot) => plot.mounted")
    assert app.plot("NPN").evaluate(zoomed)
    assert app.curve("earlier NPN") == pytest.approx(expected.npn.psnr, abs=1e-3)
    assert "gamma=2" in app.page.url

    last = app.pixels("NPN")
    app.control("Iteration").fill("1")
    expect(viewer).to_have_attribute("data-iteration", "2")
    app.click("Step forward")
    expect(viewer).to_have_attribute("data-iteration", "3")
    assert app.pixels("NPN") != last
    curves = app.plot("PSNR by iteration")
    cursor, axes = curves.locator(".npn-cursor").bounding_box(), curves.locator(".nsewdrag").bounding_box()
    assert cursor["x"] == pytest.approx(axes["x"] + axes["width"] * 2.5 / 200, abs=1.5)

    app.control("Solver").select_option("dip")
    with app.answered(state="running"):
        app.type("Iterations", 5000)
    expect(viewer).to_contain_text("/ 5000")
    app.click("Stop")
    app.wait(state="stopped")
    assert len(app.curve("NPN")) < 5000


def test_uploads_and_faults_keep_the_last_result_on_screen(explore, tmp_path):
    app = explore(SMALL)
    shutil.copy(npn.sample_path("cat"), mine := tmp_path / "<img src=x onerror=alert(1)>.png")
    app.upload(mine)
    with app.answered():
        app.click("Use it as a test image")
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=8)
    expected = npn.reconstruct(experiment, npn.load_image(mine)).npn.psnr
    assert app.curve("NPN") == pytest.approx(expected, abs=1e-3)
    expect(app.panel()).to_contain_text("Padded to a square")

    (broken := tmp_path / "broken.png").write_text("not a picture")
    app.upload(broken)
    expect(app.page.get_by_role("alert")).to_contain_text("'broken.png': it is not in a known format")
    with app.answered(state="error"):
        app.type("Acceleration", 99)
    expect(app.page.get_by_role("alert")).to_contain_text("“Acceleration” must lie between 2 and 16")
    assert app.curve("NPN") == pytest.approx(expected, abs=1e-3)

    app.type("Acceleration", 8)
    app.click("Crop…")
    app.type("Right, %", 50)
    app.click("Apply")
    expect(app.panel()).to_contain_text("Cropped to 226×300")
    app.unfold("More settings")
    app.type("Step size", 4)
    expect(app.page.get_by_role("alert")).to_contain_text("diverged at iteration")


def test_a_lost_connection_is_named_and_the_next_run_works(explore):
    app = explore(SMALL)
    before = app.curve("NPN")
    app.page.route("**/npn-feed/*", lambda route: route.fulfill(body="cut short"), times=1)
    with app.answered(state="error"):
        app.type("Trust, γ", 3)
    expect(app.page.get_by_role("alert")).to_contain_text("connection to the server was lost")
    assert app.curve("NPN") == before
    with app.answered():
        app.click("Run again")
    assert app.curve("NPN") != before


def test_a_measurement_shows_what_can_be_known_and_no_more(explore, tmp_path, brain):
    y = npn.simulate(npn.Experiment(npn.MRI(), size=32), brain).y[0].numpy()
    np.save(tmp_path / "k.npy", (y[0] + 1j * y[1]) * np.exp(0.5j))
    app = explore(SMALL)
    app.unfold("Your own mask or measurement")
    with app.answered():
        app.upload(tmp_path / "k.npy", "Load a measurement")
    expect(app.plot("Residual by iteration")).to_be_visible()
    for unknown in ("True image", "PSNR by iteration", "True missing part, Sx*"):
        expect(app.plot(unknown)).to_be_hidden()
    assert " dB" not in app.panel().inner_text()


def test_every_task_offers_only_what_applies_and_runs(explore):
    app = explore("?task=mri")
    app.unfold("More settings")
    for task, first in (
        ("deblur", "Kernel"),
        ("super-resolution", "Factor"),
        ("ct", "Angles"),
        ("inpainting", "Share kept"),
        ("single-pixel", "Patterns"),
    ):
        with app.answered():
            app.control("Task").select_option(task)
        expect(app.control(first)).to_be_visible()
        expect(app.control("Acceleration")).to_have_count(0)
        assert ("Unrolled" in app.control("Solver").inner_text()) == (task == "single-pixel")
        assert ("QR" in app.page.get_by_role("combobox", name="Missing part, S").inner_text()) == (
            task == "single-pixel"
        )


def test_a_drawn_mask_lives_in_the_link_and_a_damaged_link_says_why(explore):
    app = explore(SMALL)
    before = app.curve("NPN")
    app.click("Draw…")
    app.drag(app.page.locator("dialog canvas"), (0.1, 0.4), (0.9, 0.45))
    with app.answered():
        app.click("Apply")
    query = "?" + app.page.url.partition("?")[2]
    assert "mask=bits" in query
    assert app.curve("NPN") != before

    drawn = app.curve("NPN")
    app.load(f"{query}&controls=off")
    app.wait()
    assert app.curve("NPN") == drawn
    expect(app.page.locator("#explore-controls")).to_be_hidden()
    app.load(query[:-20])
    expect(app.page.get_by_role("alert")).to_contain_text("This link is damaged")
    expect(app.control("Mask")).to_have_value("radial")


def test_downloads_repeat_the_run_and_the_html_works_offline(explore, tmp_path, command):
    app = explore(SMALL)
    zipfile.ZipFile(app.download("Download zip", tmp_path)).extractall(tmp_path / "run")
    assert command("run", "--from", "run/run.json")[0] == 0
    assert json.loads((tmp_path / "out/run.json").read_text())["summary"]["npn"]["psnr"] == pytest.approx(
        app.curve("NPN")[-1], abs=1e-3
    )
    with Image.open(app.download("Download animation", tmp_path)) as animation:
        assert animation.n_frames == 8
    app.click("Copy as Python")
    exec(app.control("Copied text").input_value(), names := {})
    assert names["result"].npn.psnr == pytest.approx(app.curve("NPN"), abs=1e-3)

    served = app.curve("NPN")
    app.load(app.download("Download HTML", tmp_path).as_uri())
    app.control("Iteration").fill("2")
    expect(app.page.locator("#viewer")).to_have_attribute("data-iteration", "3")
    assert app.curve("NPN") == served
