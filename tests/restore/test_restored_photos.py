import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageCms
from scipy.ndimage import gaussian_filter

import npn_demo as npn

PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
SHARP = np.moveaxis(npn.load_sample("astronaut").numpy(), 0, -1)[60:105, 90:151] * 0.9
BLURRED = gaussian_filter(SHARP, (1.5, 1.5, 0)) + 0.005 * np.random.default_rng(0).standard_normal(SHARP.shape)
DEBLUR = ("--task", "deblur", "--sigma", 1.5, "--gamma", "tuned")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "read"), [("x.png", imagecodecs.imread), ("x.tif", tifffile.imread)])
def test_a_photo_keeps_its_size_its_depth_its_brightness_and_its_profile(name, read, command):
    dim = (BLURRED.clip(0, 1) * 16000).astype(np.uint16)
    tifffile.imwrite("photo.tif", dim, photometric="rgb", iccprofile=PROFILE)
    assert command("restore", "photo.tif", *DEBLUR, "--out", name)[0] == 0
    restored = read(name)
    assert (restored.shape, restored.dtype) == (dim.shape, np.uint16)
    assert len(np.unique(restored)) > 1000
    assert np.linalg.norm(restored / 16000 - SHARP) < 0.9 * np.linalg.norm(BLURRED - SHARP)
    with Image.open(name) as picture:
        assert picture.info["icc_profile"] == PROFILE


@pytest.mark.slow
def test_a_folder_of_photos_gives_a_folder_in_which_no_name_is_lost(command, tmp_path):
    (tmp_path / "in").mkdir()
    picture = Image.fromarray((BLURRED.clip(0, 1) * 255).astype(np.uint8))
    picture.save("in/a.png")
    picture.convert("L").save("in/a.bmp")
    assert command("restore", "in", *DEBLUR)[0] == 0
    modes = {file.name: Image.open(file).mode for file in tmp_path.glob("in-restored/*.png")}
    assert modes == {"a.png.png": "RGB", "a.bmp.png": "L"}
    assert "the input's" in command("restore", "in", *DEBLUR, "--out", "in")[2]
    result = npn.restore(npn.Experiment(npn.Deblur(sigma=1.5), gamma="tuned"), "in/a.png")
    assert np.abs(255 * result.image.permute(1, 2, 0).numpy() - Image.open("in-restored/a.png.png")).max() <= 0.51


def test_a_photo_over_the_limit_is_refused_and_never_cropped(command):
    Image.new("L", (700, 500), 90).save("large.png")
    status, _, said = command("restore", "large.png", "--task", "super-resolution", "--factor", 4)
    assert status == 2
    assert "2800×2000" in said
    assert "4 megapixels" in said
