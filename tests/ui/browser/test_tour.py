"""The tour in the browser, on small runs. `test_lessons.py` checks each card's claim and verdict at the real size."""

import re
from pathlib import Path

import pytest
from playwright.sync_api import expect
from support.page import PHONE

import npn_demo as npn
from benchmarks.server import ROOT
from npn_demo.ui.lessons import load_course, load_lessons
from npn_demo.ui.static_tour import write_static

LESSONS = load_lessons()
SMALL = {"size": 32, "iterations": 12}
MEDIUM = SMALL | {"size": 64}
"""The least size at which the page adds no note about the network."""
AT_PHASE = "(card, phase) => card.dataset.phase === phase"
BESIDE = Path(__file__).with_name("beside.js").read_text(encoding="utf-8")
NO_ANSWERS = {"iterations", "linear"}
"""Figures in a card's answer that may be on screen before it."""
UNDIMMED = """(part) => {
  while (part !== document.body && getComputedStyle(part).opacity === "1") part = part.parentElement;
  return part === document.body;
}"""
IN_SIGHT = """(panels) => panels.filter((panel) => panel.getClientRects().length).every((panel) => {
    const [box, sheet] = [panel, document.querySelector("#explore-side")].map((each) => each.getBoundingClientRect());
    return box.top >= -1 && box.bottom <= (sheet.width > 380 ? sheet.top : innerHeight) + 1;
})"""


def press(app, target):
    """Where it lies now. Playwright's own click would first scroll it out from under the card."""
    assert target.evaluate_all(IN_SIGHT)
    box = target.bounding_box()
    app.page.mouse.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def stroke(app, target, start, end):
    assert target.evaluate_all(IN_SIGHT)
    (app.swipe if app.page.viewport_size["width"] < 820 else app.drag)(target, start, end)


def hole(app):
    press(app, app.control("Amount added"))
    stroke(app, app.plot("The changed image"), (0.05, 0.05), (0.3, 0.1))
    expect(app.page.get_by_role("button", name="Your drawing")).to_have_attribute("aria-pressed", "true")


def scanner(app):
    press(app, app.page.get_by_role("button", name="All of it").filter(visible=True).last)
    expect(app.page.locator(".npn-touch .npn-reading")).to_have_text("The measurement changes too.")


def race(app):
    stroke(app, app.page.locator(".npn-wipe"), (0.5, 0.5), (0.2, 0.5))
    press(app, app.page.locator("#viewer .npn-play"))
    app.until("#viewer [data-iteration]", "(viewer, past) => viewer.dataset.iteration > past", 10)


def failure(app):
    stroke(app, app.plot("The image to plant on"), (0.3, 0.3), (0.5, 0.3))
    app.page.wait_for_selector('.npn-plant[data-planted="3"]')


SUGGESTED = {action.__name__: action for action in (hole, scanner, race, failure)}


def check_card(app, lesson, phase):
    """The card against the screen beside it: each figure that it quotes, and no answer given away."""
    app.expect_no_flaws()
    screen, where = app.page.evaluate(BESIDE), (lesson.name, phase)
    for output in app.page.locator(f".npn-tour output[data-phase={phase}]").all():
        expect(output).not_to_have_text("…")
        name, quoted = output.get_attribute("data-name"), output.text_content()
        if name == "gamma" and name in screen:  # its box has one digit more
            assert float(quoted[4:]) == pytest.approx(float(screen[name][4:]), rel=0.06), where
        elif name in screen or app.page.viewport_size["width"] > 820:  # a phone has no room for some panels
            assert quoted == screen[name], where
    said = re.search(r"([\d.]+) dB (better|worse) than the same", screen.get("verdict", ""))
    if said and "baseline" in screen:
        gain = float(screen["npn"][:-3]) - float(screen["baseline"][:-3])
        assert gain == pytest.approx(float(said[1]) * (1 if said[2] == "better" else -1), abs=0.12), where
    if phase == "before" and lesson.before.replace(veil=(), focus=()) == lesson.after.replace(veil=(), focus=()):
        answers = set(re.findall(r'data-phase="after" data-name="(\w+)"', lesson.answer)) - NO_ANSWERS
        assert not {*answers, "verdict", "findings"} & set(screen), where
    if where == ("failure", "after"):
        assert len(re.findall(r"(kept|lost),", screen["findings"])) == 4
        picture = app.plot("With the shapes: NPN")
        assert picture.bounding_box()["width"] * float(picture.get_attribute("data-zoom")) > 280  # a needle is 30 px


def walk(app, lessons, choose, advance, actions=SUGGESTED, check=lambda *_: None):
    """Answers each step, wrongly and rightly in turn, and does what it suggests. Returns the numbers that it quoted."""
    card, quoted = app.page.locator(".npn-tour"), {}
    for number, lesson in enumerate(lessons):
        expect(card).to_have_attribute("data-step", lesson.name)
        app.until(".npn-tour", AT_PHASE, "before")
        assert lesson.name in app.page.url
        assert card.locator(".npn-outcome").inner_text() == ""
        assert app.page.locator(".veiled").count() == len(lesson.before.veil)
        check(app, lesson, "before")
        choose(card, (lesson.right + number % 2) % len(lesson.options))
        app.until(".npn-tour", AT_PHASE, "after")
        expect(card.locator(".npn-mark")).to_contain_text("Not quite" if number % 2 else "Right")
        expect(card).not_to_contain_text("…")
        check(app, lesson, "after")
        focused = app.page.locator(".focused")
        assert focused.count() == len(lesson.after.focus), lesson.name
        assert focused.evaluate_all(IN_SIGHT), lesson.name
        expect(card.locator("footer")).to_be_in_viewport(ratio=0.99)
        quoted[lesson.name] = card.locator(".npn-outcome output").all_inner_texts()
        if lesson.name in actions:
            actions[lesson.name](app)
            assert card.locator(".npn-outcome output").all_inner_texts() == quoted[lesson.name]
        advance(card)
    expect(card).to_be_hidden()
    expect(app.page.locator("#viewer [data-panel=doubt]")).to_be_hidden()
    expect(app.page.locator(".dimmed, .veiled")).to_have_count(0)
    return quoted


