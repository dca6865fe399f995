"""Calibrating and solving radial and spiral scans."""

import json

import numpy as np
import pytest
from support.scans import SLICES
from support.shots import SIDE, arms, brain, exact, measured, quality, spokes, write_ismrmrd

import npn_demo as npn
from npn_demo.modalities import KSpace, calibrate
from npn_demo.modalities.mri.off_grid.geometry import geometry_of
from npn_demo.solve import finish, planting

IMAGES, K = brain(), spokes(14)
Y = measured(IMAGES, K)
QUICK = npn.Experiment(npn.MRI(acceleration=4), iterations=2, gamma=0.01)


def calibrated(y, k, undersample=False, **known):
    return calibrate(QUICK, KSpace.from_arrays(y, trajectory=k, **known), undersample)


def test_delays_and_eddy_currents_are_found_and_an_exact_trajectory_is_left_alone():
    delays = np.array([[0.9, 0.2], [0.2, -0.4], [0.2, -0.1]])
    step = K[:, 1:2] - K[:, :1]
    down, across, phase = np.tensordot(delays, np.stack([step.real, step.imag]) / abs(step), 1)
    turns, true_places = np.exp(-1j * phase), K + abs(step) * (down + 1j * across)
    np.testing.assert_allclose(geometry_of(measured(IMAGES, true_places) / turns, K).delays, delays, atol=0.05)
    assert not geometry_of(Y, K).delays.any()


@pytest.mark.parametrize("k", [K, K[:, ::2], arms(4)], ids=["oversampled", "plain", "arms"])
def test_the_matrix_and_the_noise_are_found(k):
    made = calibrated(measured(IMAGES, k, noise=0.1), k)
    # Spokes show their field of view. Too few arms do not, and get the next usual size that holds the object.
    assert made.shown(made.linear).shape[-1] == (48 if len(k) == 4 else SIDE)
    assert made.noise * made.H.scale * made.picture.level * made.unit == pytest.approx(0.1, rel=0.3)


@pytest.mark.slow
def test_signal_from_outside_the_field_of_view_does_not_streak_it():
    wide = np.pad(IMAGES, ((0, 0), (16, 16), (16, 16)))
    wide[:, 28:33, 54:59] = 2
    k, scores = spokes(24), []
    for y in (measured(wide, k, SIDE), measured(IMAGES, k)):
        problem = npn.from_measurement(QUICK, y, trajectory=SIDE * k)
        scores.append(quality(problem.unit * problem.shown(problem.network), IMAGES))
        assert ("outside the field of view" in " ".join(problem.notes)) == (len(scores) == 1)
    assert scores[0] > scores[1] - 3 > 24


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_the_discarded_shots_reach_only_the_reference():
    y = measured(IMAGES, k := spokes(56))
    first = calibrated(y, k, undersample=True)
    other = calibrated(np.concatenate([y[:, :14], 1.3j * y[:, 14:]], axis=1), k, undersample=True)
    np.testing.assert_allclose(first.H.places, K, atol=1e-9)
    assert first.y.equal(other.y)
    assert first.H.maps.equal(other.H.maps)
    assert quality(first.unit * first.full_image, IMAGES) > 27
    with pytest.raises(npn.InputError, match="cannot be its own reference"):
        calibrated(Y[:, :8], K[:8], undersample=True)


def test_a_mask_names_the_shots_and_given_maps_are_used():
    made = calibrated(Y, K, mask=np.arange(14) < 9, coil_maps=IMAGES / np.linalg.norm(IMAGES + 1e-9, axis=0))
    assert made.y.shape == (1, 6, 9, 64)
    assert not any("Estimated the coil maps" in note for note in made.notes)


@pytest.mark.slow
@pytest.mark.usefixtures("few_iterations", "rough_network")
def test_a_scan_is_solved_with_no_setting_and_can_be_doubted_and_planted():
    result = npn.solve(npn.from_measurement(npn.Experiment(npn.MRI(), iterations=4), Y, trajectory=K))
    unit = result.problem.unit
    assert result.choice is not None
    assert quality(unit * result.npn.image, IMAGES) > quality(unit * result.linear, IMAGES) + 2
    assert not result.warnings
    assert result.doubt.shape == (1, SIDE, SIDE)
    ((_, kept),) = finish(planting.steps(result, [planting.Detail(kind="spot", points=((0.5, 0.5),))])).kept
    assert 0.7 < kept < 1.2


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_a_run_is_exported_replayed_and_evaluated(tmp_path, command):
    np.save("y.npy", measured(IMAGES, spokes(56)))
    flags = "--undersample --acceleration 4 --iterations 2 --gamma 0.01 --out first"
    assert command(*f"run --measurement y.npy --trajectory golden {flags}".split())[0] == 0
    assert command("run", "--from", "first/run.json", "--out", "again")[0] == 0
    first, again = (json.loads((tmp_path / name / "run.json").read_text())["summary"] for name in ("first", "again"))
    assert again["npn"]["psnr"] == pytest.approx(first["npn"]["psnr"], abs=0.01)
    assert first["npn"]["psnr"] > 25
    table = npn.evaluate(QUICK, [tmp_path / "y.npy"], undersample=True, trajectory="golden")
    assert table.npn.item() == pytest.approx(first["npn"]["psnr"], abs=0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_a_stack_of_stars_is_restored_as_a_volume(tmp_path):
    images = np.stack([brain(sample=name) for name in SLICES])
    stack = np.fft.fftshift(np.fft.fft(np.fft.ifftshift(exact(images, K), 0), axis=0, norm="ortho"), 0)
    file = write_ismrmrd(tmp_path / "stars.h5", 1e-4 * stack, np.stack([K.real, K.imag], axis=-1))
    volume = npn.restore(QUICK, file).image
    assert volume.shape == (3, SIDE, SIDE)
    assert min(quality(1e4 * each, own) for each, own in zip(volume, images, strict=True)) > 23


@pytest.mark.slow
@pytest.mark.parametrize(("mask", "coils"), [("spokes", 1), ("arms", 2)])
def test_a_simulation_gains_on_gridding(mask, coils):
    experiment = npn.Experiment(npn.MRI(mask, 4, coils), size=48, iterations=12)
    result = npn.reconstruct(experiment, npn.load_sample("brain-axial"))
    assert result.npn.psnr[-1] > quality(result.linear, result.truth.numpy()) + 2


@pytest.mark.slow
def test_the_network_keeps_up_with_admm_on_spiral_arms():
    """Arms leave gaps beside the centre of k-space, which a few conjugate gradients do not fill."""
    experiment = npn.Experiment(npn.MRI("arms", 5.4), solver="pnp-admm", size=64)
    result = npn.reconstruct(experiment, npn.load_sample("brain-axial"))
    assert result.references["network"]["psnr"] > max(result.baseline.psnr) - 1
