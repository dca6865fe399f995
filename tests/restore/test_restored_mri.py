import json

import nibabel
import numpy as np
import pytest
import tifffile
import torch
from PIL import Image
from support.scans import SLICES, header, lines, picture, scan, write_fastmri, write_ismrmrd

import npn_demo as npn
from npn_demo.core import InputError
from npn_demo.restore import restorer as scans
from npn_demo.restore.selection import chosen

SHAPE = (48, 32)
QUICK = npn.Experiment(npn.MRI(), gamma="tuned")
FULL = np.stack([scan(2, SHAPE, sample) for sample in SLICES])


def volume(folder, kspace):
    return write_fastmri(folder / "scan.h5", kspace.astype(np.complex64), SHAPE)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_slices_that_differ_by_a_factor_come_out_in_that_ratio_and_in_the_files_units(tmp_path):
    factors = 1e-5 * np.array([3.4, 2, 1])
    file = volume(tmp_path, factors[:, None, None, None] * FULL[1] * lines(32))
    result = npn.restore(npn.Experiment(npn.MRI()), file)
    images, truth = result.image.numpy() / factors[:, None, None], picture(FULL[1])
    assert images.shape == (3, *SHAPE)
    assert not result.warnings
    assert np.abs(images - images[0]).max() < 0.02 * images.max()
    assert images[0].sum() == pytest.approx(truth.sum(), rel=0.05)
    assert np.linalg.norm(images[0] - truth) < 0.8 * np.linalg.norm(picture(FULL[1] * lines(32)) - truth)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
@pytest.mark.usefixtures("float32")
def test_a_slice_is_the_same_alone_as_in_a_batch_and_nearly_as_good_as_runs(tmp_path):
    file = volume(tmp_path, FULL * lines(32))
    whole, alone = (npn.restore(QUICK, file, slices).image for slices in (None, 2))
    assert torch.allclose(whole[1], alone[0], atol=1e-3)
    run = npn.solve(problem := npn.Source(measurement=file).problem(QUICK))
    errors = [np.linalg.norm(x.numpy() - picture(FULL[1])) for x in (whole[1], problem.unit * run.npn.image[0])]
    assert 20 * np.log10(errors[0] / errors[1]) < 0.3


def test_a_slice_that_could_not_show_the_convention_follows_the_others(tmp_path):
    """A small object at the edge looks like one that an `fftshift` has split."""
    edge = np.zeros(SHAPE)
    edge[:5, 12:20] = edge[-5:, 12:20] = 0.3
    small = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(edge), norm="ortho")) * np.array([0.6, 0.8j])[:, None, None]
    small += 1e-3 * np.random.default_rng(0).standard_normal(small.shape)
    np.save(file := tmp_path / "scan.npy", np.stack([*FULL, small]))  # a bare array does not fix its centring
    source = npn.Source(measurement=file, axes="slice,coil,row,column")
    assert any("from the corners" in note for note in source.replace(slice_number=4).problem(QUICK).notes)
    assert np.abs(npn.restore(QUICK, source).image[3].numpy() - edge).max() < 0.02


