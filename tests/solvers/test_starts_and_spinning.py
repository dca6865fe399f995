import json
from pathlib import Path

import numpy as np
import pytest
import torch
from support.cases import default_method
from support.scans import scan

import npn_demo as npn
from npn_demo.problems import pack_sides
from npn_demo.solvers.denoisers import averaged, cycle_spinning

pytestmark = pytest.mark.usefixtures("one_symmetry")
EXPERIMENT = npn.Experiment(npn.MRI(), size=48, iterations=6)


def with_spin(experiment, spin):
    method = default_method(experiment)
    return experiment.replace(
        tuned=pack_sides(experiment.solver, *(side | {"spin": spin} for side in (method.baseline, method.npn)))
    )


@pytest.mark.parametrize("wraps", [True, False])
def test_spinning_undoes_each_move_and_makes_all_of_them(wraps):
    x, seen = torch.rand(2, 3, 9, 14), []
    prior = cycle_spinning(lambda image, strength: seen.append(image) or strength * image, 0, wraps)
    assert all(torch.equal(prior(x, torch.tensor(2.0)), 2 * x) for _ in range(40))
    assert len({image.numpy().tobytes() for image in seen}) > 30


def test_the_last_third_is_a_running_mean():
    found = [x.item() for x in averaged(map(torch.tensor, [9.0, 8.0, 7.0, 6.0, 2.0, 1.0]), 6)]
    assert found == pytest.approx([9, 8, 7, 6, 4, 3])


@pytest.mark.slow
def test_both_sides_get_the_same_seeded_spins_and_their_curves_stay_smooth(brain):
    experiment = with_spin(npn.Experiment(npn.MRI(), size=96), 1)
    result, alone = npn.reconstruct(experiment, brain), npn.reconstruct(experiment.replace(gamma=0), brain)
    assert alone.baseline.psnr == pytest.approx(result.baseline.psnr, abs=0.02)
    unspun = npn.reconstruct(with_spin(experiment, 0).replace(gamma=0), brain)
    assert result.baseline.psnr[-1] > unspun.baseline.psnr[-1] + 0.05
    assert min(np.diff(result.baseline.psnr).min(), np.diff(result.npn.psnr).min()) > -0.05


def test_a_warm_side_starts_from_gs_image_and_the_ciz_needs_a_shared_start(brain):
    problem = npn.simulate(EXPERIMENT, brain)
    off, own, both = (npn.solve(problem, warm_start=start) for start in ("off", "npn", "both"))
    assert own.baseline.psnr == pytest.approx(off.baseline.psnr, abs=0.01)
    assert own.npn.psnr == pytest.approx(both.npn.psnr, abs=0.01)
    network = off.references["network"]["psnr"]
    assert both.baseline.psnr[0] > network - 1 > off.baseline.psnr[0]
    assert both.npn.psnr[0] > network - 0.3
    assert off.predicted_ciz
    assert off.last.in_observed_ciz is not None
    assert both.last.in_observed_ciz is not None
    assert own.predicted_ciz == own.observed_ciz == []
    assert own.last.in_predicted_ciz is None
    assert "gets ahead" not in own.verdict


def test_at_zero_gamma_a_warm_start_is_all_that_is_left(brain):
    result = npn.reconstruct(EXPERIMENT.replace(gamma=0, warm_start="npn"), brain)
    control = npn.reconstruct(EXPERIMENT.replace(warm_start="both"), brain)
    assert result.npn.psnr == pytest.approx(control.baseline.psnr, abs=0.01)
    assert "warm start alone" in result.verdict


def test_a_solver_with_a_start_of_its_own_refuses_a_warm_one():
    with pytest.raises(npn.InputError, match="warm_start must be 'off'"):
        EXPERIMENT.replace(solver="dip", warm_start="both")


@pytest.mark.parametrize(
    ("given", "solver", "start"),
    [
        ({}, "pnp-admm", "npn"),
        ({"warm_start": "off"}, "pnp-admm", "off"),
        ({"gamma": 0}, "pnp-admm", "off"),
        ({"solver": "pnp-fista"}, "pnp-fista", "off"),
        ({"strength": 0.02}, "pnp-fista", "off"),
    ],
)
def test_a_real_scan_gets_the_best_pipeline_for_what_was_left_open(given, solver, start):
    experiment = npn.Experiment(npn.MRI("cartesian", 3), **{"iterations": 2, "gamma": "tuned"} | given)
    problem = npn.from_measurement(experiment, scan(2), undersample=True)
    result = npn.solve(problem)
    assert (result.method.solver, result.warm_start) == (solver, start)
    assert problem.experiment is experiment
    assert ("PnP-ADMM" in result.verdict) == (solver == "pnp-admm")
    assert ("from the network's image" in result.verdict) == (start == "npn")


@pytest.mark.slow
def test_a_saved_run_names_the_pipeline_that_it_used(command):
    np.save("scan.npy", scan(2))
    assert command("run", "--measurement", "scan.npy", "--undersample", "--iterations", 2, "--gamma", "tuned")[0] == 0
    saved = json.loads(Path("out/run.json").read_text())["experiment"]
    assert (saved["solver"], saved["warm_start"]) == ("pnp-admm", "npn")
