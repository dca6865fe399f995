"""A scanner's own file is believed: its grid, its slices' places, and what kind of scan it is."""

import contextlib

import ismrmrd
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.scans import SLICES, coil_maps, header, picture, scan, write_bart, write_ismrmrd, write_siemens
from twixtools.mdh_def import LineCounter, VB17_header

import npn_demo as npn
from npn_demo.modalities import calibrate, stored
from npn_demo.modalities.mri import arrange
from npn_demo.modalities.mri.ismrmrd import Header
from npn_demo.problems import inspect_file

VOLUME = np.stack([scan(2, (32, 32), name, tall=16) for name in SLICES])
K = VOLUME[1]
MILLIMETRES = ((128, 64, 3), (64, 64, 3))
XML = header((64, 32), (32, 32), millimetres=MILLIMETRES)
INTERLEAVED = (0, 2, 1)
PROTOCOL = {"sKSpace.lBaseResolution": 32, "sKSpace.lPhaseEncodingLines": 32, "sKSpace.ucTrajectory": "0x1"} | {
    f"sSliceArray.asSlice[0].{key}": value for key, value in (("dReadoutFOV", 64), ("dPhaseFOV", 64), ("dThickness", 3))
}


def read(file, **more):
    return npn.Source(measurement=file, **more).recording(npn.MRI())


def lines(k, flag=None, key="kspace_encode_step_1", **more):
    return [(k[..., n], flag, {key: n, **more}) for n in range(k.shape[-1])]


def interleaved_ismrmrd(file):
    turn = {"read_dir": (0, -1, 0), "phase_dir": (1, 0, 0), "slice_dir": (0, 0, 1)}
    parts = (lines(VOLUME[at], slice=n, position=(10, 20, 5 * at), **turn) for n, at in enumerate(INTERLEAVED))
    return write_ismrmrd(file, XML, [line for part in parts for line in part])


def interleaved_siemens(file):
    noise = (K[..., 0], "NOISEADJSCAN", {})
    fixed = {"Sag": 10, "Cor": 20, "CenterCol": 32, "CenterLin": 16}
    parts = (lines(VOLUME[at], key="Lin", Sli=n, Tra=5 * at, **fixed) for n, at in enumerate(INTERLEAVED))
    return write_siemens(file, ({}, [noise]), (PROTOCOL, [noise, *(line for part in parts for line in part)]))


@pytest.mark.parametrize("write", [interleaved_ismrmrd, interleaved_siemens])
def test_slices_count_in_their_order_in_space_and_share_one_affine(write, tmp_path):
    file = write(tmp_path / "scan")
    assert (inspect_file(file).task, inspect_file(file).slices) == ("mri", 3)
    for number, k in enumerate(VOLUME):
        recording = read(file, slice_number=number + 1)
        np.testing.assert_allclose(recording.y, k, atol=1e-6)
        assert recording.field_of_view == (32, 32)
        assert recording.placement.spacing == pytest.approx((2, 2, 5))
        for other in range(3):
            centre = np.array(recording.placement.affine) @ [16, 16, other, 1]
            np.testing.assert_allclose(centre, [-10, -20, 5 * other, 1], atol=1e-4)
    (kept := tmp_path / "input.npz").write_bytes(stored.to_npz(recording, "k-space"))
    assert read(kept).placement == recording.placement
    assert b"PRIVATE" not in kept.read_bytes()


def test_a_siemens_file_from_before_vd(tmp_path):
    heads = (bytes(VB17_header(SamplesInScan=64, UsedChannels=2, Counter=LineCounter(Lin=n))) for n in range(32))
    blocks = b"".join(head + coil.tobytes() for n, head in enumerate(heads) for coil in K[..., n])
    (file := tmp_path / "a.dat").write_bytes(b"\x20\0\0\0\1\0\0\0Config".ljust(32, b"\0") + blocks)
    assert np.array_equal(read(file).y, K)


def test_the_affine_turns_rows_and_columns_as_the_readouts_say(tmp_path):
    affine = np.array(read(interleaved_ismrmrd(tmp_path / "a.h5")).placement.affine)
    assert affine[:3, :3].tolist() == [[0, -2, 0], [2, 0, 0], [0, 0, 5]]


