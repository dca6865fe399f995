import pytest

import npn_demo as npn
from npn_demo.solve import Run
from npn_demo.studies.theory import theorems_on


def theory_of(image, **settings):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=4, **settings)
    run = Run(npn.simulate(experiment, image), experiment)
    iterates = [frame.npn.x for frame in run]
    theory = theorems_on(run.result, iterates)
    return {each.symbol: each.value for each in theory.quantities}, " ".join(theory.conclusions), run.result.problem


def test_theorem_2s_constants_come_from_the_settings_and_not_from_the_run(brain):
    values, words, problem = theory_of(brain, oracle=0.25, gamma=0.5)
    limit = 2 * 0.25**2 * problem.truth.square().sum().item()
    expected = {"K": 0.25**2, "K(1 + Δᴴ)‖x*‖²": limit, "C₁": 2 * (0.5 + limit), "C₂": 6}
    other = theory_of(brain, oracle=0.25, gamma=0.01, seed=3, noise=0.1)[0]
    for found in (values, other):
        assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert values["φ"] != other["φ"] and problem.g_error < limit and "from these constants, holds" in words


def test_the_bound_can_fail_and_a_trained_g_has_none(brain):
    assert "φ ends above" in theory_of(brain, oracle=0.001, noise=0.1)[1]
    values, words, _ = theory_of(brain)
    assert "K" not in values and "cannot be computed" in words
