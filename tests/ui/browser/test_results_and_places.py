"""A result stays with the question that it answers, and the address with the place."""

import re

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect
from support.dropped import coil_k_space
from support.page import ITERATIONS

import npn_demo as npn
from npn_demo.solvers import SOLVERS

SMALL = "?task=mri&size=32&iterations=3"


def expect_outdated(app, panel, words, *buttons):
    expect(app.panel(panel).locator(".npn-outdated")).to_contain_text(words)
    expect(app.panel(panel).locator("figure").filter(visible=True).first).to_have_css("opacity", "0.3")
    for name in buttons:
        expect(app.page.get_by_role("button", name=name, exact=True)).to_be_disabled()


def test_a_refused_setting_dims_the_old_run_and_its_buttons_until_it_is_mended(explore, tmp_path):
    app = explore(SMALL)
    app.click("Copy as Python")
    with app.answered(state="error"):
        app.type("Trust, γ", 500)
    expect_outdated(app, "viewer", "MRI of brain-axial, 32×32", "Download zip", "Save picture", "Copy as Python")
    expect(app.page.locator("#viewer .npn-verdict")).to_have_css("opacity", "0.3")
    expect(app.control("Copied text")).to_have_count(0)
    with app.answered():
        app.type("Trust, γ", 0.5)
    expect(app.page.locator(".npn-outdated:visible")).to_have_count(0)
    saved = app.download("Save picture", tmp_path)
    expected = npn.reconstruct(
        npn.Experiment(npn.MRI(), size=32, iterations=3, gamma=0.5), npn.load_sample("brain-axial")
    )
    assert saved.name == "brain-axial-npn.png"
    assert np.asarray(Image.open(saved)) / 255 == pytest.approx(expected.npn.image[0].clamp(0, 1), abs=0.003)


def test_a_scan_gets_the_best_solver_until_one_is_picked_and_the_ciz_needs_a_shared_start(explore, tmp_path):
    np.save(file := tmp_path / "full.npy", coil_k_space(32, 1))
    app = explore(SMALL)
    with app.answered():
        app.drop(file)
    problem = npn.Source(measurement=file, undersample=True).problem(
        npn.Experiment(npn.MRI("cartesian", 4), iterations=ITERATIONS)
    )
    best = npn.solve(problem)
    assert app.curve("NPN") == pytest.approx(best.npn.psnr, abs=0.01)
    assert "solver" not in app.page.url
    expect(app.page.locator("#form")).to_contain_text(f"In use: {SOLVERS[best.method.solver].title}")
    with app.answered():
        app.control("Solver").select_option("pnp-fista")
    assert app.curve("NPN") == pytest.approx(npn.solve(problem, solver="pnp-fista").npn.psnr, abs=0.01)
    with app.answered():
        app.click("Tuned")
    for start, zones in (("npn", 0), ("both", 1)):
        with app.answered():
            app.control("Warm start").select_option(start)
        expect(app.page.get_by_text("no CIZ: the starts differ").filter(visible=True)).to_have_count(1 - zones)
        expect(app.page.locator(".npn-key.zone:visible")).to_have_count(2 * zones)
    app.control("Solver").select_option("dip")
    expect(app.control("Warm start")).to_have_count(0)
    with app.answered():
        app.control("Solver").select_option("best")
    assert app.curve("NPN") == pytest.approx(best.npn.psnr, abs=0.01)
    assert "solver" not in app.page.url


def test_the_small_g_is_offered_only_where_it_ships(explore):
    app = explore("?task=mri&size=32&iterations=2")
    app.unfold("More settings")
    network = app.control("Network, G")
    for leave in (lambda: app.type("Coils", 2), lambda: app.control("Task").select_option("ct")):
        app.type("Coils", 1)
        network.select_option("small")
        expect(app.page.get_by_role("button", name="Auto", exact=True)).to_have_attribute("aria-pressed", "true")
        leave()
        expect(network).to_have_value("shipped")
        assert network.locator("[value=small]").count() == 0
        assert "predictor" not in app.page.url


def test_compare_and_a_sweep_do_not_pass_off_the_last_image_s_figures_as_a_scan_s(visit, tmp_path):
    np.save(file := tmp_path / "knee.npy", coil_k_space(32, 4) * (np.abs(np.arange(32) - 16) % 9 < 6))
    app = visit(f"{SMALL}&tab=compare", brief=True)
    app.wait("compare")
    app.tab("Design S")
    app.panel("sweep-gamma").scroll_into_view_if_needed()
    app.wait("sweep-gamma")
    app.drop(file)
    expect(app.panel()).to_have_attribute("data-shows", re.compile("knee"))
    expect(app.page.get_by_text("Reading the measurement")).to_be_hidden()
    app.tab("Compare")
    expect(app.wait("compare", "error").locator(".npn-experiment")).to_contain_text(
        re.compile(r"knee\.npy, 32×32 .*4 coils")
    )
    expect_outdated(app, "compare", "MRI of brain-axial", "Download CSV")
    app.tab("Design S")
    app.panel("sweep-gamma").scroll_into_view_if_needed()
    expect_outdated(app, "sweep-gamma", "MRI of brain-axial", "Open γ = 0.1 in Explore")


def test_back_reload_and_a_copied_link_keep_the_tab_the_step_and_the_view(visit):
    app = visit(SMALL, brief=True)
    app.wait()
    app.click("Large view")
    app.click("Actual error")
    expect(app.page).to_have_url(re.compile("show=large%2Cerrors"))
    app.click("Copy link")
    assert app.control("Copied text").input_value() == app.page.url
    app.tab("Learn")
    expect(app.page).to_have_url(re.compile("tab=learn"))
    app.page.reload()
    expect(app.page.locator("#lessons")).to_be_visible()
    app.page.go_back()
    expect(app.wait()).to_have_attribute("data-view", "large")
    expect(app.page.get_by_role("button", name="Actual error")).to_have_attribute("aria-pressed", "true")

    card = app.page.locator(".npn-tour")
    app.click("Take the tour")
    app.click("Skip")
    expect(card).to_have_attribute("data-step", "scanner")
    app.page.go_back()
    expect(card).to_have_attribute("data-step", "hole")
    app.page.go_back()
    expect(card).to_be_hidden()
    app.page.go_forward()
    expect(card).to_be_visible()
