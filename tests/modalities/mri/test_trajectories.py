"""Reading radial and spiral scans, in each unit and layout."""

import h5py
import numpy as np
import pytest
import scipy.io
from support.scans import SLICES, write_bart, write_siemens
from support.shots import SIDE, arms, brain, exact, measured, spokes, write_ismrmrd

import npn_demo as npn
from npn_demo.modalities.mri import KSpace, NeedsTrajectory, is_trajectory
from npn_demo.problems import inspect_file

K = spokes(20)
Y = measured(brain(), K)
PAIRS = np.stack([K.real, K.imag], axis=-1)
TRIPLES = np.stack([K.real, K.imag, 0 * K.real])
UNITS = {"cycles a pixel": 1, "cycles a field of view": SIDE, "radians": 2 * np.pi, "whatever its unit": 1 / 0.0013}


def read(file, **options):
    return npn.Source(measurement=file, **options).recording(npn.MRI())


def assert_same(scan, y=Y, k=K):
    np.testing.assert_allclose(scan.y, y, atol=1e-5)
    np.testing.assert_allclose(scan.trajectory, k, atol=1e-6)


@pytest.mark.parametrize(("unit", "factor"), UNITS.items())
def test_every_unit_gives_one_trajectory(unit, factor):
    scan = KSpace.from_arrays(Y, trajectory=factor * K)
    assert_same(scan)
    assert unit in " ".join(scan.notes)
    spiral = measured(brain(), arms(4))
    assert_same(KSpace.from_arrays(spiral, trajectory=factor * arms(4)), spiral, arms(4))


@pytest.mark.parametrize(
    ("y", "k"),
    [
        (Y, PAIRS),
        (Y, TRIPLES),
        (Y.T, K.T),
        (Y.T, K),
        (Y.transpose(1, 0, 2), PAIRS.T),
        (Y.reshape(3, -1), PAIRS.reshape(-1, 2)),
        (Y, K.ravel()),
        (np.stack([Y.real, Y.imag], axis=-1), K),
        (Y, np.dstack([PAIRS, np.abs(K)])),
        (Y, "golden"),
        (Y.T, "golden"),
    ],
)
def test_every_layout_gives_one_scan(y, k):
    assert_same(KSpace.from_arrays(y, trajectory=k))


@pytest.mark.parametrize(("coils", "k"), [(3, arms(3)), (8, spokes(8)), (2, spokes(64))])
def test_axes_of_one_length_are_told_apart(coils, k):
    y = measured(brain(coils), k)
    for order in ((0, 1, 2), (2, 1, 0), (1, 0, 2)):
        assert_same(KSpace.from_arrays(y.transpose(order), trajectory=np.stack([k.real.T, k.imag.T])), y, k)


@pytest.mark.slow
def test_every_kind_of_file_gives_one_scan(tmp_path):
    scipy.io.savemat(tmp_path / "a.mat", {"rawdata": Y.T, "k": K.T, "w": np.abs(K.T)})
    np.savez(tmp_path / "b.npz", signal=Y, where=2 * np.pi * PAIRS)
    with h5py.File(tmp_path / "c.h5", "w") as out:
        out.update({"kspace": Y, "kx": 700 * K.real, "ky": 700 * K.imag})
    write_ismrmrd(tmp_path / "d.h5", Y[None], SIDE * PAIRS)
    write_ismrmrd(tmp_path / "e.h5", Y[None], None, "goldenangle")
    for name in ("a.mat", "b.npz", "c.h5", "d.h5", "e.h5"):
        assert_same(read(tmp_path / name))
        assert not is_trajectory(tmp_path / name)
    np.save(tmp_path / "y.npy", Y)
    np.save(tmp_path / "k.npy", K)
    write_bart(tmp_path / "y.cfl", Y.T[None])
    write_bart(tmp_path / "k.cfl", SIDE * TRIPLES.transpose(0, 2, 1))
    write_siemens(tmp_path / "y.dat", ({"sKSpace.ucTrajectory": 2}, [(Y[:, n], None, {"Lin": n}) for n in range(20)]))
    for name, beside in (("y.npy", "k.npy"), ("y.cfl", "k.cfl"), ("y.dat", "k.npy")):
        assert is_trajectory(tmp_path / beside)
        assert not is_trajectory(tmp_path / name)
        assert_same(read(tmp_path / name, trajectory=tmp_path / beside))
        assert_same(read(tmp_path / name, trajectory="golden"))
        assert "--trajectory golden" in inspect_file(tmp_path / name).question
    assert read(tmp_path / "d.h5").placement.spacing == (2, 2, 5)
    with pytest.raises(npn.InputError, match="holds only a trajectory"):
        read(tmp_path / "k.cfl")


