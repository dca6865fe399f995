import re

import nibabel
import numpy as np
import pytest
import scipy.io
from PIL import Image
from playwright.sync_api import expect
from support import shots
from support.dropped import coil_k_space, kernel, photo, picture, sinogram
from support.page import ITERATIONS
from support.scans import SLICES, scan, write_fastmri

import npn_demo as npn
from npn_demo.ui import read_link

SMALL = "?task=deblur&size=32&iterations=2"


def drop_as(app, answer, *files):
    app.drop(*files)
    with app.answered():
        app.click(answer)


def test_a_dropped_bart_pair_selects_mri_and_is_undersampled(explore, tmp_path):
    np.moveaxis(coil_k_space(32, 2), 0, -1).ravel(order="F").tofile(data := tmp_path / "scan.cfl")
    (header := tmp_path / "scan.hdr").write_text("# Dimensions\n32 32 1 2\n")
    app = explore(SMALL)
    before = app.curve("NPN")
    app.drop(data)
    expect(app.page.get_by_role("alert")).to_contain_text("half of a BART pair")
    assert app.curve("NPN") == before
    with app.answered():
        app.drop(header, data)
    expect(app.control("Task")).to_have_value("mri")
    expect(app.control("Undersample")).to_be_checked()
    expected = npn.solve(
        npn.Source(measurement=data, undersample=True).problem(
            npn.Experiment(npn.MRI("cartesian", 4), iterations=ITERATIONS)
        )
    )
    assert app.curve("NPN") == pytest.approx(expected.npn.psnr, abs=0.01)
    expect(app.plot("Test error by γ")).to_be_visible()
    usual = app.control("Second panel").input_value()
    app.control("Second panel").select_option("mask")
    app.control("Second panel").select_option(usual)
    app.click("Phase")
    expect(app.plot(f"Coil 1 of {expected.problem.H.maps.shape[1]}")).to_be_visible()
    app.click("Overview")
    with app.answered():
        app.control("Undersample").uncheck()
    expect(app.control("Acceleration")).to_have_count(0)
    expect(app.plot("True image")).to_be_hidden()


def test_an_ambiguous_file_offers_its_arrays_and_then_its_slices(explore, tmp_path):
    k = coil_k_space(32, 1)[0]
    scipy.io.savemat(file := tmp_path / "two.mat", {"first": k, "second": k.T})
    app = explore(SMALL)
    with app.answered(state="error"):
        app.drop(file)
    expect(app.page.get_by_role("alert")).to_contain_text("second")
    with app.answered():
        app.control("Array").select_option("second")
    pages = [Image.open(npn.sample_path(f"brain-{name}")).resize((32, 32)) for name in ("axial", "coronal", "sagittal")]
    pages[0].save(stack := tmp_path / "stack.tif", save_all=True, append_images=pages[1:])
    drop_as(app, "Use it as a test image", stack)
    expect(app.control("Slice")).to_have_value("2")
    with app.answered():
        app.type("Slice", 3)
    expect(app.panel()).to_contain_text("3 of 3")


def test_a_photo_is_enlarged_at_its_own_size_outlives_a_reload_and_can_be_undone(explore, tmp_path):
    file = photo(tmp_path / "small.png", (24, 16))
    app = explore(SMALL)
    before = app.curve("NPN")
    app.drop(file)
    expect(app.page.get_by_role("dialog")).to_contain_text("4 times as wide and as high, from its 24×16 pixels")
    assert app.violations("dialog") == []
    app.click("Cancel")
    assert app.curve("NPN") == before
    drop_as(app, "Enlarge this photo", file)
    expect(app.control("Kernel")).to_have_value("bicubic")
    with app.answered():
        app.click("Undo the last drop")
    assert app.curve("NPN") == before

    drop_as(app, "Enlarge this photo", file)
    app.page.reload()
    expect(app.wait()).to_have_attribute("data-shows", re.compile(r"small\.png"))
    assert Image.open(app.download("Save picture", tmp_path)).size == (96, 64)
    app.page.evaluate("localStorage.clear()")  # to the server it is now another browser, as after a restart
    app.page.reload()
    expect(app.page.get_by_role("alert")).to_contain_text("no longer has your file 'small.png'")


