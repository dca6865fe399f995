import nibabel
import numpy as np
from PIL import Image
from playwright.sync_api import expect
from support.scans import SLICES, lines, scan, write_fastmri

import npn_demo as npn


def test_all_slices_are_restored_shown_and_downloaded_and_go_with_their_settings(visit, tmp_path):
    kspace = np.stack([scan(2, (32, 32), each) for each in SLICES]) * lines(32)
    file = write_fastmri(tmp_path / "scan.h5", kspace, (32, 32))
    app = visit("?task=deblur&size=32&iterations=2")
    app.wait()
    start = app.page.get_by_role("button", name="Restore all slices")
    expect(start).to_be_hidden()
    with app.answered():
        app.drop(file)
    with app.answered("restoring"):
        start.click()
    app.page.get_by_label("Restored slice").fill("3")
    expect(app.page.get_by_alt_text("Slice 3, restored")).to_be_visible()
    volume = nibabel.load(app.download("Download NIfTI", tmp_path)).get_fdata().T[:, ::-1]
    assert np.allclose(volume, npn.restore(npn.Experiment(npn.MRI()), file).image, atol=0.02)
    with app.answered():
        app.type("Slice", 1)
    expect(start).to_be_hidden()
    app.control("Task").select_option("deblur")
    expect(app.page.get_by_alt_text("Slice 3, restored")).to_be_hidden()


def test_a_real_photo_is_saved_with_its_sixteen_bits(visit, tmp_path):
    levels = (npn.load_sample("camera")[0, 60:100, 90:140].numpy() * 60000).astype(np.uint16)
    Image.fromarray(levels).save(file := tmp_path / "photo.png")
    app = visit("?task=deblur&size=32&iterations=2")
    app.wait()
    with app.answered():
        app.drop(file)
    with app.answered():
        app.page.locator("select:has(option[value=measurement]):has-text('A measurement')").select_option("measurement")
    saved = np.asarray(Image.open(app.download("Save picture", tmp_path)))
    assert saved.shape == levels.shape and saved.dtype == np.uint16 and abs(saved.mean() / levels.mean() - 1) < 0.05
