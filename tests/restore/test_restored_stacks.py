"""Every image of a file comes out, on its axes, in every format."""

import json

import nibabel
import numpy as np
import pytest
import tifffile
from PIL import Image
from support.scans import header, picture, scan, write_ismrmrd

import npn_demo as npn
from npn_demo.core import InputError
from npn_demo.io import Placement, Scan, open_scan
from npn_demo.restore import restorer
from npn_demo.restore.selection import Selection
from npn_demo.storage import Stack, stack_files
from npn_demo.tasks import TASKS

pytestmark = pytest.mark.usefixtures("rough_network")
SHAPE = (32, 32)
ONE = scan(1, SHAPE)[0]
MRI = npn.Experiment(npn.MRI(), gamma="tuned")
DEBLUR = ("--task", "deblur", "--sigma", 1, "--gamma", "tuned", "--iterations", 2)
GAINS = np.arange(1.0, 13).reshape(3, 2, 2)
"""The brightness of each (echo, frame, slice)."""


def gains_in(values, image):
    return values.reshape(*values.shape[:-2], -1).sum(-1) / image.sum()


@pytest.fixture
def cine(tmp_path):
    np.save(file := tmp_path / "cine.npy", np.moveaxis(GAINS[..., None, None] * ONE, 2, 0).astype("c8"))
    return npn.Source(measurement=file, axes="slice,echo,frame,row,column")


def test_echoes_and_frames_come_first_and_a_range_of_slices_keeps_them_all(cine):
    result = npn.restore(MRI, cine)
    assert result.axes == ("echo", "frame", "slice", "row", "column")
    np.testing.assert_allclose(gains_in(result.image.numpy(), picture(ONE[None])), GAINS, rtol=1e-3)
    assert not any("Took echo" in note for note in result.notes)
    np.testing.assert_allclose(npn.restore(MRI, cine, slices=2).image, result.image[:, :, 1:], atol=1e-4)


@pytest.mark.slow
def test_every_format_keeps_the_axes(cine, command, tmp_path):
    for name in ("a.npy", "a.tif", "a.cfl", "a.nii.gz", "a.png"):
        status, said, _ = command("restore", cine.measurement, "--axes", cine.axes, "--out", name)
        assert (status, "2 frames, 3 echoes" in said) == (0, True)
    sides = [int(side) for side in (tmp_path / "a.hdr").read_text().splitlines()[1].split()]
    assert (sides[5], sides[10], sides[13]) == (3, 2, 2)
    _, white = json.loads((tmp_path / "a.png.json").read_text("utf-8"))["png_black_and_white"]["image"]
    pictures = [Image.open(f"a-echo{e + 1}-frame{f + 1}-00{s + 1}.png") for e, f, s in np.ndindex(GAINS.shape)]
    with tifffile.TiffFile("a.tif") as tiff:
        assert tiff.series[0].axes == "TZCYX"
    for found in (
        np.load("a.npy"),
        np.moveaxis(tifffile.imread("a.tif"), 2, 0),
        np.fromfile("a.cfl", "<c8").reshape(sides, order="F").squeeze().transpose(2, 3, 4, 0, 1).real,
        nibabel.load("a.nii.gz").get_fdata().T[..., ::-1, :],
        white / 65535 * np.reshape(pictures, (*GAINS.shape, *SHAPE)),
    ):
        np.testing.assert_allclose(found, GAINS[..., None, None] * picture(ONE[None]), atol=0.01)


