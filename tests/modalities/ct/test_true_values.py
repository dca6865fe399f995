"""A scan's sizes, axis, angles and values come out as they were, or the scan is refused."""

import h5py
import numpy as np
import pytest
import tifffile
from support.sinograms import DISCS, decibels, picture, views

import npn_demo as npn
from npn_demo.modalities import Sinograms, calibrate
from npn_demo.modalities.ct.counts import zingers

pytestmark = pytest.mark.usefixtures("rough_network")
CT = npn.Experiment(npn.CT(), gamma="tuned")
ANGLES, GOLDEN = np.arange(180.0), np.arange(24) * 111.2461 % 180
CAMERA, LENS = "detector/pixel_size_x", "detection_system/objective/magnification"
SAMPLE = "detection_system/objective/resolution"


def read(file, **more):
    return npn.Source(measurement=file, **more).recording(npn.CT())


def exchange(file, entries):
    with h5py.File(file, "w") as out:
        out.update({"exchange/data": views(ANGLES, 32)[:, None].repeat(2, 1), "exchange/theta": ANGLES})
        for name, entry in entries.items():
            out[name] = entry[0] if isinstance(entry, tuple) else entry
            if isinstance(entry, tuple):
                out[name].attrs["units"] = entry[1]
    return file


@pytest.mark.parametrize(
    ("entries", "microns"),
    [
        ({CAMERA: (50, "um"), LENS: 5}, (10, 10)),
        ({"detector/pixel_size": (0.05, "millimeter"), LENS: "5x"}, (10, 10)),
        ({CAMERA: (5e-6, "meter"), "detector/binning_x": 2, "detector/binning_y": 4}, (10, 20)),
        ({CAMERA: (3, "micrometre"), LENS: 5, SAMPLE: (10, "microns")}, (10, 10)),
        ({CAMERA: (25, "um"), LENS: 5, SAMPLE: (5, "um"), "detector/binning_x": 2}, (10, 10)),
        ({CAMERA: (25, "um"), LENS: 5, SAMPLE: (10, "um"), "detector/binning_x": 2}, (10, 10)),
        ({CAMERA: (50, "um"), LENS: 5, SAMPLE: 10}, (10, 10)),
        ({"pixel_size": (20, "um"), "DSO": (5, "cm"), "DSD": (100, "mm")}, (10, 10)),
        ({CAMERA: (50, "um"), LENS: "unknown"}, None),
        ({CAMERA: 50}, None),
    ],
)
def test_the_pixel_is_the_samples_and_not_the_cameras(entries, microns, tmp_path):
    scan = read(exchange(tmp_path / "a.h5", entries))
    placement = Sinograms(CT).share([scan]).placement if microns else scan.placement
    assert (placement and placement.spacing) == (microns and pytest.approx(np.array(microns)[[0, 0, 1]] / 1000))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("axes", "stated"),
    [(np.linspace(28, 35, 6), {}), (np.linspace(28, 35, 6), {"rotation_center": 31.5}), ([29, *[32] * 9], {})],
    ids=["tilted", "tilted, with one axis in the file", "a jump"],
)
def test_each_slice_has_its_own_axis(axes, stated, tmp_path):
    stack = np.stack([views(ANGLES, axis=axis, noise=0.05) for axis in axes])
    np.savez(file := tmp_path / "a.npz", sinogram=stack, angles=ANGLES, **stated)
    result = npn.restore(CT, file, slices="1:1")
    assert decibels(result.image, picture(64)) > 35
    assert not result.warnings