@pytest.mark.parametrize("units", [1e-20, 3e-7, 1, 5e13])
def test_the_unit_leads_back_to_the_files_own_values(units, tmp_path):
    np.save(file := tmp_path / "k.npy", K * units)
    made = calibrate(npn.Experiment(npn.MRI()), read(file))
    np.testing.assert_allclose(made.shown(made.linear)[0, 0].double() * made.unit / units, picture(K), atol=2e-3)


def test_millimetres_decide_the_crop_and_make_the_pixels_square(tmp_path):
    k = scan(2, (64, 64), tall=32)
    xml = header((128, 48), (128, 128), millimetres=((256, 128, 5), (128, 128, 5)))
    recording = read(write_ismrmrd(tmp_path / "a.h5", xml, lines(k[..., 8:56])))
    k[..., :8] = k[..., 56:] = 0
    found = arrange(recording)
    np.testing.assert_allclose(picture(found.kspace)[found.window], picture(k)[32:96], atol=1e-5)
    assert recording.placement.spacing == (2, 2, 5)


def test_a_calibration_scan_may_count_its_lines_from_zero(tmp_path):
    k, extra = scan(), "<parallelImaging><calibrationMode>separate</calibrationMode></parallelImaging>"
    readouts = lines(k)[::2] + lines(k[..., 16:32], ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
    maps = read(write_ismrmrd(tmp_path / "a.h5", header((64, 48), (64, 48), extra), readouts)).coil_maps
    assert abs((maps.conj() * coil_maps(4, (64, 48))).sum(0))[20:44, 15:33].min() > 0.98


def test_the_last_measurement_is_taken_under_its_own_header(tmp_path):
    file = write_ismrmrd(tmp_path / "a.h5", header((64, 32), (64, 32)), lines(VOLUME[0]), "dataset_2")
    write_ismrmrd(file, XML, lines(K), "dataset_10")
    last, first = read(file), read(file, array="dataset_2")
    assert np.array_equal(last.y, K)
    assert last.field_of_view == (32, 32)
    assert "dataset_2" in last.notes[0]
    assert np.array_equal(first.y, VOLUME[0])
    assert first.field_of_view == (64, 32)
    with pytest.raises(npn.InputError, match="no measurement 'other'"):
        read(file, array="other")


def test_repeats_that_disagree_are_images_of_their_own(tmp_path):
    recording = read(write_ismrmrd(tmp_path / "a.h5", XML, lines(K) + lines(0.8j * K)))
    assert (recording.series, recording.warnings) == ({"slice": 1, "repeat": 2}, ())
    assert np.array_equal(recording.y, K)
    np.testing.assert_allclose(recording.at(repeat=1).y, 0.8j * K)
    recording = read(write_ismrmrd(tmp_path / "b.h5", XML, lines(K) + lines(0.8j * K)[8:]))
    assert np.array_equal(recording.y, K)
    assert "repeat and disagree" in recording.warnings[0]


def test_averages_of_a_slice_of_mere_noise_are_still_averaged(tmp_path):
    noise = np.random.default_rng(0).normal(size=(2, *K.shape))
    parts = (lines(k, slice=n // 2, average=n % 2) for n, k in enumerate([*noise, K, K]))
    recording = read(write_ismrmrd(tmp_path / "a.h5", XML, [line for part in parts for line in part]), slice_number=1)
    np.testing.assert_allclose(recording.y, noise.mean(0), atol=1e-6)
    assert not recording.warnings


def test_bart_keeps_time_and_slices_apart(tmp_path):
    values = np.stack([VOLUME, 2 * VOLUME]).transpose(3, 4, 2, 0, 1).reshape(64, 32, 1, 2, *[1] * 6, 2, 1, 1, 3)
    recording = read(write_bart(tmp_path / "a.cfl", values), slice_number=3)
    assert recording.slices == 3
    assert np.array_equal(recording.y, VOLUME[2])
    assert "Took frame 1 of 2." in recording.notes


@pytest.mark.parametrize(
    ("extra", "cause"),
    [
        ("<trajectoryDescription><identifier>ConventionalEPI</identifier></trajectoryDescription>", "EPI"),
        (
            "<parallelImaging><multiband><multiband_factor>3</multiband_factor></multiband></parallelImaging>",
            "multiband",
        ),
    ],
)
def test_ismrmrd_that_is_cartesian_only_in_name(extra, cause, tmp_path):
    with pytest.raises(npn.InputError, match=f"{cause}.*define_task"):
        read(write_ismrmrd(tmp_path / "a.h5", header((64, 32), (32, 32), extra), lines(K)))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"sKSpace.ucTrajectory": 2}, "radial"),
        ({"sKSpace.ucTrajectory": "0x4"}, "spiral"),
        ({"sSliceAcceleration.lMultiBandFactor": 2}, "multiband"),
        ({}, "EPI"),
    ],
)
def test_siemens_scans_that_are_not_modelled(more, cause, tmp_path):
    zigzag = [(K[..., n], "REFLECT" if n % 2 else None, {"Lin": n}) for n in range(32)]
    with pytest.raises(npn.InputError, match=cause):
        read(write_siemens(tmp_path / "a.dat", (PROTOCOL | more, zigzag)))


