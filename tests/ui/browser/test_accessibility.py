"""The page on a phone, by touch, and as axe sees it."""

import functools
import os

import pytest
from playwright.sync_api import expect
from support.page import AXE, PHONE

SMALL = "?task=mri&size=64&iterations=8"
IMAGE = "The changed image"
OF_THE_SCREEN = ["color-contrast", "link-in-text-block", "scrollable-region-focusable", "button-name", "region"]
"""The rules of axe that a theme or a width can break: by colour, by overflow, or by the phone's own controls."""


def test_a_phone_in_the_dark_scrolls_only_downwards_and_every_control_has_a_name(visit):
    app = visit(SMALL, color_scheme="dark", charts=True, **PHONE)
    app.wait()
    assert app.page.evaluate("document.documentElement.scrollWidth") <= 390
    assert app.plot("NPN").bounding_box()["width"] > 150
    app.page.get_by_role("button", name="Controls").click()
    picture, sheet = app.plot("NPN").bounding_box(), app.page.locator("#explore-side").bounding_box()
    assert app.page.locator(".npn-verdict").bounding_box()["y"] < picture["y"] < sheet["y"] - picture["height"]
    assert sheet["y"] > 844 / 2
    assert sheet["y"] + sheet["height"] == pytest.approx(844, abs=1)
    named = "e.labels?.length || e.ariaLabel || e.innerText.trim()"
    nameless = f"(all) => all.filter((e) => e.offsetParent && !({named})).map((e) => e.outerHTML)"
    assert app.page.locator("div.npn :is(input, select, button)").evaluate_all(nameless) == []
    with app.answered():
        app.control("Acceleration slider").press("ArrowRight")
    assert "acceleration=8.1" in app.page.url


def test_a_presenting_link_on_a_phone_has_controls_that_open(visit):
    app = visit(f"{SMALL}&controls=off", **PHONE)
    app.wait()
    app.page.get_by_role("button", name="Controls").tap()
    expect(app.control("Task")).to_be_in_viewport()


def test_a_finger_wipes_scrubs_draws_and_asks_about_a_term(visit):
    app = visit(SMALL, **PHONE)
    app.wait()
    app.page.locator(".npn-story [data-term=npn]").tap()
    expect(app.page.get_by_role("tooltip")).to_contain_text("network guesses")
    app.page.touchscreen.tap(387, 3)  # the tip can cover anything but the margin
    expect(app.page.get_by_role("tooltip")).to_be_hidden()
    app.swipe(app.control("Iteration"), (0.97, 0.5), (0.02, 0.5))
    expect(app.panel()).to_have_attribute("data-iteration", "1")
    app.click("Large view")
    app.swipe(app.page.locator(".npn-wipe"), (0.5, 0.5), (0.2, 0.5))
    expect(app.control("Wipe")).to_have_value("20")
    app.click("Invisible changes")
    expect(app.panel()).to_contain_text("Nothing is added yet")
    expect(app.plot(IMAGE)).to_be_in_viewport(ratio=1)
    app.swipe(app.plot(IMAGE), (0.5, 0.2), (0.5, 0.8))
    expect(app.panel()).to_contain_text("The measurement does not change")


@pytest.mark.parametrize(
    ("screen", "rules"), [({}, None), (PHONE | {"color_scheme": "dark"}, OF_THE_SCREEN)], ids=["desktop", "dark-phone"]
)
def test_axe_finds_nothing(screen, rules, visit):
    if not AXE.exists():
        (pytest.fail if os.environ.get("NPN_REQUIRE_BROWSER") else pytest.skip)("Run npm ci, for axe-core.")
    app, found = visit("?task=mri&size=32&iterations=2", brief=True, charts=True, reduced_motion="reduce", **screen), []
    app.wait()
    app.curve("NPN")
    violations = functools.partial(app.violations, only=rules)
    app.page.add_style_tag(content=".npn-scene { height: 1px !important }")  # axe reads its label, and not its drawing
    found += violations()
    for view in ("Large view", "Invisible changes", "Result in parts"):
        app.click(view)
        found += violations("#viewer")
    for tab in ("geometry", "design", "compare", "train", "learn"):
        app.page.evaluate("(tab) => npn.open({ settings: { task: 'mri', size: 32, iterations: 2 }, tab })", tab)
        expect(app.page.locator(".tabitem:visible div.npn > :not([hidden])").first).to_be_visible()
        found += violations(f"#tab-{tab}")
    app.page.evaluate("npn.emit('tour', 'prediction')")
    expect(app.page.locator(".npn-tour")).to_have_attribute("data-phase", "before")
    assert sorted({*found, *violations()}) == []