def test_more_axes_than_imagej_has_are_kept_and_more_than_nifti_has_are_refused(tmp_path):
    axes = dict.fromkeys(("set", "echo", "repetition", "cardiac phase", "frame", "slice"), range(1, 3))
    stack = Stack(axes, (1, 5, 6), lambda place: np.full((1, 5, 6), place), Placement((1, 2, 3)))
    stack_files("a.tif", stack)["a.tif"](tmp_path / "a.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "a.tif")[..., 0, 0], np.arange(64).reshape([2] * 6))
    with pytest.raises(InputError, match=r"cannot hold.*\.npy"):
        stack_files("a.nii", stack)


def test_an_echo_that_fails_is_named(cine):
    kspace = np.load(cine.measurement)
    kspace[1, 2, 0, 5, 5] = np.nan
    np.save(cine.measurement, kspace)
    result = npn.restore(MRI, cine)
    assert result.failed == [2]
    assert "Slice 2 of echo 3, frame 1: Not restored" in result.warnings[-1]
    assert np.argwhere(result.image.sum((-2, -1)).numpy() == 0).tolist() == [[2, 0, 1]]


def test_messages_name_runs_of_slices_and_leave_out_axes_that_do_not_matter():
    assert Selection({"slice": 10}, None).in_words([1, 2, 3, 7, 9, 10]) == "Slices 1 to 3, 7, 9, 10"
    assert Selection({"slice": 3, "echo": 2}, None).in_words([2, 5]) == "Slice 2"
    assert Selection({"echo": 3}, None).in_words([2, 3]) == "Echoes 2, 3"


@pytest.mark.parametrize("gap", [12, 20])
@pytest.mark.slow
def test_slabs_come_in_their_order_in_space_and_are_one_volume_if_they_join(gap, command, tmp_path):
    turn = {"read_dir": (1, 0, 0), "phase_dir": (0, 1, 0), "slice_dir": (0, 0, 1)}
    gains, readouts = np.arange(1.0, 9).reshape(2, 4), []
    for count, slab in enumerate((1, 0)):
        along = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(gains[slab]), norm="ortho"))
        for partition, line in np.ndindex(4, 32):
            counters = {"kspace_encode_step_1": line, "kspace_encode_step_2": partition, "slice": count}
            values = (along[partition] * ONE[None, :, line]).astype("c8")
            readouts.append((values, None, {**counters, "position": (0, 0, gap * slab), **turn}))
    write_ismrmrd(tmp_path / "a.h5", header((*SHAPE, 4), (*SHAPE, 4), millimetres=[(64, 64, 12)] * 2), readouts)
    result = npn.restore(MRI, "a.h5")
    assert result.axes == ("slab", "slice", "row", "column")
    np.testing.assert_allclose(gains_in(result.image.numpy(), picture(ONE[None])), gains, rtol=1e-3)
    np.testing.assert_allclose(result.affines[..., 2, 3], [[-6, -3, 0, 3], np.add([-6, -3, 0, 3], gap)])
    assert command("restore", "a.h5", "--out", "a.nii")[0] == 0
    volume = nibabel.load("a.nii")
    if gap == 12:
        assert (volume.shape, volume.affine[2].tolist()) == ((32, 32, 8), [0, 0, 3, -6])
    else:
        assert (volume.shape, result.affine) == ((32, 32, 4, 2), None)
        assert volume.header.get_value_label("sform_code") != "scanner"
        record = json.loads((tmp_path / "a.nii.json").read_text("utf-8"))
        assert record["axes"] == {"slab": 2, "slice": 4, "row": 32, "column": 32}
        np.testing.assert_allclose(record["affines"], result.affines.reshape(8, 4, 4))


@pytest.mark.parametrize(
    ("options", "stored"),
    [
        ({"imagej": True, "metadata": {"axes": "TZCYX"}}, (0, 1, 2)),
        ({"imagej": True, "metadata": {"axes": "TZCYX"}, "truncate": True}, (0, 1, 2)),
        ({"ome": True, "metadata": {"axes": "CTZYX"}}, (2, 0, 1)),
        ({"metadata": {"axes": "ZCTYX"}}, (1, 2, 0)),
        ({"metadata": {"axes": "TZCYX"}, "planarconfig": "separate"}, (0, 1, 2)),
    ],
)
def test_the_pages_and_channels_of_a_tiff_get_their_axes(options, stored, tmp_path):
    levels = np.arange(30, dtype="u1").reshape(2, 3, 5)
    pages = np.tile(levels.transpose(stored)[..., None, None], (8, 9))
    tifffile.imwrite(file := tmp_path / "a.tif", pages, photometric="minisblack", **options)
    read = npn.read_image(file)
    assert read.series == {"slice": 3, "frame": 2, "channel": 5}
    for at in read.positions():
        assert 255 * read.at(**at).y.max() == pytest.approx(levels[at["frame"], at["slice"], at["channel"]])


@pytest.mark.slow
def test_a_calibrated_hyperstack_comes_back_as_one(command):
    levels = 1000 + 2000 * np.arange(6).reshape(3, 2, 1, 1) + np.arange(24) * np.ones((20, 1))
    about = {"axes": "ZCYX", "spacing": 3.0, "unit": "um"}
    tifffile.imwrite("cells.tif", levels.astype("u2"), imagej=True, resolution=(2, 4), metadata=about)
    assert command("restore", "cells.tif", *DEBLUR, "--crop", "0,0,0.5,1")[0] == 0
    with tifffile.TiffFile("cells-restored.tif") as tiff:
        assert (tiff.series[0].axes, tiff.series[0].dtype) == ("ZCYX", np.uint16)
        assert tiff.pages.first.resolution == pytest.approx((2, 4))
        assert (tiff.imagej_metadata["spacing"], tiff.imagej_metadata["unit"]) == (pytest.approx(3), "um")
        np.testing.assert_allclose(tiff.asarray(), levels[..., :12], rtol=0.05)