@pytest.mark.parametrize(
    ("order", "angle"),
    [("uniform", 180 / 21), ("uniform", 360 / 21), ("golden", 137.50776405), ("golden", 23.62814346)],
)
def test_the_data_decides_between_the_angles_of_an_order(order, angle):
    k = spokes(21, angle=angle)
    y = measured(brain(), k)
    assert_same(KSpace.from_arrays(y, trajectory=order), y, k)


@pytest.mark.slow
def test_a_stack_of_stars_is_slices(tmp_path):
    slices = np.stack([measured(brain(sample=name), K) for name in SLICES * 2]) / 3 + Y
    stack = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(slices, 0), axis=0, norm="ortho"), 0)
    places = np.stack(np.broadcast_arrays(SIDE * K.real, SIDE * K.imag, np.arange(-3, 3)[:, None, None]), axis=-1)
    np.savez(tmp_path / "a.npz", data=stack, traj=places)
    np.savez(tmp_path / "b.npz", data=stack.T, traj=K)
    np.savez(tmp_path / "c.npz", data=stack.swapaxes(0, 1).reshape(3, 120, -1), traj=places.reshape(120, -1, 3))
    np.savez(tmp_path / "d.npz", data=slices, traj=K)
    write_ismrmrd(tmp_path / "e.h5", stack, PAIRS)
    for name in ("a.npz", "b.npz", "c.npz", "d.npz", "e.h5"):
        scan = read(tmp_path / name, slice_number=2)
        assert scan.series == {"slice": 6}, name
        assert_same(scan, slices[1])


def test_each_frame_has_its_own_spokes(tmp_path):
    k = spokes(40).reshape(2, 20, -1)
    y = np.stack([measured(brain(), each) for each in k])
    np.savez(tmp_path / "a.npz", data=y, traj=k)
    assert_same(read(tmp_path / "a.npz", axes="frame,coil,spoke,sample").at(frame=1), y[1], k[1])


@pytest.mark.parametrize(
    ("trajectory", "message"),
    [
        (K[:-1], "does not match its data: it is 19×64, and the samples are 3×20×64"),
        (np.where(K[3, 5] == K, np.nan, K), "trajectory holds NaN"),
        (np.stack([K.real, K.imag, np.roll(K.real, 3, 0)]), "true 3-D"),
        (K + 1 + 1j, "does not reach the centre"),
        (0 * K, "does not"),
        ("spiral", "golden or uniform"),
        (K[np.random.default_rng(0).permutation(20)], "does not match its data: the shots disagree"),
    ],
)
def test_a_wrong_trajectory_gets_one_line(trajectory, message):
    y = exact(np.roll(brain(), 4, axis=-1), K)
    with pytest.raises(npn.InputError, match=message) as caught:
        npn.from_measurement(npn.Experiment(npn.MRI()), y, trajectory=trajectory)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize("k", [K, 0.5 * (2 * np.abs(arms(32))) ** 3 * np.exp(1j * np.angle(arms(32)))])
def test_shots_with_no_trajectory_ask_for_one(k):
    with pytest.raises(NeedsTrajectory):
        KSpace.from_arrays(measured(brain(), k))
