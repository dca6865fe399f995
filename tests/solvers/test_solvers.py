import functools
from dataclasses import replace

import deepinv
import pytest
import torch
from support.cases import EVERY_PAIR, dense, grey_problem, sample_for
from support.covering import EACH_MASK_AND_DESIGN

import npn_demo as npn
from npn_demo.problems import pose, simulated
from npn_demo.solvers import SOLVERS, DataTerm, Setup
from npn_demo.solvers.base import momenta
from npn_demo.solvers.denoisers import shrink_wavelets

pytestmark = pytest.mark.usefixtures("rough_network")
grey_and_shared = functools.lru_cache(maxsize=1)(grey_problem)


def each_solver_in_each_family():
    """Where a family has several tasks, they take turns."""
    by_solver = {}
    for case in EVERY_PAIR:
        by_solver.setdefault((case.values[0].task.family, case.values[0].solver), []).append(case)
    chosen = [cases[turn % len(cases)] for turn, cases in enumerate(by_solver.values())]
    return sorted(chosen, key=EVERY_PAIR.index)


def each_solver_in_two_families():
    """The families take turns."""
    by_solver = {}
    for case in each_solver_in_each_family():
        by_solver.setdefault(case.values[0].solver, []).append(case)
    chosen = [cases[(turn + step) % len(cases)] for turn, cases in enumerate(by_solver.values()) for step in (0, 1)]
    return [case for case in EVERY_PAIR if case in chosen]


def knobs(items=1, **values):
    return {name: torch.full((items, 1, 1, 1), float(value)) for name, value in values.items()}


@functools.lru_cache(maxsize=2)
def honest_and_deceived(experiment):
    """The problem, and the same with its truth swapped as soon as y exists, before S is designed and G is asked."""
    measurement = simulated(experiment, sample_for(experiment))
    swapped = replace(measurement, truth=torch.rand_like(measurement.truth))
    return pose(experiment, measurement, {}), pose(experiment, swapped, {})


@pytest.mark.parametrize("settings", [{"gamma": "auto"}, {"warm_start": "both"}, {"oracle": 0.5}])
def test_swapping_the_truth_shows_a_leak_into_g_and_only_the_oracle_has_one(settings):
    problems = honest_and_deceived(npn.Experiment(npn.MRI(), size=32, iterations=3, **settings))
    assert torch.equal(*(npn.solve(problem).npn.image for problem in problems)) == ("oracle" not in settings)


@pytest.mark.slow
@pytest.mark.parametrize("experiment", EACH_MASK_AND_DESIGN + each_solver_in_each_family())
def test_every_run_is_finite_repeatable_blind_to_the_truth_and_the_baseline_at_zero_gamma(experiment, request):
    if experiment.solver == "dip":  # Adam's first steps follow the gradients' signs, and so magnify any rounding
        request.getfixturevalue("float32")
    problems, settings = honest_and_deceived(experiment.solved_by()), {"solver": experiment.solver, "iterations": 3}
    result, deceived = (npn.solve(problem, **settings) for problem in problems)
    assert result.npn.image.isfinite().all()
    assert not torch.equal(result.npn.image, result.baseline.image)
    assert result.npn.image.shape == result.truth.shape
    assert torch.equal(deceived.npn.image, result.npn.image)
    assert torch.equal(deceived.baseline.image, result.baseline.image)

    off = npn.solve(problems[0], gamma=0, **settings)
    assert torch.equal(off.npn.image, off.baseline.image)
    assert off.npn.psnr == off.baseline.psnr
    torch.testing.assert_close(off.baseline.image, result.baseline.image, atol=5e-3, rtol=0)


@pytest.mark.slow
@pytest.mark.parametrize("experiment", each_solver_in_two_families())
def test_a_whole_default_run_stays_finite_at_the_smallest_size(experiment):
    problem = grey_and_shared(experiment.solved_by())
    result = npn.solve(problem, solver=experiment.solver, iterations=40 if experiment.solver == "dip" else None)
    assert min(result.npn.psnr[-1], result.baseline.psnr[-1]) > 10


def test_another_seed_gives_another_result(brain):
    first, second = (npn.simulate(npn.Experiment(npn.MRI("random"), size=32, seed=seed), brain) for seed in (0, 1))
    assert not torch.equal(first.H.mask, second.H.mask)


def test_fista_agrees_with_deepinverse(brain):
    """DeepInverse extrapolates by (k + a − 1)/(k + a), so each of its steps is given the `a` of the paper's weight."""
    problem = npn.simulate(npn.Experiment(npn.MRI(), size=32), brain)
    data = DataTerm(problem.H, problem.S, problem.y, problem.s_estimate, [0.5])
    ours = list(SOLVERS["pnp-fista"].run(data, Setup(25, knobs(strength=0.01), shrink_wavelets)))
    stacked = deepinv.physics.LinearPhysics(
        A=lambda x: torch.cat([problem.H.A(x), 0.5**0.5 * problem.S.A(x)], dim=1),
        A_adjoint=lambda b: problem.H.A_adjoint(b[:, :2]) + 0.5**0.5 * problem.S.A_adjoint(b[:, 2:]),
    )
    b = torch.cat([problem.y, 0.5**0.5 * problem.s_estimate], dim=1)
    prior = deepinv.optim.PnP(lambda x, sigma: shrink_wavelets(x, torch.full((1, 1, 1, 1), sigma)))
    step, state, t = deepinv.optim.optim_iterators.FISTAIteration(), {"est": (data.zeros(), data.zeros())}, 1.0
    for k, x in enumerate(ours):
        t, previous = (1 + (1 + 4 * t * t) ** 0.5) / 2, t
        settings = {"stepsize": 1.0, "lambda": 1.0, "g_param": 0.01, "a": 1 / (1 - (previous - 1) / t) - k}
        state = step({**state, "it": k}, deepinv.optim.L2(), prior, settings, b, stacked)
        torch.testing.assert_close(x, state["est"][0], atol=1e-4, rtol=0)