@pytest.mark.parametrize(
    ("options", "spacing"),
    [
        ({"resolution": (100, 50), "resolutionunit": "CENTIMETER"}, (0.2, 0.1, 0)),
        ({"resolution": (254, 254), "resolutionunit": "INCH"}, (0.1, 0.1, 0)),
        ({"resolution": (72, 72), "resolutionunit": "INCH"}, None),
        ({"ome": True, "metadata": {"PhysicalSizeX": 2, "PhysicalSizeY": 4, "PhysicalSizeZ": 9}}, (4e-3, 2e-3, 9e-3)),
        ({}, None),
    ],
)
def test_a_tiffs_calibration_is_read_in_millimetres(options, spacing, tmp_path):
    tifffile.imwrite(file := tmp_path / "a.tif", np.eye(16, dtype="u1"), **options)
    placement = npn.Source(measurement=file).recording(npn.Deblur()).placement
    assert (placement and placement.spacing) == (spacing and pytest.approx(spacing))


@pytest.mark.slow
def test_each_frame_of_a_stack_for_an_own_task_is_restored_as_it_is_alone(tmp_path, monkeypatch):
    monkeypatch.setitem(TASKS, "halved", None)
    del TASKS["halved"]
    task = npn.define_task("halved")(lambda shape: lambda x: x[..., ::2, ::2])()
    experiment = npn.Experiment(task, gamma="tuned", noise=0.005, iterations=3, size=32)
    frames = np.stack([np.roll(npn.load_sample("camera")[0, ::16, ::16][:16, :16], 3 * n, 1) for n in range(5)])
    files = {"one": frames[3], "first": frames, "last": np.moveaxis(frames, 0, -1)}
    for name, values in files.items():
        np.save(tmp_path / name, values)
    alone, stack = (npn.restore(experiment, tmp_path / f"{name}.npy").image for name in ("one", "first"))
    named = npn.restore(experiment, npn.Source(measurement=tmp_path / "last.npy", axes="row,column,frame"))
    assert (stack.shape, named.axes) == ((5, 32, 32), ("frame", "slice", "row", "column"))
    for image in (stack[3], named.image[3, 0]):
        np.testing.assert_allclose(image, alone[0], atol=0.01)


@pytest.mark.slow
def test_subfolders_are_mirrored_and_small_photos_of_one_shape_share_a_batch(command, tmp_path, monkeypatch):
    sizes, run_batch = [], restorer.run_batch
    monkeypatch.setattr(restorer, "run_batch", lambda *given: sizes.append(len(given[1])) or run_batch(*given))
    levels = {"cover.png": 60, "one/page.png": 120, "two/deep/page.png": 180}
    for name, level in levels.items():
        (tmp_path / "book" / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(level + 20 * np.tri(24, dtype="u1")).save(tmp_path / "book" / name)
    for _ in range(2):  # the second time, the output lies among the inputs
        assert command("restore", "book", *DEBLUR, "--out", "book/sharp")[0] == 0
    out = tmp_path / "book/sharp"
    found = {file.relative_to(out).as_posix(): np.mean(Image.open(file)) - 10 for file in out.rglob("*.png")}
    assert found == pytest.approx(levels, abs=3)
    assert sum(sizes) == max(sizes) == 3


def test_a_guess_is_made_once_for_a_whole_file():
    guesses = iter(range(9))
    first = open_scan(lambda pick: Scan(np.array([pick.numbered("slice", 3), pick.once("axes", guesses.__next__)])))
    assert [first.at(**at).y.tolist() for at in first.positions()] == [[0, 0], [1, 0], [2, 0]]


@pytest.mark.parametrize(
    ("shape", "axes", "series"),
    [
        ((2, 5, 16, 18), None, {"slice": 5, "frame": 2}),
        ((2, 5, 16, 18, 3), None, {"slice": 5, "frame": 2}),
        ((2, 3, 16, 18), None, {"slice": 2}),
        ((16, 18, 6, 3), "row,column,channel,slice", {"slice": 3, "channel": 6}),
    ],
)
def test_an_array_of_images_may_have_several_axes(shape, axes, series, tmp_path):
    np.save(file := tmp_path / "a.npy", np.random.default_rng(0).random(shape))
    read = npn.read_image(file, axes=axes)
    assert (read.series, read.y.shape[1:]) == (series, (16, 18))