def test_a_faint_slice_takes_its_axis_from_the_drift_of_the_others():
    stack = np.stack([views(ANGLES, axis=28 + row, noise=0.05) for row in range(6)])
    first = Sinograms.from_arrays(stack, "slice,view,detector", angles=ANGLES)
    geometry = Sinograms(CT).share([first.at(slice=row) for row in (1, 3, 5)]).geometry
    assert (geometry.axis, geometry.drift) == pytest.approx((28, 1), abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("step", [1, 4])
@pytest.mark.usefixtures("few_iterations")
def test_negative_attenuation_is_kept(step, tmp_path):
    discs, angles = ((0, 0, 0.8, 0.6), (0.25, 0.25, 0.25, -0.9)), ANGLES[::step]
    np.savez(file := tmp_path / "a.npz", sinogram=views(angles, discs=discs, noise=0.05), angles=angles)
    result = npn.restore(npn.Experiment(npn.CT()), file)
    assert result.image[0, 21:27, 37:43].mean() == pytest.approx(-0.3, abs=0.01)
    assert not result.warnings


@pytest.mark.parametrize("angles", [ANGLES, ANGLES[::8], ANGLES[:70]], ids=["full", "sparse", "arc"])
@pytest.mark.parametrize("noise", [0, 1])
def test_streaks_and_noise_are_no_negative_object(angles, noise):
    y = views(angles, discs=(*DISCS, (0.5, -0.2, 0.05, 8)), noise=noise)
    assert calibrate(CT, Sinograms.from_arrays(y, angles=angles)).floor == 0


def test_a_ray_along_a_crack_is_no_zinger():
    image = np.pad(np.ones((40, 40)), 12)
    image[12:52, 30] = 0
    y = np.stack([image.sum(1), image.sum(0), image.sum(1)] * 3)[:5]
    y[4] = image.sum(1)
    assert not zingers(y, 0.01, 40).any()
    y[3, 25] = 10
    assert np.argwhere(zingers(y, 0.01, 40)).tolist() == [[3, 25]]


def folder_of(folder, names, angles, listed=None):
    for name, view in zip(names, views(angles, 32), strict=True):
        tifffile.imwrite(folder / f"{name}.tif", np.stack([view, view]).astype("f4"))
    if listed is not None:
        (folder / "angles.csv").write_text("\n".join(map(str, listed)))
    return folder


SIGNED, COUNTED = np.arange(-90, 90, 7.5), [f"p_{n}" for n in range(24)]


@pytest.mark.parametrize(
    ("names", "angles", "listed"),
    [
        ([f"rod_{angle:.4f}_{n:03}" for n, angle in enumerate(GOLDEN)], GOLDEN, GOLDEN),
        ([f"rod_{angle:.1f}" for angle in GOLDEN], GOLDEN, GOLDEN),
        ([f"rod_{angle:g}deg" for angle in SIGNED], SIGNED, None),
        ([f"tilt_{angle:g}" for angle in SIGNED], SIGNED, SIGNED[::-1]),
        ([f"rod-{n}" for n in range(24)], np.arange(24.0)[::-1], np.arange(24)[::-1]),
        (COUNTED, GOLDEN, ["file,angle", "flat_1.tif,0", *(f"p_{n}.tif,{GOLDEN[n]}" for n in range(24)[::-1])]),
        (COUNTED, GOLDEN, sorted(f"raw/p_{n}\t{GOLDEN[n]}" for n in range(24))),
    ],
    ids=["angle and count", "angle", "no list", "negative", "a count is no angle", "named", "named, as text sorts"],
)
def test_each_projection_in_a_folder_gets_its_own_angle(names, angles, listed, tmp_path):
    scan = read(folder_of(tmp_path, names, angles, listed))
    assert len(scan.y) == 24
    np.testing.assert_allclose(scan.y, views(scan.angles, 32), atol=1e-3)


@pytest.mark.parametrize(
    ("last", "cause"), [("p_99.tif", r"no angle for 'p_23\.tif'"), ("p_2.tif", "twice, in lines 3 and 24")]
)
def test_a_list_that_misnames_a_projection_is_refused(last, cause, tmp_path):
    listed = [*(f"p_{n}.tif,{GOLDEN[n]}" for n in range(23)), f"{last},5.5"]
    with pytest.raises(npn.InputError, match=cause):
        read(folder_of(tmp_path, COUNTED, GOLDEN, listed))


def test_the_description_counts_the_files_own_angles():
    angles = np.linspace(0, 180, 721)
    scan = Sinograms.from_arrays(views(angles, 32), angles=angles)
    assert calibrate(CT, scan).description == "721 angles over 180°"
    assert calibrate(CT, scan, undersample=True).description == "limited-angle, 60 of 721 angles"


def test_a_part_that_leaves_the_detector_is_no_reason_to_refuse():
    y = views(ANGLES[::2], discs=(*DISCS, (1.1, 0.3, 0.15, 3)), noise=0.03)
    assert calibrate(CT, Sinograms.from_arrays(y, angles=ANGLES[::2])).warnings