def test_spokes_are_never_read_as_lines(tmp_path):
    places = np.exp(1.9416j * np.arange(25))[:, None] * np.arange(-64, 64) / 128
    pixels, x = np.arange(32) - 16, picture(K)[16:48]
    down, across = (np.exp(-2j * np.pi * part[..., None] * pixels) for part in (places.real, places.imag))
    spokes = ((down @ x) * across).sum(-1)
    np.savez(tmp_path / "a.npz", rawdata=spokes, k=places)
    np.save(tmp_path / "b.npy", spokes)
    assert read(tmp_path / "a.npz").axes == ("coil", "shot", "sample")
    with pytest.raises(npn.InputError, match=r"radial or spiral.*through the centre.*--trajectory golden"):
        read(tmp_path / "b.npy")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("fid", bytes(range(256)) * 8, "Bruker.*bruker_to_ismrmrd"),
        ("method", b"##TITLE=Parameter List, ParaVision 6\n", "Bruker"),
        ("raw.7", bytes(34) + b"GE_MED_NMR" + bytes(400), "GE raw.*ge_to_ismrmrd"),
        ("tilts.st", bytes(208) + b"MAP " + bytes(900), "MRC.*mrcfile"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_makers_files_are_named(name, content, cause, tmp_path):
    (file := tmp_path / name).write_bytes(content)
    for attempt in (read, inspect_file, npn.load_image):
        with pytest.raises(npn.InputError, match=cause):
            attempt(file)


def test_a_siemens_file_with_bytes_changed_or_cut_off_opens_or_is_refused(tmp_path):
    whole = write_siemens(tmp_path / "a.dat", (PROTOCOL, lines(K, key="Lin"))).read_bytes()
    rng, outcomes = np.random.default_rng(0), set()
    for number in range(150):
        content = np.frombuffer(whole, "u1").copy()
        places = np.r_[rng.integers(0, 32, number % 2), rng.integers(10_240, 10_800, 6)]
        content[places] = rng.choice([0, 255, *rng.integers(256, size=2)], len(places))
        (file := tmp_path / f"{number}.dat").write_bytes(
            content[: len(whole) if number % 5 else rng.integers(1, len(whole))]
        )
        try:
            outcomes.add(read(file).y.ndim)
        except npn.InputError:
            outcomes.add(None)
    assert outcomes == {3, None}


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.lists(
        st.sampled_from(["0", "-3", "nan", "1e999", "1e-300", "²", "", "<x>", "64", "9" * 30]), min_size=8, max_size=8
    )
)
def test_any_header_gives_a_crop_within_the_grid_or_is_refused(words):
    with contextlib.suppress(npn.InputError):
        encoding = Header(header(words[:2], words[2:4], millimetres=(words[4:6], words[6:]))).encoding()
        assert max(encoding.kept((64, 64)) or [0]) <= 64 <= min(encoding.squared((64, 64)))
