import re

import pytest
from playwright.sync_api import expect
from support.page import PHONE

import npn_demo as npn
from npn_demo.ui.lessons import load_lessons
from npn_demo.ui.static_tour import write_static

LESSONS = load_lessons()
AT_PHASE = "(card, phase) => card.dataset.phase === phase"
IN_SIGHT = """(panels) => panels.filter((panel) => panel.getClientRects().length).every((panel) => {
    const [box, sheet] = [panel, document.querySelector("#explore-side")].map((each) => each.getBoundingClientRect());
    return box.top >= -1 && box.bottom <= (sheet.width > 380 ? sheet.top : innerHeight) + 1;
})"""


def walk(app, lessons, choose, advance):
    """Answers each step, wrongly and rightly in turn. Returns the numbers that each answer quoted."""
    card, quoted = app.page.locator(".npn-tour"), {}
    for number, lesson in enumerate(lessons):
        expect(card).to_have_attribute("data-step", lesson.name)
        app.until(".npn-tour", AT_PHASE, "before")
        assert lesson.name in app.page.url and card.locator(".npn-outcome").inner_text() == ""
        assert app.page.locator(".veiled").count() == len(lesson.before.veil)
        choose(card, (lesson.right + number % 2) % len(lesson.options))
        app.until(".npn-tour", AT_PHASE, "after")
        expect(card.locator(".npn-mark")).to_contain_text("Not so" if number % 2 else "Right")
        expect(card).not_to_contain_text("…")
        focused = app.page.locator(".focused")
        assert focused.count() == len(lesson.after.focus) and focused.evaluate_all(IN_SIGHT), lesson.name
        expect(card.locator("footer")).to_be_in_viewport(ratio=0.99)
        quoted[lesson.name] = card.locator(".npn-outcome output").all_inner_texts()
        advance(card)
    expect(card).to_be_hidden()
    expect(app.page.locator(".dimmed, .veiled")).to_have_count(0)
    return quoted


def by_pointer(press):
    return (
        lambda card, at: getattr(card.locator(".npn-options button").nth(at), press)(),
        lambda card: getattr(card.get_by_role("button", name=re.compile("Next|Finish")), press)(),
    )


BY_KEYS = (lambda card, at: card.page.keyboard.press(str(at + 1)), lambda card: card.page.keyboard.press("ArrowRight"))


@pytest.mark.parametrize(
    ("screen", "hands"),
    [({}, by_pointer("click")), ({}, BY_KEYS), (PHONE, by_pointer("tap")), (PHONE, BY_KEYS)],
    ids=["desktop-mouse", "desktop-keys", "phone-finger", "phone-keys"],
)
def test_the_whole_tour_quotes_its_runs(screen, hands, visit, opening_run):
    app = visit(rival=not screen and hands is BY_KEYS, reduced_motion="reduce", **screen)
    invitation = app.page.get_by_role("button", name="Take the tour")
    invitation.press("Enter") if hands is BY_KEYS else invitation.click()
    quoted = walk(app, LESSONS, *hands)
    linear, network = (opening_run.references[name]["psnr"] for name in ("linear", "network"))
    figures = [float(text.removesuffix(" dB")) for text in quoted["three-parts"]]
    assert figures == pytest.approx([linear, network, opening_run.npn.psnr[-1]], abs=0.011)
    assert quoted["prediction"] == [f"{opening_run.problem.g_relative_error:.0%}"] and "tour" not in app.page.url


@pytest.fixture(scope="module")
def opening_run(brain):
    return npn.reconstruct(npn.Experiment(npn.MRI()), brain)


def test_a_link_opens_a_step_and_a_changed_control_leaves_its_numbers_alone(visit):
    app = visit("?tour=prediction")
    card = app.page.locator(".npn-tour")
    card.get_by_role("button", name="Much of it").click()
    expect(card).to_have_attribute("data-phase", "after")
    answer = card.locator(".npn-outcome").inner_text()
    app.unfold("More settings")
    with app.answered():
        app.type("Size", 32)
    assert card.locator(".npn-outcome").inner_text() == answer and app.page.locator(".dimmed").count() == 0
    app.click("Go back to this step's settings")
    expect(app.control("Size")).to_have_value("128")
    app.click("Back")
    expect(card).to_have_attribute("data-step", "data-alone")
    app.page.keyboard.press("Escape")
    expect(card).to_be_hidden()


def test_the_static_tour_works_from_the_disk(visit, tmp_path, opening_run):
    lessons = [lesson for lesson in LESSONS if lesson.name in ("scanner", "prediction", "race", "your-own")]
    app = visit(write_static(tmp_path / "a folder", lessons=lessons).as_uri(), offline=True, reduced_motion="reduce")
    quoted = walk(app, lessons, *by_pointer("click"))
    assert quoted["scanner"][1] == "0.0%" and quoted["prediction"] == [f"{opening_run.problem.g_relative_error:.0%}"]
    assert app.curve("NPN") == pytest.approx(opening_run.npn.psnr, abs=1e-3)
