"""Every panel of every tab, seen twice and after a reload: no small or empty chart, and no clipped text.

The `visit` fixture adds that the console has no error.
"""

from playwright.sync_api import expect
from support.page import AXE, PHONE

SMALL = "?task=mri&coils=2&size=32&iterations=2&details=on"
VIEWS = {
    "Large view": ".npn-wipe",
    "Invisible changes": ".npn-touch:not(.stale)",
    "Result in parts": ".npn-parts",
    "Plant a needle": ".npn-plant",
    "Phase": ".npn-phase:not(.stale)",
    "Overview": ".npn-overview",
}
PANELS = {
    "geometry": ["geometry"],
    "design": ["anatomy", "projections", "designs", "sweep-gamma", "sweep-p_ratio", "oracle"],
    "compare": ["compare", "benefit"],
}
CHARTS = {"explore": 4, "geometry": 3, "design": 12, "compare": 2, "train": 2, "learn": 0}
"""The least number on each tab, so that a chart cannot pass by being hidden."""


def explore_tab(app):
    app.wait()
    for view, content in VIEWS.items():
        app.click(view)
        app.page.wait_for_selector(content, state="attached")
        if view == "Plant a needle":
            if app.page.get_by_role("button", name="Plant two needles").is_visible():
                app.click("Plant two needles")
            app.page.wait_for_selector('[data-planted="2"]')
        app.expect_no_flaws()
    with app.answered():
        app.page.locator(".npn-gamma button", has_text="Auto").dispatch_event("click")
    app.click("Likely error")
    expect(app.page.locator("[data-panel=doubt]")).to_contain_text("typically")
    handle = app.page.get_by_role("button", name="Controls")
    toggles = [handle] * handle.count() + app.page.locator("#explore-side .fold > button").all()
    for toggle in toggles:
        toggle.click()
    charts = app.expect_no_flaws()
    with app.answered():
        app.click("Tuned")
    for toggle in reversed(toggles):
        toggle.click()
    app.click("Likely error")
    return charts


def studies(app, tab):
    for name in PANELS[tab]:
        app.panel(name).scroll_into_view_if_needed()
        app.wait(name)
    if app.page.get_by_role("button", name="Fill the map").is_visible():
        with app.answered("benefit"):
            app.click("Fill the map")
    return app.expect_no_flaws()


def train(app):
    expect(app.page.get_by_role("button", name="Train", exact=True).last).to_be_visible()
    if not app.plot("Loss by step").is_visible():
        app.expect_no_flaws()
        app.control("Scratch").check()
        app.page.locator("#train button.primary", has_text="Train").first.click()
        expect(app.plot("Your network's guess")).to_be_visible()
        app.click("Stop")
        app.wait("training", "stopped")
    return app.expect_no_flaws()


def learn(app):
    expect(app.page.locator(".npn-glossary")).to_be_visible()
    return app.expect_no_flaws()


def show_tab(app, tab):
    app.page.evaluate("async (tab) => (await import('./npn-static/state.js')).showTab(tab)", tab)
    expect(app.page.locator(f"#tab-{tab}")).to_be_visible()


def work_every_tab(app):
    for tab, least in CHARTS.items():
        show_tab(app, tab)
        others = {"explore": explore_tab, "train": train, "learn": learn}
        charts = studies(app, tab) if tab in PANELS else others[tab](app)
        assert len(charts) >= least, (tab, charts)


def look_at_every_tab_again(app):
    for tab, least in (CHARTS | {"explore": 3}).items():  # Auto's chart has gone
        show_tab(app, tab)
        assert len(charts := app.expect_no_flaws()) >= least, (tab, charts)


def test_every_panel_is_whole_at_both_widths_twice_and_after_a_reload(visit):
    app = visit(SMALL, charts=True, reduced_motion="reduce")
    app.wait()
    work_every_tab(app)
    app.page.set_viewport_size(PHONE["viewport"])
    look_at_every_tab_again(app)
    app.page.reload()
    expect(app.page.locator(".npn-glossary")).to_be_visible()
    work_every_tab(app)


def test_each_kind_of_flaw_is_noticed(visit):
    app = visit("?task=mri&size=32&iterations=3&gamma=0.000125", charts=True)
    app.wait()
    app.curve("NPN")
    app.expect_no_flaws()
    app.plot("PSNR by iteration").evaluate("(plot) => Plotly.relayout(plot, { 'yaxis.range': [90, 99] })")
    found = app.flaws()["flaws"]
    app.plot("Error ratio by iteration").evaluate("(plot) => (plot.style.height = '11px')")
    app.control("Trust, γ").evaluate("(box) => (box.style.width = '40px')")
    app.page.locator("#viewer .npn-verdict").evaluate("(text) => (text.style = 'overflow: hidden; height: 6px')")
    found += app.flaws()["flaws"]
    for flaw in ("empty chart: PSNR", "small chart: Error ratio", "clipped value: 0.000125", "clipped text: NPN"):
        assert flaw in " | ".join(found)
    app.page.locator("#viewer .npn-verdict").evaluate("(text) => (text.style = 'color: #ddd')")
    assert not AXE.exists() or "color-contrast" in dict(app.violations("#viewer .npn-verdict"))