def test_a_sinogram_takes_its_axis_and_a_wrong_one_warns(explore, tmp_path):
    problem = npn.simulate(npn.Experiment(npn.CT("sparse-view", 45), size=48), npn.load_sample("shepp-logan"))
    np.savez(file := tmp_path / "scan.npz", sinogram=problem.y[0, 0].numpy(), angles=np.arange(45) * 4.0)
    app = explore(SMALL)
    with app.answered():
        app.drop(file)
    expect(app.control("Task")).to_have_value("ct")
    expect(app.page.locator(".npn-warnings li")).to_have_count(0)
    app.unfold("Your own mask or measurement")
    expect(app.page.get_by_role("button", name="Load its flat field")).to_be_visible()
    expect(app.page.get_by_role("button", name="Load its coil maps")).to_be_hidden()
    with app.answered():
        app.type("Rotation axis", problem.y.shape[-1] / 2 + 5)
    expect(app.page.locator(".npn-warnings")).to_contain_text("axis")


def test_a_hole_can_be_drawn_for_inpainting(explore):
    app = explore("?task=inpainting&mask=box&ratio=0.99&size=48&iterations=1&image=cat")
    app.click("Draw…")
    app.drag(app.page.locator("dialog canvas"), (0.1, 0.2), (0.9, 0.2))
    with app.answered():
        app.click("Apply")
    drawn = app.page.url
    assert "mask=bits%3A32x48" in drawn
    expect(app.page.locator(".npn-story")).to_contain_text(re.compile(r"\d\d% of this image was measured"))
    app.click("Take the tour")
    expect(app.page).not_to_have_url(re.compile("bits"))
    app.page.go_back()
    expect(app.page).to_have_url(re.compile(re.escape(drawn)))
    app.page.go_forward()
    app.click("Leave the tour")
    app.page.evaluate("(link) => npn.open(link)", read_link(drawn.partition("?")[2]))
    app.page.go_back()
    expect(app.page.locator(".npn-tour")).to_be_visible()
    app.page.go_forward()
    expect(app.page).to_have_url(re.compile("mask=bits%3A32x48"))


def test_the_axes_of_a_scan_can_be_stated(explore, tmp_path):
    np.save(file := tmp_path / "scan.npy", coil_k_space(32, 3))
    app = explore(SMALL)
    app.drop(file)
    app.unfold("Your own mask or measurement")
    app.type("Axes", "slice,row,column")
    expect(app.control("Slice")).to_have_value("2")
    app.type("Axes", "coil,row,column")
    expect(app.panel()).to_have_attribute("data-shows", re.compile("3 coils"))
    expect(app.control("Slice")).to_have_count(0)


def test_a_wrong_file_changes_nothing_and_says_so_in_view(explore, tmp_path):
    np.save(kept := tmp_path / "scan.npy", coil_k_space(32, 1))
    np.savetxt(table := tmp_path / "budget.csv", np.arange(15).reshape(5, 3), delimiter=",")
    picture(np.tile(np.arange(20) % 2.0, (20, 1)), mask := tmp_path / "mask.png")
    app = explore(SMALL)
    with app.answered():
        app.drop(kept)
    before = app.curve("NPN")
    expect(app.control("Image")).to_contain_text("scan.npy")
    for wrong, answer in ((table, "A CT sinogram"), (mask, "The mask of your measurement")):
        app.page.mouse.wheel(0, 2000)
        app.drop(wrong)
        app.click(answer)
        expect(app.toast()).to_contain_text(f"'{wrong.name}' was not used")
        expect(app.toast()).to_be_in_viewport(ratio=0.99)
        expect(app.wait()).not_to_have_attribute("data-stale", "")
        assert app.curve("NPN") == before
        assert "scan.npy" in app.panel().get_attribute("data-shows")
    with app.answered(state="error"):
        app.click("Load it anyway, to change its settings")


def test_a_photo_keeps_its_place_beside_a_kernel_and_its_zip_reopens_the_run(explore, tmp_path):
    mine, first = photo(tmp_path / "mine.png"), picture(kernel(5), tmp_path / "a.png")
    app = explore("?task=mri&size=32&iterations=2")
    drop_as(app, "Restore this photo", first, mine)
    expect(app.panel()).to_have_attribute("data-shows", re.compile(r"Deblurring of mine\.png, 48×40 \(own kernel"))
    before = app.curve("NPN", "Residual by iteration")
    with app.answered():
        app.drop(picture(kernel(11), tmp_path / "b.png"))
    expect(app.control("Your picture")).to_have_value("restore")
    assert (saved := app.curve("NPN", "Residual by iteration")) != before
    assert "mine.png" in app.panel().get_attribute("data-shows")
    archive = app.download("Download zip", tmp_path)

    with app.answered():
        app.control("Task").select_option("mri")
    expect(app.control("Your picture")).to_have_value("image")
    with app.answered():
        app.drop(archive)
    assert app.curve("NPN", "Residual by iteration") == pytest.approx(saved, rel=1e-3)


