"""The search behind `evaluate --tune`."""

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.solve import resolve
from npn_demo.solvers import Knob
from npn_demo.studies import search, tune, tuning_score


def test_the_search_climbs_to_a_known_peak():
    found = search(
        lambda k: -(np.log(k["a"] / 0.3) ** 2) - np.log(k["b"] / 0.002) ** 2,
        {"a": 0.01, "b": 0.05},
        dict.fromkeys("ab", Knob(1, 1e-4, 10)),
    )
    assert found == pytest.approx({"a": 0.3, "b": 0.002}, rel=0.25)


def test_half_of_a_fall_from_the_peak_counts_against_a_setting():
    assert tuning_score(np.array([30.0, 30.0]), np.array([30.0, 32.0])).tolist() == [30, 29]


def test_tuning_keeps_what_the_user_gave(brain):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=3, strength=0.3, gamma=0.2, denoiser=lambda x, sigma: x)
    problem = npn.simulate(experiment, brain)
    tuned = tune(experiment, [problem])
    assert (tuned.baseline["strength"], tuned.npn["strength"], tuned.gamma, tuned.npn["spin"]) == (0.3, 0.3, 0.2, 0)
    assert tuned.solver == resolve(experiment, problem).solver
