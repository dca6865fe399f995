"""DICOM and NIfTI images keep their values, their order in space and their geometry."""

import json

import nibabel
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter
from scipy.spatial.transform import Rotation
from support.dicom import fields, write_dicom

import npn_demo as npn
from npn_demo.core import InputError

pytestmark = pytest.mark.usefixtures("one_symmetry")
DEBLUR = npn.Experiment(npn.Deblur(sigma=1), gamma="tuned", iterations=2)
WORDS = ("--task", "deblur", "--sigma", 1, "--gamma", "tuned", "--iterations", 2)
ACROSS, DOWN, NORMAL = Rotation.from_euler("xz", [25, 15], degrees=True).as_matrix().T
CORNER = np.array([-20.0, 11, 40])
PLANE = {"PixelSpacing": [0.5, 0.8], "ImageOrientationPatient": [*ACROSS.round(6), *DOWN.round(6)]}


def marked(level, row=6, column=15):
    """A plane of 20×24 at `level`, with a blurred spot."""
    spot = np.zeros((20, 24))
    spot[row, column] = 1
    return level + 6000 * gaussian_filter(spot, 1.2)


def place_of_spot(volume):
    values = volume.get_fdata()
    return nibabel.affines.apply_affine(volume.affine, np.argwhere(values > values.max() - 250).mean(0)[:3])


def series(folder, heights, uid="1.2.3", step=NORMAL, **known):
    """A file for each height, whose level is 100 times that. Names and numbers follow the list, and not space."""
    folder.mkdir(exist_ok=True, parents=True)
    for number, height in enumerate(heights):
        position = {"ImagePositionPatient": [*(CORNER + height * step).round(3)], "InstanceNumber": number}
        name = folder / f"IM{len([*folder.iterdir()])}"
        write_dicom(
            name, marked(100 * height + known.get("EchoTime", 0)), SeriesInstanceUID=uid, **PLANE | position | known
        )
    return folder


@pytest.mark.slow
def test_a_series_in_a_folder_is_one_volume_in_its_order_in_space_under_a_tilted_gantry(command, tmp_path):
    step = NORMAL + 0.2 * DOWN
    series(tmp_path / "head", [4, 0, 6, 2], step=step, Modality="CT", RescaleSlope=1, RescaleIntercept=-1024)
    status, _, said = command("restore", "head", *WORDS, "--crop", "0.25,0.1,1,1")
    assert status == 0, said
    volume = nibabel.load("head-restored.nii.gz")
    np.testing.assert_allclose(volume.get_fdata()[0, 0], [-1024, -824, -624, -424], atol=25)
    spot = [-1, -1, 1] * (CORNER + 6 * step + 6 * 0.5 * DOWN + 15 * 0.8 * ACROSS)
    values = volume.get_fdata()[..., 3]
    found = volume.affine @ [*np.unravel_index(values.argmax(), values.shape), 3, 1]
    np.testing.assert_allclose(found[:3], spot, atol=0.01)
    assert (volume.header["sform_code"], volume.header["qform_code"]) == (1, 0)  # a qform cannot hold the tilt


@pytest.mark.slow
def test_the_frames_of_an_enhanced_file_are_sorted_by_place_and_echo(tmp_path):
    listed = [(3, 20), (0, 20), (3, 10), (0, 10)]
    each = [
        fields(
            PlanePositionSequence=[fields(ImagePositionPatient=[*(CORNER + height * NORMAL).round(3)])],
            MREchoSequence=[fields(EffectiveEchoTime=echo)],
        )
        for height, echo in listed
    ]
    shared = fields(
        PixelMeasuresSequence=[fields(PixelSpacing=[0.5, 0.8], SliceThickness=2)],
        PlaneOrientationSequence=[fields(ImageOrientationPatient=PLANE["ImageOrientationPatient"])],
    )
    frames = np.stack([marked(100 * height + 50 * echo) for height, echo in listed])
    groups = {"PerFrameFunctionalGroupsSequence": each, "SharedFunctionalGroupsSequence": [shared]}
    result = npn.restore(DEBLUR, write_dicom(tmp_path / "a.dcm", frames, **groups))
    assert result.axes == ("echo", "slice", "row", "column")
    np.testing.assert_allclose(result.image[..., -1, 0], [[500, 800], [1000, 1300]], atol=25)
    assert result.spacing == pytest.approx((3, 0.5, 0.8), rel=1e-3)
    np.testing.assert_allclose(result.affine @ [0, 0, 1, 1], [*[-1, -1, 1] * (CORNER + 3 * NORMAL), 1], atol=0.01)


@pytest.mark.slow
def test_a_missing_slice_leaves_each_slice_its_place_and_the_volume_none(tmp_path):
    result = npn.restore(DEBLUR, series(tmp_path / "a", [0, 2, 6]))
    assert (result.affine, result.spacing[0]) == (None, pytest.approx(2, rel=1e-3))
    assert any("evenly spaced" in text for text in result.warnings)
    np.testing.assert_allclose(result.affines[:, 2, 3], CORNER[2] + NORMAL[2] * np.array([0, 2, 6]), atol=0.01)