def test_the_first_step_has_no_momentum():
    assert next(momenta()) == 0


@pytest.mark.slow
@pytest.mark.parametrize("task", [npn.MRI(), npn.SuperResolution(), npn.CT(), npn.SinglePixel()])
@pytest.mark.parametrize("solver", ["pnp-admm", "red-fista"])
def test_with_a_quadratic_prior_the_answer_is_a_dense_solve(task, solver):
    """D(v) = v/(1 + σ²/s²) is the proximal step of ‖x‖²/2s², which makes both priors a ridge of 0.1."""
    problem = grey_problem(npn.Experiment(task, size=32, oracle=0.3))
    data = DataTerm(problem.H, problem.S, problem.y, problem.s_estimate, [0.5])
    settings = knobs(strength=0.1, penalty=0.1, fall=3) if solver == "pnp-admm" else knobs(strength=0.2, sigma=0.1)
    *_, x = SOLVERS[solver].run(data, Setup(150, settings, lambda v, sigma: v / (1 + (sigma / 0.1) ** 2)))
    normal = dense(problem.H.normal, (32, 32)) + 0.5 * dense(problem.S.normal, (32, 32)) + 0.1 * torch.eye(1024)
    torch.testing.assert_close(
        x.flatten().double(), torch.linalg.solve(normal, data.target.flatten().double()), atol=1e-3, rtol=0
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("solver", "settings"),
    [("dps", {"strength": 0.05, "pull": 1, "temperature": 1}), ("diffpir", {"strength": 0.05, "zeta": 0.1})],
)
def test_samplers_on_a_gaussian_prior_land_on_its_posterior(solver, settings, brain):
    """Pixels are N(0, s²) and the noise is N(0, 0.05²). A measured direction then has posterior mean y·s²/(s² + 0.05²),
    and an unmeasured one keeps the prior. With γ = 1, G(y) counts as a measurement of S."""
    spread = 0.5
    problem = npn.simulate(npn.Experiment(npn.MRI(acceleration=2), size=64, oracle=0), brain)
    H, S, truth = problem.H, problem.S, spread * torch.randn(1, 1, 64, 64, generator=torch.Generator().manual_seed(0))
    data = DataTerm(H, S, H.A(truth), S.A(truth), [0, 1])
    setup = Setup(400, knobs(2, **settings), lambda x, sigma: x * spread**2 / (spread**2 + sigma**2))
    *_, x = SOLVERS[solver].run(data, setup)
    mean, deviation = truth * spread**2 / (spread**2 + 0.05**2), (spread**-2 + 0.05**-2) ** -0.5

    def root_mean_square(A, image):
        return (A.A(image).square().sum() / A.rows).sqrt().item()

    assert root_mean_square(H, x[:1] - mean) < 1.5 * deviation
    assert root_mean_square(S, x[1:] - mean) < 1.5 * deviation
    assert root_mean_square(S, x[:1]) == pytest.approx(spread, rel=0.2)
    assert abs((S.A(x[:1]) * S.A(truth)).sum() / S.A(truth).square().sum()) < 0.1


@pytest.mark.parametrize("solver", ["dps", "diffpir", "dip"])
def test_both_sides_share_their_random_draws(solver, brain):
    experiment = npn.Experiment(npn.MRI(), size=32, solver=solver, iterations=5, oracle=0.3)
    problem = npn.simulate(experiment, brain)
    data = DataTerm(problem.H, problem.S, problem.y, problem.s_estimate, [0, 0])
    settings = knobs(2, **{name: knob.start for name, knob in SOLVERS[solver].knobs.items()})
    *_, x = SOLVERS[solver].run(data, Setup(5, settings, lambda x, sigma: x / (1 + sigma**2)))
    torch.testing.assert_close(x[0], x[1])


@pytest.mark.slow
@pytest.mark.parametrize("denoiser", ["shipped", "wavelets", "tv"])
def test_each_offline_denoiser_beats_zero_filling(denoiser, brain):
    result = npn.reconstruct(npn.Experiment(npn.MRI(acceleration=4), size=64, denoiser=denoiser, gamma=0), brain)
    assert result.baseline.psnr[-1] > result.references["linear"]["psnr"] + 0.3


def test_a_run_that_diverges_stops_after_its_sound_frames_and_says_so(brain):
    frames = []
    with pytest.raises(npn.DivergenceError, match=r"diverged at iteration \d+.*smaller step"):
        frames.extend(npn.stream(npn.Experiment(npn.MRI(), size=32, step=4), brain))
    assert frames
    assert all(frame.npn.image.isfinite().all() for frame in frames)


def test_a_pair_with_no_weights_says_what_to_train(photo):
    with pytest.raises(npn.InputError, match="npn-demo train --role unrolled --family photos"):
        npn.reconstruct(npn.Experiment(npn.Deblur(), size=32, solver="unrolled"), photo)


def test_a_solver_with_no_knob_for_its_start_begins_at_the_linear_estimate():
    linear = torch.rand(1, 1, 4, 4)
    assert torch.equal(Setup(1, {}, None, linear=linear).start(None), linear)
