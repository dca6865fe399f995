"""The map of where NPN helps, as a visitor works it."""

import re

import pytest
from playwright.sync_api import expect
from support.maps import made_up_cells
from support.page import AXE, PHONE

import npn_demo as npn
from npn_demo.ui.lessons import load_lessons
from npn_demo.ui.static_tour import write_static

SMALL = "size=32&iterations=1&tab=compare"


def card_of(app):
    app.click("Go to the map of where NPN helps")
    return app.wait("benefit")


def fill(app, state="done"):
    with app.answered("benefit", state):
        app.panel("benefit").get_by_role("button", name=re.compile("^Fill")).click()


def cell(app, place):
    return app.page.get_by_role("button", name=re.compile(rf"{re.escape(place)}:"))


def point_at(app, target):
    """The cell's button lets the pointer through to the plot."""
    target.scroll_into_view_if_needed()
    box = target.bounding_box()
    app.page.mouse.move(*(middle := (box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)))
    return middle


def expect_explore_to_show(app, label):
    app.until("#viewer div.npn", "(run) => run.dataset.state === 'done' && !('stale' in run.dataset)", None)
    app.wait()
    stated = [float(figure) for figure in re.findall(r"([\d.]+) dB", label)[1:3]]
    assert [app.curve("NPN")[-1], max(app.curve("baseline"))] == pytest.approx(stated, abs=0.011)


def test_a_map_fills_survives_a_reload_and_opens_a_cell_by_pointer(visit):
    app = visit(f"?task=mri&snr=30&{SMALL}")
    card = card_of(app)
    expect(card).to_contain_text("0 of 25 cells")
    fill(app)
    expect(card.locator(".annotation")).to_have_count(25)
    app.page.reload()
    expect(card_of(app).locator(".npn-map-summary")).to_contain_text("Against the better of")
    app.click("Baseline")
    expect(card.locator(".npn-map-summary")).to_contain_text("Against the baseline, NPN")
    assert not AXE.exists() or app.violations("#benefit") == []
    label = (target := cell(app, "Acceleration 4, noise 0.03")).get_attribute("aria-label")
    middle = point_at(app, target)
    expect(card.locator(".hovertext")).to_contain_text(re.search(r"Network alone [\d.]+ dB", label)[0])
    app.page.mouse.click(*middle)
    expect(app.control("Acceleration")).to_have_value("4")
    expect_explore_to_show(app, label)


def test_the_keys_open_a_situations_cell_and_the_link_keeps_it(visit):
    app = visit(f"?task=mri&gamma=0.1&seed=1&{SMALL}")
    card_of(app)
    with app.answered("benefit"):
        app.control("Situation").select_option(label="A weak network")
    fill(app)
    cell(app, "Acceleration 16, noise 0").focus()
    for key in ("ArrowLeft", "ArrowUp", "ArrowRight"):
        app.page.keyboard.press(key)
    expect(target := cell(app, "Acceleration 12, noise 0.003")).to_be_focused()
    label = target.get_attribute("aria-label")
    app.page.keyboard.press("Enter")
    expect(app.control("Acceleration")).to_have_value("12")
    expect_explore_to_show(app, label)
    assert "predictor=small" in app.page.url
    app.page.reload()
    expect_explore_to_show(app, label)


def test_a_stopped_map_goes_on_and_another_task_has_a_map_of_its_own(visit):
    app = visit("?task=mri&size=32&iterations=100&seed=2&tab=compare", brief=True)
    card = card_of(app)
    app.click("Fill the map")
    expect(card.locator(".npn-map-summary")).to_contain_text("So far")
    card.get_by_role("button", name="Stop").click()
    solved = app.wait("benefit", "stopped").locator(".annotation").count()
    app.click("Fill the rest")
    # Cells are solved in batches, so the next one to arrive may finish the map.
    assert app.wait("benefit", "running").locator(".annotation").count() >= solved > 0
    app.tab("Explore")
    app.control("Task").select_option("ct")
    app.wait("benefit", "stopped")
    expect(card.locator(".npn-cells button:enabled")).to_have_count(0)
    app.tab("Compare")
    app.click("Go to the map of where NPN helps")
    expect(card).to_contain_text("0 of 25 cells")
    expect(card.locator(".ytitle")).to_contain_text("Angles")
    expect(card.locator("option")).to_have_text(["As in Explore", "A smaller guess", "An unfamiliar image"])


def test_the_static_tour_shows_the_map_on_a_phone_and_a_refusal_stays_text(visit, tmp_path, monkeypatch):
    cells = made_up_cells(npn.CT(), refusal="<b>Too</b> few & far.")
    monkeypatch.setattr("npn_demo.ui.static_tour.ready_made", lambda *_: cells)
    (lesson,) = (step for step in load_lessons() if step.name == "benefit-map")
    scenes = {name: getattr(lesson, name).replace(settings={"task": "ct", "size": 32}) for name in ("before", "after")}
    app = visit(write_static(tmp_path, lessons=[lesson.replace(**scenes)]).as_uri(), viewport=PHONE["viewport"])
    expect(app.page.locator(".npn-map.veiled")).to_be_visible()
    app.click(lesson.options[lesson.right])
    expect(app.page.locator(".npn-outcome output")).to_have_text(["−0.5 dB", "+1.8 dB"])
    expect(app.page.locator(".npn-map .annotation").first).to_have_text("refused")
    expect(app.page.locator(".npn-refusals")).to_have_text("Refused: <b>Too</b> few & far.")
    point_at(app, cell(app, "Angles 20, noise 0"))
    expect(app.page.locator(".npn-map .hovertext")).to_contain_text("<b>Too</b> few & far.")
