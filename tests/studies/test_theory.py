import pytest

import npn_demo as npn
from npn_demo.solve import Run, resolve
from npn_demo.studies import theorems_on


def theory_of(image, **settings):
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=4, **settings)
    problem = npn.simulate(experiment, image)
    run = Run(problem, resolve(experiment, problem))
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
    assert values["φ"] != other["φ"]
    assert problem.g_error < limit
    assert "from these constants, holds" in words


def test_the_bound_can_fail_and_a_trained_g_has_none(brain):
    assert "φ ends above" in theory_of(brain, oracle=0.001, noise=0.1)[1]
    values, words, _ = theory_of(brain)
    assert "K" not in values
    assert "cannot be computed" in words


def test_the_oracle_has_the_error_that_was_set_and_the_theorems_are_measured(brain):
    problem = npn.simulate(npn.Experiment(npn.MRI(), size=32, oracle=0.25, iterations=8), brain)
    run = Run(problem, resolve(problem.experiment, problem))
    iterates = [frame.npn.x for frame in run]
    assert run.result.problem.g_relative_error == pytest.approx(0.25, rel=1e-3)
    assert "ground truth" in run.result.problem.notes[0]
    theory = theorems_on(run.result, iterates)
    values = {quantity.symbol: quantity.value for quantity in theory.quantities}
    gamma = run.result.npn.settings["gamma"]
    assert values["‖I − α(HᵀH + γSᵀS)‖²"] == pytest.approx((1 - gamma) ** 2, rel=1e-3)
    assert values["ρ"] > values["‖S‖²"] == 1
    assert "ρ < 1 fails" in theory.conclusions[1]
