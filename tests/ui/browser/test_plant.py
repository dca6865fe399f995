"""The first screen, and planting details on it."""

import re
from urllib.parse import parse_qs

import numpy as np
import pytest
from playwright.sync_api import expect
from skimage.transform import radon
from support.page import PHONE

import npn_demo as npn
from npn_demo.solve import finish, planting
from npn_demo.ui.lessons import PANELS

ALONG, ACROSS = ((0.3, 0.52), (0.36, 0.62)), ((0.61, 0.6), (0.71, 0.54))


def kept(app, count):
    """For each detail, the baseline's percentage and NPN's."""
    app.page.wait_for_selector(f'.npn-plant[data-planted="{count}"]')
    shares = app.page.locator(".npn-plant .npn-share").all_inner_texts()
    return np.array([int(re.search(r"\d+", text)[0]) for text in shares]).reshape(-1, 2)


def test_the_bare_address_opens_on_ct_with_the_other_margins_one_click_away(visit):
    app = visit("?__theme=dark", charts=True)
    app.wait()
    expect(app.control("Task")).to_have_value("ct")
    expect(app.page.locator(".npn-aside")).to_contain_text("gains most")
    expect(app.page.locator(".npn-curves")).to_be_in_viewport(ratio=0.99)
    expect(app.page.get_by_role("img", name=re.compile("No ray runs from 59° to 180°")).first).to_be_visible()
    named = app.page.locator("#viewer [data-panel]").evaluate_all("(all) => all.map((each) => each.dataset.panel)")
    assert set(named) == set(PANELS)
    technical = app.page.locator(".npn-facts, .npn-maths, #formula .katex").filter(visible=True)
    expect(technical).to_have_count(0)
    assert not re.search("p/n|Leakage|Coverage|φ", app.page.locator("#explore").inner_text())
    app.click("Details")
    expect(app.page).to_have_url(re.compile("details=on"))
    app.page.reload()
    expect(app.wait()).to_contain_text(re.compile("p/n.*Leakage.*Coverage.*φ", re.DOTALL), use_inner_text=True)
    expect(app.page.locator("#formula .katex").first).to_be_visible()
    app.click("See the other tasks")
    assert app.violations() == []
    app.economise(brief=True)
    with app.answered():
        app.page.get_by_role("link", name="MRI Cartesian ×4").click()
    expect(app.control("Mask")).to_have_value("cartesian")
    expect(app.page.locator(".npn-aside, .npn-corner").filter(visible=True)).to_have_count(0)
    app.page.goto(app.page.url.partition("?")[0] + "?acceleration=4")
    app.wait()
    expect(app.control("Task")).to_have_value("mri")


@pytest.fixture(scope="module")
def expected():
    run = npn.reconstruct(npn.Experiment(npn.CT(), size=64, iterations=6), npn.load_sample("chest-airways"))
    needles = [planting.Detail("needle", points, contrast=0.4) for points in (ALONG, ACROSS)]
    return 100 * np.array(finish(planting.steps(run, needles)).kept)


@pytest.mark.parametrize("screen", [{}, PHONE], ids=["mouse", "finger"])
def test_of_two_needles_the_one_across_the_rays_is_lost(screen, visit, expected):
    app = visit("?task=ct&size=64&iterations=6", **screen)
    app.wait()
    app.click("Plant a needle")
    picture, plain = app.plot("The image to plant on"), app.pixels("With the shapes: NPN")
    for needle in (ALONG, ACROSS):
        (app.swipe if screen else app.drag)(picture, *needle)
    shares = kept(app, 2)
    assert shares == pytest.approx(expected, abs=8)
    assert shares[0, 1] > shares[1, 1]
    assert app.pixels("With the shapes: NPN") != plain
    assert app.violations("#viewer") == []
    assert re.findall("kept|lost", app.page.locator(".npn-plant tbody").inner_text()) == [
        "kept" if share >= 50 else "lost" for share in shares.flat
    ]
    (app.swipe if screen else app.drag)(picture, (0.66, 0.57), (0.66, 0.37))
    app.click("Remove shape 1")
    kept(app, 1)
    _, _, _, *places = parse_qs(app.page.url)["plant"][0].split("_")
    assert [*map(float, places)] == pytest.approx(np.subtract(ACROSS, (0, 0.2)).ravel(), abs=0.02)
    app.click("Remove all")
    assert not len(kept(app, 0))
    assert app.pixels("With the shapes: NPN") == plain
    app.click("Spot")
    picture.tap() if screen else picture.click()
    assert len(kept(app, 1)) == 1
    assert "Spot" in app.page.locator(".npn-plant tbody").inner_text()


def test_the_details_follow_the_settings_and_work_on_a_real_scan(visit, tmp_path):
    down, across = np.mgrid[-32:32, -32:32] + 0.5
    angles = np.arange(0, 80)
    np.savez(tmp_path / "arc.npz", sinogram=radon(0.5 * (np.hypot(down, across) < 26), angles).T, angles=angles)
    app = visit("?task=ct&size=64&iterations=6&show=plant", brief={"size": 64, "iterations": 6})
    app.wait()
    app.click("Plant two needles")
    shares = kept(app, 2)
    app.page.reload()
    assert (kept(app, 2) == shares).all()
    assert "plant=needle" in app.page.url
    lost = shares[1, 1]
    with app.answered():
        app.control("Mask").select_option("sparse-view")
    assert kept(app, 2)[1, 1] > lost
    expect(app.page.locator(".npn-directions")).to_be_hidden()
    with app.answered():
        app.drop(tmp_path / "arc.npz")
    along, across = kept(app, 2)
    assert along[1] > across[1]
    expect(app.page.locator(".npn-plant")).to_contain_text("NPN's image stands in")
    expect(app.page.locator(".npn-directions")).to_be_visible()


def test_a_stopped_run_can_be_planted_on(visit):
    app = visit("?task=ct&size=32&solver=dip&iterations=5000&gamma=0.1")
    app.page.wait_for_selector("#viewer [data-iteration]")
    app.click("Stop")
    app.wait(state="stopped")
    app.click("Plant a needle")
    app.click("Plant two needles")
    assert kept(app, 2).shape == (2, 2)
