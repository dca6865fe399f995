import csv

import pytest
from playwright.sync_api import expect

import npn_demo as npn

SMALL = "?task=mri&size=32&iterations=3"


def test_the_toy_trains_and_its_camera_stays(visit):
    app = visit(f"{SMALL}&tab=geometry", viewport={"width": 900, "height": 700})
    toy = app.wait("geometry")
    expect(toy).to_contain_text("of 5 trainings")
    scene = app.plot("The toy problem in three dimensions")
    eye = "(plot) => Object.values(plot._fullLayout.scene._scene.getCamera().eye)"
    expect(scene.locator("canvas").first).to_be_visible()
    start = scene.evaluate(eye)
    app.drag(scene, (0.3, 0.5), (0.6, 0.55))
    app.page.wait_for_timeout(500)
    turned, before = scene.evaluate(eye), toy.locator(".npn-verdict").inner_text()
    assert turned != pytest.approx(start, abs=0.05)
    with app.answered("geometry"):
        app.type("Tilt", 45)
    expect(toy.locator(".npn-verdict")).not_to_have_text(before)
    assert scene.evaluate(eye) == pytest.approx(turned, abs=0.02)


def test_design_s_panels_and_a_sweep_point_opens_in_explore(visit):
    app = visit("?task=single-pixel&iterations=6&tab=design", charts=True, viewport={"width": 1366, "height": 4000})
    expect(app.wait("anatomy").get_by_alt_text("Row 1 of S")).to_be_visible()
    expect(app.wait("projections")).to_contain_text("Small direct network")
    app.wait("designs")
    assert app.curve("Principal", "PSNR for each design")[-1] > app.curve("QR", "PSNR for each design")[-1]
    expect(app.wait("oracle")).to_contain_text("ρ < 1 fails")
    errors = [app.curve("error of the guess", "Projection error with the oracle")[0]]
    with app.answered("oracle"):
        app.type("Oracle error", 0.6)
    assert app.curve("error of the guess", "Projection error with the oracle")[0] == pytest.approx(
        4 * errors[0], rel=1e-3
    )

    app.wait("sweep-p_ratio"), app.wait("sweep-gamma")
    assert len(app.curve("0.3", "Convergence for each p/n")) == 6
    sweep = app.plot("PSNR against γ")
    swept, box = sweep.evaluate("(plot) => plot.data[1].y[4]"), sweep.locator(".point").nth(4).bounding_box()
    app.page.mouse.move(box["x"] + 4, box["y"] + 4)
    expect(sweep.locator(".hovertext")).to_be_visible()
    with app.answered():
        app.page.mouse.click(box["x"] + 5, box["y"] + 5)
    expect(app.control("Trust, γ")).to_have_value("0.1")
    assert app.curve("NPN")[-1] == pytest.approx(swept, abs=0.02)


def test_compare_and_its_csv(visit, tmp_path, brain):
    app = visit(f"{SMALL}&tab=compare")
    app.wait("compare")
    with app.answered("compare"):
        app.control("DDN-C").check()
    app.click("Actual error")
    rows = {
        row["method"]: row
        for row in csv.DictReader(app.download("Download CSV", tmp_path).read_text("utf-8-sig").splitlines())
    }
    expected = npn.reconstruct(npn.Experiment(npn.MRI(), size=32, iterations=3), brain)
    assert float(rows["PnP-FISTA + NPN"]["psnr"]) == pytest.approx(expected.npn.psnr[-1], abs=0.01)
    assert float(rows["DDN-C"]["psnr"]) > expected.references["linear"]["psnr"]
    assert rows["PnP-FISTA"]["iterations"] == "3"


def test_learn_opens_an_exercise_and_a_step_of_the_tour(visit):
    app = visit(f"{SMALL}&tab=learn", brief=True, viewport={"width": 390, "height": 1500})
    app.page.get_by_role("link", name="An MRI scanner").click()
    expect(app.page.locator(".npn-tour")).to_have_attribute("data-step", "scanner")
    app.click("Leave the tour")
    app.page.set_viewport_size({"width": 1366, "height": 768})
    app.tab("Learn")
    app.click("Set it up: exercise 1")
    expect(app.control("Acceleration")).to_have_value("4")
