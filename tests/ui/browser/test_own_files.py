import re

import numpy as np
import pytest
import scipy.io
from PIL import Image
from playwright.sync_api import expect

import npn_demo as npn

SMALL = "?task=deblur&size=32&iterations=2"


def coil_k_space(size=48, coils=4):
    image = np.asarray(Image.open(npn.sample_path("brain-axial")).convert("F").resize((size, size)))
    rows, columns = np.mgrid[-1 : 1 : size * 1j, -1 : 1 : size * 1j]
    turns = np.exp(2j * np.pi * np.arange(coils) / coils)[:, None, None]
    maps = turns * np.exp(-(np.abs(rows + 1j * columns - turns) ** 2) / 2)
    noise = np.random.default_rng(0).normal(0, 1e-3 * image.max(), (2, coils, size, size))
    seen = np.fft.ifftshift(maps * image + noise[0] + 1j * noise[1], axes=(1, 2))
    return np.fft.fftshift(np.fft.fft2(seen), axes=(1, 2)).astype(np.complex64)


def test_a_dropped_bart_pair_selects_mri_and_is_undersampled(visit, tmp_path):
    np.moveaxis(coil_k_space(), 0, -1).ravel(order="F").tofile(data := tmp_path / "scan.cfl")
    (header := tmp_path / "scan.hdr").write_text("# Dimensions\n48 48 1 4\n")
    app = visit(SMALL)
    app.wait()
    before = app.curve("NPN")
    app.drop(data)
    expect(app.page.get_by_role("alert")).to_contain_text("half of a BART pair")
    assert app.curve("NPN") == before
    with app.answered():
        app.drop(header, data)
    expect(app.control("Task")).to_have_value("mri")
    expect(app.control("Undersample")).to_be_checked()
    expected = npn.solve(
        npn.Source(measurement=data, undersample=True).problem(npn.Experiment(npn.MRI("cartesian", 4)))
    )
    assert app.curve("NPN") == pytest.approx(expected.npn.psnr, abs=0.01)
    expect(app.plot("Trial error by γ")).to_be_visible()
    app.control("Second panel").select_option("mask")
    app.click("Phase")
    expect(app.plot(f"Coil 1 of {expected.problem.H.maps.shape[1]}")).to_be_visible()
    app.click("Overview")
    with app.answered():
        app.control("Undersample").uncheck()
    expect(app.control("Acceleration")).to_have_count(0)
    expect(app.plot("Truth x*")).to_be_hidden()


def test_an_ambiguous_file_offers_its_arrays_and_then_its_slices(visit, tmp_path):
    k = coil_k_space(32, 1)[0]
    scipy.io.savemat(file := tmp_path / "two.mat", {"first": k, "second": k.T})
    app = visit(SMALL)
    app.wait()
    with app.answered(state="error"):
        app.drop(file)
    expect(app.page.get_by_role("alert")).to_contain_text("second")
    with app.answered():
        app.control("Array").select_option("second")
    pages = [Image.open(npn.sample_path(f"brain-{name}")).resize((32, 32)) for name in ("axial", "coronal", "sagittal")]
    pages[0].save(stack := tmp_path / "stack.tif", save_all=True, append_images=pages[1:])
    with app.answered():
        app.drop(stack)
    expect(app.control("Slice")).to_have_value("2")
    with app.answered():
        app.type("Slice", 3)
    expect(app.panel()).to_contain_text("3 of 3")


def test_a_small_photo_is_enlarged_with_bicubic_preselected(visit, tmp_path):
    Image.open(npn.sample_path("cat")).convert("L").resize((24, 16)).save(file := tmp_path / "small.png")
    app = visit(SMALL)
    app.wait()
    with app.answered():
        app.drop(file)
    with app.answered():
        app.control("Treat it as").select_option("measurement")
    with app.answered():
        app.control("Task").select_option("super-resolution")
    expect(app.control("Kernel")).to_have_value("bicubic")
    expect(app.control("Image")).to_have_value("measurement")


def test_a_sinogram_takes_its_axis_and_a_wrong_one_warns(visit, tmp_path):
    problem = npn.simulate(npn.Experiment(npn.CT("sparse-view", 45), size=48), npn.load_sample("shepp-logan"))
    np.savez(file := tmp_path / "scan.npz", sinogram=problem.y[0, 0].numpy(), angles=np.arange(45) * 4.0)
    app = visit(SMALL)
    app.wait()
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


def test_a_hole_can_be_drawn_for_inpainting(visit):
    app = visit("?task=inpainting&mask=box&ratio=0.99&size=48&iterations=1&image=cat")
    app.wait()
    app.click("Draw…")
    app.drag(app.page.locator("dialog canvas"), (0.1, 0.2), (0.9, 0.2))
    with app.answered():
        app.click("Apply")
    assert "mask=bits%3A32x48" in app.page.url
    expect(app.page.locator(".npn-story")).to_contain_text(re.compile(r"and \d\d% is missing"))