def by_pointer(press):
    return (
        lambda card, at: getattr(card.locator(".npn-options button").nth(at), press)(),
        lambda card: getattr(card.get_by_role("button", name=re.compile("Next|Finish")), press)(),
    )


BY_KEYS = (lambda card, at: card.page.keyboard.press(str(at + 1)), lambda card: card.page.keyboard.press("ArrowRight"))


@pytest.mark.parametrize(("screen", "hand"), [({}, "click"), (PHONE, "tap")], ids=["desktop", "phone"])
def test_each_card_agrees_with_the_screen_before_and_after_its_answer(screen, hand, visit, opening_run):
    assert set(SUGGESTED) == {step.name for step in LESSONS if re.search("<p>(Try|Choose|Drag)", step.answer)}
    app = visit(brief=MEDIUM, charts=True, reduced_motion="reduce", **screen)
    app.page.get_by_role("button", name="Take the tour").press("Enter")
    quoted = walk(app, LESSONS, *by_pointer(hand), check=check_card)
    linear, network = (opening_run.references[name]["psnr"] for name in ("linear", "network"))
    figures = [float(text.removesuffix(" dB")) for text in quoted["three-parts"]]
    assert figures == pytest.approx([linear, network, opening_run.npn.psnr[-1]], abs=0.011)
    assert quoted["prediction"] == [f"{opening_run.problem.g_relative_error:.0%}"]
    assert "tour" not in app.page.url


@pytest.fixture(scope="module")
def opening_run(brain):
    return npn.reconstruct(npn.Experiment(npn.MRI(), **MEDIUM), brain)


def test_a_link_opens_a_step_and_a_changed_control_leaves_its_numbers_alone(visit):
    app = visit("?tour=prediction", brief=MEDIUM, rival=True)
    card = app.page.locator(".npn-tour")
    card.get_by_role("button", name="Much of it").click()
    expect(card).to_have_attribute("data-phase", "after")
    answer = card.locator(".npn-outcome").inner_text()
    app.unfold("More settings")
    with app.answered():
        app.type("Size", 32)
    assert card.locator(".npn-outcome").inner_text() == answer
    assert app.page.locator(".dimmed").count() == 0
    app.click("Go back to this step's settings")
    expect(app.control("Size")).not_to_have_value("32")
    assert "size" not in app.page.url
    app.click("Back")
    expect(card).to_have_attribute("data-step", "data-alone")
    app.page.keyboard.press("Escape")
    expect(card).to_be_hidden()


def shrunk(lesson):
    scenes = {name: getattr(lesson, name) for name in ("before", "after")}
    return lesson.replace(**{name: scene.replace(settings=scene.settings | SMALL) for name, scene in scenes.items()})


def test_the_static_tour_works_from_the_disk_and_by_keys(visit, tmp_path, brain):
    names = ("scanner", "prediction", "race", "failure", "your-own")
    lessons = [lesson for lesson in LESSONS if lesson.name in names]
    app = visit(write_static(tmp_path / "a folder", lessons=[*map(shrunk, lessons)]).as_uri(), reduced_motion="reduce")
    opening_run = npn.reconstruct(npn.Experiment(npn.MRI(), **SMALL), brain)
    quoted = walk(app, lessons, *BY_KEYS, {"scanner": scanner, "race": race})
    assert quoted["scanner"][1] == "0.0%"
    assert quoted["prediction"] == [f"{opening_run.problem.g_relative_error:.0%}"]
    assert app.curve("NPN") == pytest.approx(opening_run.npn.psnr, abs=1e-3)


def test_the_example_course_is_served_and_its_exercise_stays_in_sight(visit, tmp_path):
    app = visit("?task=ct&tab=learn", brief=MEDIUM, charts=True, reduced_motion="reduce")
    assert "Homework" in app.download("homework.ipynb", tmp_path, "link").read_text(encoding="utf-8")
    app.click("Start the course")
    now, before = walk(app, load_course(ROOT / "docs/course").lessons, *by_pointer("click"))["all-round"]
    assert int(now.rstrip("%")) > int(before.rstrip("%"))
    expect(app.control("Image")).to_have_value("slots")
    app.click("Take the tour")
    app.tab("Learn")
    app.wait()
    with app.answered():  # until then the earlier run is dimmed, and its text has too little contrast
        app.click("Set it up: course exercise 2")
    expect(app.page.locator(".npn-tour")).to_be_hidden()
    expect(app.page.get_by_role("complementary", name="Exercise")).to_contain_text("The mask is now sparse-view")
    for part in (".npn-exercise", ".npn-curves"):
        expect(app.page.locator(part)).to_be_in_viewport(ratio=0.99)
    app.page.wait_for_function(UNDIMMED, arg=app.page.locator("#viewer .npn-story").first.element_handle())
    assert app.violations() == []