def test_a_sinogram_comes_with_its_angles_flat_and_dark_and_size_shows_its_own(explore, tmp_path):
    parts = {"counts": 5 + 1000 * np.exp(-sinogram(size=48) / 4), "flat": np.full(48, 1005.0), "dark": np.full(48, 5.0)}
    for name, values in parts.items():
        np.save(tmp_path / name, values if values.ndim == 2 else np.resize(values, parts["counts"].shape[1]))
    np.savetxt(angles := tmp_path / "list.csv", np.arange(45) * 4.0)
    app = explore(SMALL)
    app.drop(angles, *tmp_path.glob("*.npy"))
    answers = {"counts.npy": "A CT sinogram", "flat.npy": "A flat field", "dark.npy": "A dark field"}
    with app.answered():
        while answers:
            app.click(answers.pop(app.page.locator("dialog[open] .npn-asked").inner_text()))
    counts, flat, dark = (tmp_path / f"{name}.npy" for name in parts)
    source = npn.Source(measurement=counts, companion=angles, flat=flat, dark=dark)
    expected = npn.solve(source.problem(npn.Experiment(npn.CT(), iterations=ITERATIONS)))
    assert app.curve("NPN", "Residual by iteration") == pytest.approx(expected.npn.residual, rel=1e-3)
    app.unfold("More settings")
    expect(app.control("Size")).to_have_value(str(expected.npn.image.shape[-1]))


def test_all_slices_are_restored_shown_and_downloaded_and_go_with_their_settings(explore, tmp_path):
    kspace = np.stack([scan(2, (32, 32), each) for each in SLICES])
    file = write_fastmri(tmp_path / "scan.h5", kspace, (32, 32))
    app = explore(SMALL)
    start = app.page.get_by_role("button", name="Restore all slices")
    expect(start).to_be_hidden()
    with app.answered():
        app.drop(file)
    expect(app.control("Undersample")).to_be_checked()  # for Explore's run only
    with app.answered("restoring"):
        start.click()
    app.page.get_by_label("Restored slice").fill("3")
    expect(app.page.get_by_alt_text("Slice 3, restored")).to_be_visible()
    volume = nibabel.load(app.download("Download NIfTI", tmp_path)).get_fdata().T[:, ::-1]
    assert np.allclose(volume, npn.restore(npn.Experiment(npn.MRI(), iterations=ITERATIONS), file).image, atol=0.02)
    with app.answered():
        app.type("Slice", 1)
    expect(start).to_be_hidden()
    app.control("Task").select_option("deblur")
    expect(app.page.get_by_alt_text("Slice 3, restored")).to_be_hidden()


def test_a_real_photo_is_saved_with_its_sixteen_bits(explore, tmp_path):
    levels = (npn.load_sample("camera")[0, 60:100, 90:140].numpy() * 60000).astype(np.uint16)
    Image.fromarray(levels).save(file := tmp_path / "photo.png")
    app = explore(SMALL + "&sigma=0.7")  # with no blur stated, a sharp photo is refused
    drop_as(app, "Restore this photo", file)
    saved = np.asarray(Image.open(app.download("Save picture", tmp_path)))
    assert saved.shape == levels.shape
    assert saved.dtype == np.uint16
    assert abs(saved.mean() / levels.mean() - 1) < 0.05


def test_dropped_spokes_take_their_trajectory_from_a_second_file_and_outlive_a_reload(explore, tmp_path):
    np.save(data := tmp_path / "spokes.npy", shots.measured(shots.brain(), k := shots.spokes(14)))
    np.save(trajectory := tmp_path / "traj.npy", k)
    app = explore(SMALL)
    with app.answered():
        app.drop(data, trajectory)
    expect(app.control("Task")).to_have_value("mri")
    problem = npn.Source(measurement=data, trajectory=trajectory).problem(npn.Experiment(npn.MRI()))
    expected = pytest.approx(npn.solve(problem, iterations=ITERATIONS).npn.residual, rel=0.01)
    assert app.curve("NPN", "Residual by iteration") == expected
    app.page.reload()
    app.wait()
    assert app.curve("NPN", "Residual by iteration") == expected
