import json
from pathlib import Path

import imagecodecs
import numpy as np
import pydicom
import pytest
import tifffile
from PIL import Image, ImageCms, PngImagePlugin
from scipy.ndimage import gaussian_filter

import npn_demo as npn

pytestmark = pytest.mark.usefixtures("one_symmetry")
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
    assert command("restore", "in", *DEBLUR, "--iterations", 2)[0] == 0
    modes = {file.name: Image.open(file).mode for file in tmp_path.glob("in-restored/*.png")}
    assert modes == {"a.png.png": "RGB", "a.bmp.png": "L"}
    assert "the input's" in command("restore", "in", *DEBLUR, "--out", "in")[2]
    result = npn.restore(npn.Experiment(npn.Deblur(sigma=1.5), gamma="tuned", iterations=2), "in/a.png")
    assert np.abs(255 * result.image.permute(1, 2, 0).numpy() - Image.open("in-restored/a.png.png")).max() <= 0.51


def test_a_photo_over_the_limit_is_refused_and_never_cropped(command):
    Image.new("L", (700, 500), 90).save("large.png")
    status, _, said = command("restore", "large.png", "--task", "super-resolution", "--factor", 4)
    assert status == 2
    assert "2800×2000" in said
    assert "4 megapixels" in said


ENLARGE = ("--task", "super-resolution", "--factor", 2, "--gamma", "tuned", "--iterations", 2)
SMALL, ALPHA = SHARP[:21, :29], np.pad(np.ones((13, 21)), 4)


@pytest.mark.slow
@pytest.mark.parametrize(("channels", "kind", "name"), [(3, "u1", "x.png"), (1, "u2", "x.tif"), (3, "f4", "x.tif")])
def test_a_cut_out_keeps_its_transparency(channels, kind, name, command):
    white = 1 if kind == "f4" else np.iinfo(kind).max
    given = (np.dstack([SMALL[..., :channels], ALPHA]) * white).astype(kind)
    tifffile.imwrite("a.tif", given, photometric="rgb" if channels == 3 else "minisblack", extrasamples=["unassalpha"])
    assert command("restore", "a.tif", *ENLARGE, "--out", name)[0] == 0
    restored = imagecodecs.imread(name)
    assert (restored.shape, restored.dtype) == ((42, 58, channels + 1), kind)
    assert np.array_equal(restored[::2, ::2, -1] > white / 2, ALPHA)
    assert npn.Source(measurement=name).recording(npn.Deblur()).alpha is not None


@pytest.mark.slow
def test_transparency_reaches_arrays_and_saved_runs(command):
    Image.fromarray((255 * np.dstack([SMALL[..., 0], ALPHA])).astype("u1")).save("a.png")
    assert command("restore", "a.png", *ENLARGE, "--out", "x.npy")[0] == 0
    result = npn.restore(npn.Experiment(npn.SuperResolution(2), gamma="tuned", iterations=2), "a.png")
    assert np.array_equal(np.load("x.alpha.npy"), result.alpha)
    assert command("run", "--measurement", "a.png", *ENLARGE, "--out", "first")[0] == 0
    assert command("run", "--from", "first/run.json", "--out", "again")[0] == 0
    first, again = (np.asarray(Image.open(f"{folder}/npn.png")) for folder in ("first", "again"))
    assert np.array_equal(first, again)
    assert np.array_equal(first[::2, ::2, 1] > 127, ALPHA)


def test_a_png_keeps_its_gamma(command):
    (tags := PngImagePlugin.PngInfo()).add(b"gAMA", (100_000).to_bytes(4))
    Image.fromarray((255 * SMALL[..., 0]).astype("u1")).save("a.png", pnginfo=tags)
    assert command("restore", "a.png", *ENLARGE, "--out", "x.png")[0] == 0
    with Image.open("x.png") as picture:
        assert picture.info["gamma"] == 1


@pytest.mark.parametrize("shown_as", ["MONOCHROME2", "MONOCHROME1"])
def test_the_png_of_a_dicom_looks_as_the_page_shows_it(shown_as, command):
    data, values = pydicom.Dataset(), (700 * BLURRED[..., 0].clip(0)).astype("u2")
    data.SOPClassUID, data.Modality = pydicom.uid.MRImageStorage, "MR"
    data.set_pixel_data(values, shown_as, 16)
    data.save_as("a.dcm", enforce_file_format=True)
    assert command("restore", "a.dcm", *DEBLUR, "--iterations", 2, "--out", "x.png")[0] == 0
    shares = imagecodecs.imread("x.png") / 65535
    assert shares.mean() == pytest.approx(npn.load_image("a.dcm").mean().item(), abs=0.01)
    black, white = json.loads(Path("x.png.json").read_text())["png_black_and_white"]["image"]
    assert black + shares.mean() * (white - black) == pytest.approx(values.mean(), rel=0.01)
