import re

import numpy as np
import pytest
from playwright.sync_api import expect

import npn_demo as npn

SMALL = "?task=mri&size=64&iterations=8"
IMAGE, Y = "The changed image", "The changed image's measurement"
UNSEEN = re.compile("does not change|hardly changes")
LEVELS = """(canvas) => [...canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data]
    .filter((_, at) => at % 52 === 1)"""


def levels(app, label):
    app.pixels(label)
    return np.array(app.plot(label).locator("canvas").evaluate(LEVELS))


@pytest.mark.parametrize(
    ("query", "most"),
    [("task=mri&size=45", 1), ("task=inpainting&size=48&mask=box&ratio=0.6", 0), ("task=deblur&size=50&image=cat", 12)],
)
def test_the_null_space_slider_and_a_drawing_change_the_image_and_leave_y_alone(query, most, visit):
    app = visit(f"?{query}&iterations=1&show=touch")
    expect(app.panel()).to_contain_text("Nothing is added yet")
    app.wait()
    asked = []
    app.page.on("request", lambda request: "queue/join" in request.url and asked.append(request.url))
    image, y = levels(app, IMAGE), levels(app, Y)
    app.control("Amount added").fill("1")
    expect(app.panel()).to_contain_text(UNSEEN)
    assert np.abs(levels(app, IMAGE) - image).mean() > 8
    assert np.abs(levels(app, Y) - y).max() <= most
    app.click("Your drawing")
    expect(app.panel()).to_contain_text("Nothing is added yet")
    app.drag(app.plot(IMAGE))
    expect(app.panel()).to_contain_text(UNSEEN)
    assert np.abs(levels(app, IMAGE) - image).max() > 30
    assert np.abs(levels(app, Y) - y).max() <= most
    app.click("Another picture")
    app.click("All of it")
    expect(app.panel()).to_contain_text("The measurement changes too")
    assert np.abs(levels(app, Y) - y).max() > 20 + most
    assert asked == []


def test_the_browser_s_h_is_the_server_s(visit):
    app = visit("?task=mri&size=45&iterations=1&noise=0&mask=random&acceleration=3")
    app.wait()
    side = "(picture) => Object.assign(picture.style, { width: '184px', height: '184px' }) && null"
    app.plot("Measurement").evaluate(side)
    served = levels(app, "Measurement")
    app.click("Invisible changes")
    expect(app.panel()).to_contain_text("Nothing is added yet")
    app.plot(Y).evaluate(side)
    assert served.max() > 100
    assert np.abs(levels(app, Y) - served).max() <= 8


def test_auto_the_rival_the_doubt_and_tuned_values_in_a_link(visit, brain):
    app = visit("?task=mri&size=32&iterations=2&tuned=pnp-fista/strength:0.02/strength:0.01,gamma:0.003", rival=True)
    app.wait()
    expect(app.control("Trust, γ")).to_have_value("0.003")
    expect(app.page.get_by_text("Tuned values")).to_have_count(0)
    with app.answered():
        app.type("Acceleration", 4)
    assert "tuned" not in app.page.url
    with app.answered():
        app.click("Auto")
    expected = npn.reconstruct(npn.Experiment(npn.MRI(acceleration=4), size=32, iterations=2, gamma="auto"), brain)
    assert app.curve("error", "Test error by γ") == pytest.approx(expected.choice.errors, rel=1e-3)
    expect(app.panel()).to_contain_text(f"But {expected.rival.title} is")
    assert expected.rival.psnr == pytest.approx(
        (app.curve("best without NPN") or app.curve("network alone"))[0], abs=1e-3
    )
    app.click("Likely error")
    expect(app.page.locator("[data-panel=doubt]")).to_contain_text(
        f"typically {expected.doubt.square().mean().sqrt():.1%}"
    )


def test_terms_explain_themselves_and_light_their_panels(explore):
    app = explore(SMALL)
    tip, lit = app.page.get_by_role("tooltip"), app.page.locator(".lit")
    expect(app.panel()).to_contain_text("The baseline is that solver alone")
    app.page.get_by_text("fit the measurement", exact=True).hover()
    expect(tip).to_contain_text("cannot see the null space")
    assert lit.evaluate_all("(all) => all.map((panel) => panel.dataset.panel)") == ["measurement", "h_space"]
    app.page.locator("[data-term=ciz]").first.focus()
    expect(tip).to_contain_text("Convergence improvement zone")
    app.page.keyboard.press("Escape")
    expect(tip).to_be_hidden()
    expect(lit).to_have_count(0)


def test_the_magnifier_the_wipe_the_window_and_the_three_pictures(explore, brain):
    app = explore(SMALL)
    plain = app.pixels("True image")
    app.plot("NPN").hover()
    assert app.pixels("True image") != plain
    window = "(canvas) => Number(getComputedStyle(canvas).filter.match(/brightness\\((.*?)\\)/)[1])"
    assert (usual := app.plot("NPN").locator("canvas").evaluate(window)) > 1.2

    app.click("Large view")
    detail, right = app.pixels("Magnified: truth"), app.pixels("Large view: right image")
    app.drag(app.page.locator(".npn-wipe"), (0.5, 0.5), (0.8, 0.7))
    expect(app.control("Wipe")).to_have_value("80")
    app.control("Wipe").press("ArrowLeft")
    assert "79%" in app.plot("Large view: right image").evaluate("(layer) => getComputedStyle(layer).clipPath")
    app.control("Right image").select_option("linear")
    app.control("Brightness").fill("1")
    assert app.plot("Large view: left image").locator("canvas").evaluate(window) == pytest.approx(2 * usual, rel=1e-3)
    assert app.pixels("Magnified: truth") != detail
    assert app.pixels("Large view: right image") != right

    app.click("Result in parts")
    result = npn.reconstruct(npn.Experiment(npn.MRI(), size=64, iterations=8), brain)
    size = (result.network.clamp(0, 1) - result.linear.clamp(0, 1)).square().mean().sqrt()
    expect(app.page.locator("[data-panel=part-g]")).to_contain_text(f"±{size:.1%}")
    assert "show=parts" in app.page.url


def test_presenting_has_large_type_and_says_how_to_invite_an_audience(explore):
    app = explore(SMALL)
    size = "(verdict) => parseFloat(getComputedStyle(verdict).fontSize)"
    usual = app.page.locator(".npn-verdict").evaluate(size)
    app.click("Present")
    expect(app.page.locator(".npn-room")).to_contain_text("--host 0.0.0.0")
    assert app.page.locator(".npn-verdict").evaluate(size) > 1.4 * usual
    assert "controls=off" in app.page.url
