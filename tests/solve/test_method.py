"""`resolve`, and the runner of batches."""

from dataclasses import replace

import pytest
import torch

import npn_demo as npn
from npn_demo.solve import BatchItem, choice, choose, finish, initial_method, resolve, results, run_batch
from npn_demo.solve.record import Record, Rival
from npn_demo.studies.scores import best_without_g

EXPERIMENT = npn.Experiment(npn.MRI(), size=32, iterations=4)
TUNED = "red-fista/strength:0.1,sigma:0.04/strength:0.05,sigma:0.04,gamma:0.4"


@pytest.fixture(scope="module")
def problem(brain):
    return npn.simulate(EXPERIMENT, brain)


@pytest.mark.parametrize(
    ("given", "origin", "solver", "origins"),
    [
        ({}, "simulation", "pnp-fista", ("defaults", "defaults", "defaults")),
        ({}, "k-space", "pnp-admm", ("pipeline", "validation", "validation")),
        ({"gamma": "tuned"}, "k-space", "pnp-admm", ("pipeline", "defaults", "defaults")),
        ({"strength": 0.02}, "k-space", "pnp-fista", ("user", "user", "validation")),
        ({"solver": "dip", "gamma": 0.5}, "simulation", "dip", ("user", "defaults", "user")),
        ({"tuned": TUNED}, "k-space", "red-fista", ("user", "tuning", "tuning")),
    ],
)
def test_a_method_says_where_its_parts_came_from(given, origin, solver, origins, problem):
    method = initial_method(EXPERIMENT.replace(**given), replace(problem, origin=origin))
    assert (method.solver, method.origins) == (solver, origins)


def test_gamma_is_chosen_once_and_the_run_uses_that_choice(problem):
    experiment = EXPERIMENT.replace(gamma="auto")
    pauses = len(list(choose(initial_method(experiment, problem), problem)))
    method = resolve(experiment, problem)
    assert pauses > 4
    assert list(choose(initial_method(experiment, problem), problem)) == []
    assert finish(choose(method, problem)) is method
    assert npn.solve(problem, gamma="auto").method == method


def test_when_npn_is_tuned_on_the_measurement_so_is_each_rival(problem, monkeypatch):
    """The default strengths are made 20 times too large, and the search undoes that."""

    def a_twentieth(search):
        yield
        return 0.05, 1.0

    monkeypatch.setattr(choice._Search, "baseline", a_twentieth)
    monkeypatch.setattr(results, "offered", lambda family: ["pnp-admm"])
    monkeypatch.setattr(Record, "network_alone", Rival("the network", 0.0))
    expected = max(npn.solve(problem, solver="pnp-admm", gamma=0, iterations=None).baseline.psnr)
    experiment = EXPERIMENT.replace(solver="sparse-fista", gamma="auto", iterations=1)
    too_strong = replace(problem, experiment=experiment, prior_factor=20)
    assert npn.solve(too_strong).rival.psnr == pytest.approx(expected, abs=0.03)
    assert best_without_g(experiment, [too_strong])[1] == pytest.approx([expected], abs=0.03)
    assert best_without_g(experiment.replace(gamma=1.0), [too_strong])[1] < expected - 1


def test_limits_apply_to_the_solver_that_tuned_values_name():
    with pytest.raises(npn.InputError, match="warm_start must be 'off'"):
        EXPERIMENT.replace(tuned="dip/strength:0.3/strength:0.3,gamma:1", warm_start="both")


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["pnp-fista", "unrolled"])
def test_a_batch_of_mixed_shapes_and_noise_gives_the_separate_runs_in_order(solver, problem, brain):
    others = [npn.simulate(EXPERIMENT.replace(**change), brain) for change in ({"size": 40}, {"noise": 0.08})]
    alone = [npn.solve(each, solver=solver) for each in (problem, *others)]
    items = [BatchItem(result.problem, result.method.npn) for result in alone]
    for outcome, result in zip(finish(run_batch(alone[0].method, items, ["psnr", "ssim"])), alone, strict=True):
        assert outcome.curves[0].tolist() == pytest.approx(result.npn.psnr, abs=0.02)
        assert outcome.curves[1].tolist() == pytest.approx(result.npn.ssim, abs=0.002)


def test_each_item_stops_by_its_own_rule(problem):
    method = resolve(EXPERIMENT, problem)
    early = BatchItem(problem, method.npn, lambda iteration, x: x if iteration == 2 else None)
    stopped, whole = finish(run_batch(method, [early, replace(early, stop=None)], ["psnr"]))
    assert (stopped.iterations, whole.iterations) == (2, 4)
    torch.testing.assert_close(stopped.curves, whole.curves[:, :2], atol=0.01, rtol=0)
    assert len(list(run_batch(method, [early]))) == 1
