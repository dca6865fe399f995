"""A visitor who never waits. Whatever they do, what is shown as current belongs to the controls beside it."""

import random
from pathlib import Path

import numpy as np
from playwright.sync_api import expect
from support.dropped import coil_k_space, kernel, photo, picture, sinogram

TABS = {"Explore": "explore", "Design S": "design", "Compare": "compare", "Train": "train", "Learn": "learn"}
TASKS = ("mri", "ct", "deblur", "inpainting", "single-pixel", "coded-aperture")

MISMATCHES = Path(__file__).with_name("mismatches.js").read_text(encoding="utf-8")
AT_ITS_ADDRESS = """() => {
    const tab = document.querySelector(`#tab-${new URLSearchParams(location.search).get("tab") ?? "explore"}`);
    return tab?.checkVisibility() && document.querySelector("#tour .npn-launch");
}"""
SETTLED = """() => {
    const panel = [...document.querySelectorAll("div.npn[data-asked]")].find((each) => each.checkVisibility());
    return !panel?.hasAttribute("data-stale") || !["running", "waiting"].includes(panel.dataset.state);
}"""


def made_files(folder):
    np.save(folder / "scan.npy", coil_k_space(32, 4))
    np.savez(folder / "tooth.npz", sinogram=sinogram(), angles=np.arange(45) * 4.0)
    np.savetxt(folder / "budget.csv", np.arange(15).reshape(5, 3), delimiter=",")
    (folder / "broken.png").write_text("not a picture")
    photo(folder / "mine.png"), picture(kernel(), folder / "psf.png")
    return sorted(folder.iterdir())


def test_sixty_random_moves(visit, tmp_path):
    files, rng = made_files(tmp_path), random.Random(20)
    app = visit("?task=mri&size=32&iterations=3", brief=True, reduced_motion="reduce")
    page, dialog = app.page, app.page.locator("dialog[open]")
    app.wait()
    start = page.evaluate("navigation.currentEntry.index")

    def in_explore(act):
        return lambda: (app.tab("Explore"), act())

    def choose(label, most=None):
        options = app.control(label).locator("option").evaluate_all("(all) => all.map((each) => each.value)")
        app.control(label).select_option(rng.choice(options[:most]))

    def drop():
        if page.locator("#tab-train").is_visible():
            app.tab("Explore")
        expect(page.locator("#own-image input[type=file]")).to_be_attached()
        app.drop(rng.choice(files))
        expect(page.locator(".npn-toast[data-kind=busy]:visible")).to_have_count(0)
        if dialog.count():
            rng.choice(dialog.get_by_role("button").all()).click()
            expect(dialog).to_have_count(0)

    def stop():
        page.locator(".npn-run:visible").evaluate_all(
            "(all) => all.forEach((b) => b.textContent === 'Stop' && b.click())"
        )

    def back():
        page.go_back() if page.evaluate("navigation.currentEntry.index") > start else app.tab("Compare")

    moves = {
        "task": in_explore(lambda: app.control("Task").select_option(rng.choice(TASKS))),
        "image": in_explore(lambda: choose("Image")),
        "solver": in_explore(lambda: choose("Solver", 3)),
        "gamma": in_explore(lambda: app.type("Trust, γ", rng.choice([0.1, 2, 500]))),
        "file": drop,
        "tab": lambda: app.tab(rng.choice([*TABS, "Design S", "Compare"])),
        "stop": stop,
        "back": back,
        "reload": page.reload,
    }
    counts = {"task": 8, "image": 4, "solver": 3, "gamma": 4, "file": 11, "tab": 14, "stop": 7, "back": 7, "reload": 2}
    order, current = rng.sample(list(counts), 60, counts=list(counts.values())), 0
    for number, name in enumerate(order):
        moves[name]()
        page.wait_for_function(AT_ITS_ADDRESS)
        for waits in (False, True)[: 1 + (number % 3 == 0)]:
            if waits:
                page.wait_for_function(SETTLED)
            faults, results = page.evaluate(MISMATCHES)
            assert faults + app.faults == [], order[: number + 1]
            current += results
    assert current >= 10