def test_an_interleaved_file_comes_out_in_order_with_its_voxels_in_their_places(command, tmp_path):
    turn = {"read_dir": (0, -1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}
    readouts = [
        (FULL[at][..., line], None, {"kspace_encode_step_1": line, "slice": n, "position": (10, 20, 5 * at), **turn})
        for n, at in enumerate((0, 2, 1))
        for line in range(32)
    ]
    write_ismrmrd(tmp_path / "scan.h5", header(SHAPE, SHAPE, millimetres=[(72, 48, 4)] * 2), readouts)
    assert command("restore", "scan.h5", "--slices", "2:3", "--out", "brain.nii.gz")[0] == 0
    image = nibabel.load("brain.nii.gz")
    assert image.header.get_zooms() == pytest.approx((1.5, 1.5, 5))
    assert image.header.get_xyzt_units()[0] == "mm"
    assert np.allclose(image.get_qform(), image.get_sform(), atol=1e-4)
    for number, row, column in ((1, 24, 16), (2, 30, 11)):
        patient = np.array([10 + 1.5 * (column - 16), 20 - 1.5 * (row - 24), 5 * number])  # to the left, back and head
        voxel = nibabel.affines.apply_affine(np.linalg.inv(image.affine), patient * [-1, -1, 1])
        assert np.allclose(voxel, voxel.round(), atol=1e-3)
        assert voxel.min() > -0.5
        value = image.get_fdata()[tuple(voxel.round().astype(int))]
        assert value == pytest.approx(picture(FULL[number])[row, column], rel=1e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_every_format_holds_the_same_volume(command, tmp_path):
    volume(tmp_path, 1000 * FULL)
    truth = 1000 * np.stack([picture(each) for each in FULL])
    for name in ("a.npy", "a.tif", "a.cfl", "a.nii", "a.png"):
        assert command("restore", "scan.h5", "--out", name)[0] == 0
    sides = [int(side) for side in (tmp_path / "a.hdr").read_text().splitlines()[1].split()]
    black, white = json.loads((tmp_path / "a.png.json").read_text("utf-8"))["png_black_and_white"]["image"]
    found = [
        np.load("a.npy"),
        tifffile.imread("a.tif"),
        np.fromfile("a.cfl", "<c8").reshape(sides, order="F").squeeze().transpose(2, 0, 1).real,
        nibabel.load("a.nii").get_fdata().T[:, ::-1],
        black + (white - black) / 65535 * np.stack([Image.open(f"a-00{number}.png") for number in (1, 2, 3)]),
    ]
    assert sides[13] == 3
    assert all(np.abs(each - truth).max() < 0.1 for each in found)
    assert not list(tmp_path.glob(".*"))


@pytest.mark.slow
def test_a_stopped_command_goes_on_from_its_finished_slices_unless_anything_has_changed(command, tmp_path, monkeypatch):
    file, restore, asked, stop_at = volume(tmp_path, FULL), scans.Restorer.prepare, [], [3]

    def watched(self, plan, numbers):
        if numbers[0] in stop_at:
            raise KeyboardInterrupt
        asked.extend(numbers)
        return restore(self, plan, numbers)

    monkeypatch.setattr(scans.Restorer, "prepare", watched)
    monkeypatch.setattr(scans, "_BATCH", dict.fromkeys(("cpu", "other"), (1, 1)))
    words = ("restore", file, "--out", "x.npy")
    status, _, said = command(*words)
    assert (status, asked) == (130, [1, 2])
    assert "goes on" in said
    assert not (tmp_path / "x.npy").exists()
    assert command(*words, "--seed", 1)[0] == 130
    assert asked == [1, 2, 1, 2]
    stop_at.clear()
    assert "2 of 3 slices" in command(*words)[2]
    assert asked[4:] == [3]
    assert not list(tmp_path.glob(".*"))
    assert command(*words)[0] == 0
    assert len(asked) == 5
    first = np.load("x.npy")
    volume(tmp_path, 2 * FULL)
    assert command(*words)[0] == 0
    assert np.allclose(np.load("x.npy"), 2 * first, atol=1e-4)


def test_a_slice_that_fails_is_named_and_the_rest_are_kept(command, tmp_path):
    kspace = np.stack([*FULL, 0 * FULL[0]])
    kspace[2, 0, 5, 5] = np.nan
    status, _, said = command("restore", volume(tmp_path, kspace), "--out", "x.npy")
    assert status == 1
    assert "Slice 3: Not restored" in said
    assert "NaN" in said
    assert "Slice 4: nothing but zeros" in said
    assert [bool(each.any()) for each in np.load("x.npy")] == [True, True, False, False]
    assert json.loads((tmp_path / "x.npy.json").read_text("utf-8"))["failed"] == [3]


@pytest.mark.slow
def test_the_doubt_lies_beside_the_image_on_its_scale(command, tmp_path):
    file = volume(tmp_path, 500 * FULL * lines(32))
    assert command("restore", file, "--slices", 2, "--doubt", "--iterations", 8, "--out", "x.npy")[0] == 0
    error, doubt = np.load("x.npy") - 500 * picture(FULL[1]), np.load("x.doubt.npy")
    assert doubt.shape == error.shape
    assert 0.25 < np.linalg.norm(doubt) / np.linalg.norm(error) < 4


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (("--out", "x.jpg"), "names no format"),
        (("--out", "mine.npy"), "left alone"),
        (("--out", "scan.npy"), "is an input"),
        (("--slices", "2:9"), "from 1 to 3"),
        (("--slices", "0:2"), "from 1 to 3"),
        (("--slices", "all"), "as in 3:9"),
        (("--slices", "1:2", "--slice", "1"), "not both"),
        (("--format", "jpg"), "one of nii.gz"),
    ],
)
def test_a_refusal_names_its_cause_and_changes_nothing(words, said, command, tmp_path):
    np.save("scan.npy", FULL)
    np.save("mine.npy", np.ones(3))
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    status, _, error = command("restore", "scan.npy", "--axes", "slice,coil,row,column", *words)
    assert status == 2
    assert said in error
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_folder_of_scans_gives_a_folder_and_names_what_it_could_not_read(command, tmp_path):
    (folder := tmp_path / "scans").mkdir()
    volume(folder, FULL)
    np.save(folder / "one.npy", FULL[0])
    (folder / "broken.mat").write_bytes(b"MATLAB 5.0")
    status, _, said = command("restore", "scans", "--out", "images")
    assert status == 1
    assert "broken.mat was not restored" in said
    assert [nibabel.load(f"images/{name}.nii.gz").shape for name in ("scan", "one")] == [(32, 48, 3), (32, 48, 1)]


def test_slices_count_from_one_and_include_both_ends():
    forms = {"3:5": [3, 4, 5], ":2": [1, 2], "8:": [8, 9], "1:9:4": [1, 5, 9], 4: [4], range(2, 4): [2, 3]}
    assert {form: list(chosen(form, 9)) for form in forms} == forms
    for wrong in ("5:3", [1, 2, 4], [3, 2], [], 1.5, slice(1, 3), "10:"):
        with pytest.raises(InputError):
            chosen(wrong, 9)
