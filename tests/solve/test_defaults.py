"""The model of the default settings."""

import numpy as np
import pytest
from support.cases import default_method, sample_for

import npn_demo as npn
from npn_demo.solve import Model
from npn_demo.solve.features import features_of
from npn_demo.solvers import SOLVERS


def default_sides(experiment):
    method = default_method(experiment.replace(oracle=0.0))  # the defaults do not depend on G, which takes the time
    return method.baseline, method.npn


def test_a_law_is_the_start_times_the_exponential_of_its_terms_within_the_bounds():
    model = Model({"pnp-fista npn gamma": {"1": -1, "noise": 2, "ct*noise": 0.5, "mri": 9}}, [])
    assert model.settings("pnp-fista", "npn", {"ct": 1, "noise": -1})["gamma"] == pytest.approx(
        0.3 * np.exp(-3.5), 0.01
    )
    assert model.settings("pnp-fista", "npn", {"mri": 1})["gamma"] == 10
    assert (
        model.settings("pnp-fista", "baseline", {"mri": 1})["strength"] == SOLVERS["pnp-fista"].knobs["strength"].start
    )


def test_a_given_strength_applies_to_both_sides():
    baseline, ours = default_sides(npn.Experiment(npn.MRI(), size=32, strength=0.07))
    assert baseline["strength"] == ours["strength"] == 0.07
    assert baseline["gamma"] == 0 < ours["gamma"]


def test_zero_gamma_makes_the_sides_one():
    baseline, ours = default_sides(npn.Experiment(npn.MRI(), size=32, gamma=0))
    assert baseline == ours


@pytest.mark.parametrize("solver", ["pnp-fista", "pnp-admm"])
@pytest.mark.parametrize("task", [npn.MRI(acceleration=3), npn.CT(angles=120), npn.Deblur(0.7)], ids=repr)
def test_the_prior_and_g_count_for_more_as_the_noise_rises(task, solver):
    quiet, usual, loud = (default_sides(npn.Experiment(task, solver=solver, size=64, noise=n)) for n in (0, 0.01, 0.1))
    for side in (0, 1):
        weights = [each[side]["strength"] ** 2 * each[side].get("penalty", 1) for each in (quiet, usual, loud)]
        assert weights == sorted(weights)
    assert quiet[1]["gamma"] < loud[1]["gamma"]


@pytest.mark.parametrize("noise", [0.01, 0.1])
@pytest.mark.parametrize("task", [npn.Inpainting("box", 0.99), npn.Inpainting("random", 0.9), npn.MRI(acceleration=2)])
def test_where_little_is_missing_npn_removes_as_much_noise_as_the_baseline(task, noise):
    """At ADMM's fixed point the denoiser meets the noise over ρ, so σρ is how much noise a side can remove.

    NPN's best σρ can be well above the baseline's, since G(y) restores what a strong prior would smooth away.
    """
    sides = default_sides(npn.Experiment(task, solver="pnp-admm", size=32, noise=noise))
    baseline, ours = (side["strength"] * side["penalty"] for side in sides)
    assert 0.7 < ours / baseline < 2


def features(task, **settings):
    experiment = npn.Experiment(task, size=64, oracle=0.0, **settings)
    return features_of(npn.simulate(experiment, sample_for(experiment)))


def test_the_features_tell_one_large_hole_from_many_small_ones():
    box, scattered = features(npn.Inpainting("box", 0.75)), features(npn.Inpainting("random", 0.75))
    assert box["missing"] == scattered["missing"] == -0.5
    assert box["lost"] > scattered["lost"] + 1


def test_the_features_tell_how_much_a_small_s_leaves_to_the_prior():
    shares = [features(npn.MRI(), s_design=design)["uncovered"] for design in ("complement", "adjacent", "disjoint")]
    assert 0 == shares[0] < shares[1] < 0.9 < shares[2]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "settings"),
    [
        (npn.CT(angles=100), {"noise": 0.03}),
        (npn.MRI(acceleration=2.5), {"noise": 0.08, "solver": "pnp-admm"}),
        (npn.Deblur(0.7), {"noise": 0}),
        (npn.Deblur(0.7), {"noise": 0, "solver": "pnp-admm"}),
        (npn.Inpainting("box", 0.99), {"noise": 0.09, "solver": "pnp-admm"}),
        (npn.SinglePixel(), {}),
    ],
    ids=repr,
)
def test_far_from_the_usual_settings_npn_is_level_with_its_baseline_and_with_the_network(task, settings):
    experiment = npn.Experiment(task, **settings)
    result = npn.reconstruct(experiment, sample_for(experiment).mean(0, keepdim=True))
    best = max(*result.baseline.psnr, result.references["network"]["psnr"])
    assert result.npn.psnr[-1] > min(best, 50) - 0.3
