"""The Train tab."""

import shutil

import pytest
from playwright.sync_api import expect

import npn_demo as npn
from npn_demo.checkpoints import store

SMALL = "?task=mri&size=32&iterations=3"
IN_VIEW = """({ data: [{ x, y }], _fullLayout: { xaxis, yaxis } }) =>
    x.length && [[x.at(-1), xaxis], [y.at(-1), yaxis]].every(([at, { range }]) => range[0] <= at && at <= range[1])"""


def test_a_training_outlives_a_reload_keeps_its_name_and_stays_listed(visit):
    app = visit(f"{SMALL}&tab=train")
    app.control("Scratch").check()  # a small new network is far quicker than the shipped G
    app.click("Train")
    title = app.panel("training").get_by_role("heading").first
    expect(title).to_contain_text("on built-in images")
    named = title.inner_text()
    app.page.goto(app.page.url.partition("?")[0] + "?task=ct&size=32&iterations=1&tab=train")
    expect(title).to_have_text(named)
    expect(app.wait("training", "running").get_by_text("Experiment:")).to_be_hidden()
    expect(app.plot("Your network's guess").filter(visible=True)).to_be_visible()
    app.click("Stop")
    app.wait("training", "stopped")
    chosen = app.page.get_by_role("radio", name=named, checked=True)
    expect(chosen).to_have_count(1)
    name = chosen.input_value()
    expect(verdict := app.panel("training").locator(".npn-verdict")).to_be_visible()

    app.click("Resume")
    expect(app.panel("training")).to_contain_text("not for Explore's CT")
    for curve in ("Loss by step", "Relative error by step"):
        app.page.wait_for_function(IN_VIEW, arg=app.plot(curve).element_handle())
    app.click("Stop")
    app.wait("training", "stopped")
    app.page.locator(f"input[value='{name}']").check()
    expect(app.page.locator(f"input[value='{name}']:checked")).to_have_count(1)
    app.click("Delete…")
    app.click("Delete it")
    expect(app.page.locator(f"input[value='{name}']")).to_have_count(0)
    expect(verdict).to_be_hidden()


def test_a_g_for_k_space_opens_in_explore_and_stays_chosen_after_a_reload(visit):
    app = visit(f"{SMALL}&tab=train")
    app.unfold("Load or share a checkpoint")
    app.upload(store.path_of("g-mri-complex"), "Upload a checkpoint")
    expect(app.panel("training")).to_contain_text("Loaded.")
    app.page.goto(app.page.url.partition("?")[0] + f"{SMALL}&tab=train")
    app.click("Use in Explore")
    expect(app.wait()).to_contain_text("Your network gives")
    app.page.reload()
    expect(app.wait()).to_contain_text("Your network gives")


def test_train_stop_use_download_and_upload_again(visit, tmp_path):
    for name in ("brain-coronal", "brain-sagittal", "shepp-logan"):
        shutil.copy(npn.sample_path(name), tmp_path)
    (tmp_path / "notes.png").write_text("not a picture")
    app = visit(f"{SMALL}&tab=train")
    app.control("Upload").check()
    app.page.locator("#training-files input[type=file]").set_input_files(sorted(tmp_path.glob("*.png")))
    expect(app.page.locator("#training-files")).to_contain_text("KB")
    app.control("Scratch").check()  # a small new network is far quicker than the shipped G
    app.click("Train")
    expect(app.plot("Your network's guess").filter(visible=True)).to_be_visible()
    expect(app.panel("training")).to_contain_text("'notes.png'")

    other = visit(f"{SMALL}&seed=7", visitor="phone")
    other.wait()
    expect(app.panel("training")).to_have_attribute("data-state", "running")

    app.click("Stop")
    app.click("Use in Explore")
    expect(app.wait()).to_contain_text("Your network gives")
    mine = app.curve("NPN")
    assert len(app.curve("NPN, shipped network")) == 3
    assert mine != app.curve("NPN, shipped network")
    expect(other.control("Whose network")).to_have_count(0)
    app.tab("Train")
    checkpoint = app.download("Download the checkpoint", tmp_path)

    other.tab("Train")
    other.unfold("Load or share a checkpoint")
    other.upload(tmp_path / "notes.png", "Upload a checkpoint")
    expect(other.page.get_by_role("alert")).to_contain_text("not a safetensors file")
    other.upload(checkpoint, "Upload a checkpoint")
    with other.answered():
        other.click("Use in Explore")
    assert other.curve("NPN") == pytest.approx(mine, abs=1e-4)

    step = npn.load_checkpoint(checkpoint).header.step
    app.click("Resume")
    app.page.wait_for_function(
        "([plot, step]) => plot.data[0].x[0] > step", arg=[app.plot("Loss by step").element_handle(), step]
    )
    app.click("Stop")
    app.wait("training", "stopped")