def test_a_series_that_lacks_one_echo_of_a_slice_is_refused(tmp_path):
    series(series(tmp_path / "a", [0, 2], EchoTime=5), [0], EchoTime=9)
    with pytest.raises(InputError, match="missing or a repeated file"):
        npn.restore(DEBLUR, tmp_path / "a")


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_each_series_of_a_study_gets_an_output_and_no_name_of_a_patient_is_shown(command, tmp_path):
    series(series(tmp_path / "study", [0, 2], PatientID="Anna"), [1, 5, 3], "1.2.4", PatientID="Anna")
    series(tmp_path / "study/later/t2", [0, 2], "1.2.5")
    status, *said = command("restore", "study", *WORDS, "--out", "out")
    found = {file.relative_to(tmp_path).as_posix(): nibabel.load(file).shape[2] for file in tmp_path.rglob("*.nii.gz")}
    assert (status, found) == (0, {"out/IM0.nii.gz": 2, "out/IM2.nii.gz": 3, "out/later/t2.nii.gz": 2})
    assert "Anna" not in "".join([*said, (tmp_path / "out/IM0.nii.gz.json").read_text("utf-8")])
    with pytest.raises(InputError, match="2 DICOM series"):
        npn.restore(DEBLUR, "study")
    assert "add --task" in command("restore", "study/later/t2")[2]


@pytest.mark.slow
def test_a_dicom_with_no_directions_is_not_labelled_scanner_and_its_png_spans_its_values(command, tmp_path):
    write_dicom(tmp_path / "a.dcm", np.stack([marked(300), marked(900)]), "MONOCHROME1", PixelSpacing=[0.5, 0.8])
    assert [command("restore", "a.dcm", *WORDS, *out)[0] for out in ((), ("--out", "a.png"))] == [0, 0]
    volume = nibabel.load("a-restored.nii.gz")
    assert volume.header.get_zooms()[:2] == pytest.approx((0.8, 0.5))
    assert volume.header.get_value_label("sform_code") == "aligned"
    black, white = json.loads((tmp_path / "a.png.json").read_text("utf-8"))["png_black_and_white"]["image"]
    levels = np.asarray(Image.open("a-002.png")) / 65535
    assert levels[6, 15] == levels.min()  # the highest value is the darkest, as on the screen
    np.testing.assert_allclose(black + (white - black) * levels, volume.get_fdata()[:, ::-1, 1].T, atol=0.1)


@pytest.mark.parametrize(("code", "sizes"), [("mni", (1, -1.5, 4)), ("scanner", (4, 1, 1)), ("unknown", (-1, 1, 2))])
@pytest.mark.slow
def test_a_nifti_comes_back_on_its_own_grid_with_its_code_and_its_time(code, sizes, command):
    planes = np.array([[marked(900 * slice_ + 2000 * time) for slice_ in range(2)] for time in range(2)])
    values = planes.transpose((1, 2, 3, 0) if sizes[0] == 4 else (2, 3, 1, 0))
    affine = nibabel.affines.from_matvec(np.column_stack([DOWN, ACROSS, NORMAL]) * sizes, CORNER)
    given = nibabel.Nifti1Image(values.astype("f4"), None)
    given.set_qform(affine, "unknown")
    given.set_sform(affine, code)
    given.header["pixdim"][4] = 1500
    given.header.set_xyzt_units("mm", "msec")
    given.to_filename("a.nii.gz")
    assert command("restore", "a.nii.gz", *WORDS)[0] == 0
    volume = nibabel.load("a-restored.nii.gz")
    np.testing.assert_allclose(volume.affine, nibabel.load("a.nii.gz").affine, atol=1e-4)
    assert (volume.header.get_value_label("sform_code"), volume.header.get_zooms()[3]) == (code, 1.5)
    assert volume.get_fdata().argmax() == values.argmax()
    assert np.median(np.abs(volume.get_fdata() - values)) < 20
    assert (npn.restore(DEBLUR, "a.nii.gz", slices=1).affine is None) == (code == "unknown")


@pytest.mark.slow
def test_an_enlarged_crop_of_chosen_slices_stays_in_its_place(command):
    affine = nibabel.affines.from_matvec(np.column_stack([DOWN, ACROSS, NORMAL]) * [1, 1.5, 3], CORNER)
    nibabel.Nifti1Image(np.stack([marked(500 * n) for n in range(4)], -1).astype("f4"), affine).to_filename("a.nii")
    words = ("--task", "super-resolution", "--factor", 2, "--kernel", "bicubic", "--gamma", "tuned", "--iterations", 2)
    assert command("restore", "a.nii", *words, "--crop", "0.1,0.1,0.95,0.95", "--slices", "2:4:2")[0] == 0
    volume = nibabel.load("a-restored.nii")
    assert volume.header.get_zooms() == pytest.approx((0.5, 0.75, 6))
    np.testing.assert_allclose(place_of_spot(volume), (affine @ [6, 15, 3, 1])[:3], atol=0.2)


def test_a_slice_of_air_keeps_its_value_and_raises_no_warning(tmp_path):
    planes = [np.full((20, 24), -1000.0), marked(-1000), np.full((20, 24), -1024.0)]
    nibabel.Nifti1Image(np.stack(planes, -1).astype("f4"), np.eye(4)).to_filename(file := tmp_path / "a.nii")
    result = npn.restore(DEBLUR, file)
    np.testing.assert_allclose(result.image[[0, 2]].flatten(1), np.tile([[-1000], [-1024]], 480), atol=0.01)
    assert not any("blank" in text for text in result.warnings)
