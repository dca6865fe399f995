"""γ from the data, the lead, and doubt."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy.ndimage import gaussian_filter
from skimage.metrics import peak_signal_noise_ratio
from skimage.transform import radon, resize
from support.cases import sample_for
from support.scans import scan

import npn_demo as npn
from benchmarks.unfamiliar import unfamiliar
from npn_demo.checkpoints import store
from npn_demo.problems import pack_sides
from npn_demo.solve import Validation, choose, initial_method, resolve, validation_for
from npn_demo.tasks import TASKS

EVERY_TASK = [*(kind() for kind in TASKS.values()), npn.MRI("cartesian", 3, coils=2)]


def spoiled(family):
    """The shipped G with the sign of each U-Net's correction turned."""
    G = store.shipped(f"g-{family}")
    harm = 0.5 if G.header.recipe.architecture.kind == "deep" else 2  # many steps compound it
    return replace(G, state={name: -harm * w if "tail" in name else w for name, w in G.state.items()}, _networks={})


@pytest.mark.slow
@pytest.mark.parametrize("task", EVERY_TASK, ids=repr)
@pytest.mark.usefixtures("rough_network")
def test_auto_doubt_and_warnings_never_read_the_truth(task):
    experiment = npn.Experiment(task, size=32, solver="pnp-fista", gamma="auto", iterations=2)
    problem = replace(npn.simulate(experiment, sample_for(experiment)), origin="array")
    wrong = torch.rand_like(problem.truth) if EVERY_TASK.index(task) % 2 else None
    honest, other = (npn.solve(replace(problem, truth=truth)) for truth in (problem.truth, wrong))
    assert honest.choice.gammas[0] == 0
    assert honest.npn.settings["gamma"] == honest.choice.gamma
    assert honest.doubt.shape == (1, *honest.npn.image.shape[1:])
    assert honest.doubt.min() >= 0
    assert honest.doubt.max() > 0
    assert other.choice == honest.choice
    assert other.warnings == honest.warnings
    assert torch.equal(other.npn.image, honest.npn.image)
    assert torch.equal(other.doubt, honest.doubt)


@pytest.mark.parametrize(
    "task", [npn.MRI(), npn.MRI("cartesian", 3, 4), npn.CT(), npn.SinglePixel(), npn.Inpainting()], ids=repr
)
@pytest.mark.usefixtures("rough_network")
def test_what_a_hold_out_split_hides_reaches_neither_its_solver_nor_its_g(task):
    experiment = npn.Experiment(task, size=min(48, task.sizes.default))
    problem = npn.simulate(experiment, sample_for(experiment))
    validation = validation_for(problem)
    hidden = validation.held_out != 0
    other = validation_for(replace(problem, y=problem.y + hidden))
    assert 0.02 < hidden.sum() / (problem.y != 0).sum() < 0.3
    assert torch.equal(other.problem.y, validation.problem.y)
    assert torch.equal(other.problem.s_estimate, validation.problem.s_estimate)
    assert validation.error(problem.truth) == pytest.approx(validation.noise_energy, rel=0.9)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_a_large_validation_problem_is_not_kept_and_gives_the_same_choice_and_doubt(monkeypatch):
    experiment = npn.Experiment(npn.Inpainting(), size=32, gamma="auto", iterations=2)
    small, large = (npn.simulate(experiment, sample_for(experiment)) for _ in range(2))
    expected = npn.solve(small)
    doubt = expected.doubt
    assert validation_for(small) is validation_for(small)
    monkeypatch.setattr("npn_demo.operators.base._LARGEST_AT_ONCE", 0)
    result = npn.solve(large)
    assert validation_for(large) is not validation_for(large)
    assert result.choice == expected.choice
    assert torch.equal(result.doubt, doubt)


def test_a_line_mask_hides_whole_lines_outside_its_centre():
    H = npn.MRI("cartesian", 4).operator((128, 128), 0, torch.device("cpu"))
    hidden = H.samples & ~H.thinned(np.random.default_rng(0)).H.samples
    assert hidden.any()
    assert (hidden.all(0) == hidden.any(0)).all()
    assert not hidden[:, 60:69].any()


@pytest.mark.slow
@pytest.mark.parametrize("task", [npn.MRI(), npn.Deblur(), npn.SuperResolution(), npn.SinglePixel()], ids=repr)
def test_auto_is_the_default_for_an_own_g_and_turns_a_bad_one_down(task):
    experiment = npn.Experiment(task, size=min(64, task.sizes.default), iterations=20)
    image = sample_for(experiment).mean(0, keepdim=True)
    problem = npn.simulate(experiment, image, spoiled(task.family))
    auto, trusting = npn.solve(problem), npn.solve(problem, gamma="tuned")
    assert trusting.choice is None
    assert trusting.npn.psnr[-1] < trusting.baseline.psnr[-1] - 1
    assert auto.npn.psnr[-1] > auto.baseline.psnr[-1] - 0.3


@pytest.mark.slow
def test_auto_keeps_a_good_g(brain):
    result = npn.reconstruct(npn.Experiment(npn.MRI(), size=64, gamma="auto", iterations=20), brain)
    assert result.choice.gamma > 0
    assert result.npn.psnr[-1] > result.baseline.psnr[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("error", "factor"), [(0.97, 1), (0.8, 5)])
def test_a_warm_start_s_gamma_rises_only_on_clear_evidence(error, factor, monkeypatch):
    problem = npn.from_measurement(npn.Experiment(npn.MRI("cartesian", 3), iterations=2), scan(2), undersample=True)
    tuned = npn.solve(problem, gamma="tuned").npn.settings["gamma"]

    def solve(validation, method, knobs):
        """An image that is filled with the error that its γ is to have."""
        yield
        return torch.full_like(problem.linear, error if 4 < knobs["gamma"] / tuned < 6 else 1)

    monkeypatch.setattr(Validation, "solve", solve)
    monkeypatch.setattr(Validation, "error", lambda validation, x: x.mean().item())
    assert npn.solve(problem).choice.gamma == pytest.approx(factor * tuned, rel=0.05)


@pytest.mark.slow
def test_restore_s_search_on_real_k_space_takes_a_few_short_runs():
    experiment = npn.Experiment(npn.MRI("cartesian", 3))
    problem = npn.from_measurement(experiment, scan(2), undersample=True)
    pauses = list(choose(initial_method(experiment, problem), problem, npn_only=True))
    assert 4 * 8 <= len(pauses) <= 7 * 8


@pytest.mark.slow
@pytest.mark.parametrize(("angles", "factor"), [(60, 1.5), (130, 1)])
def test_only_on_a_short_arc_must_g_win_the_validation_widely(angles, factor, monkeypatch):
    def baseline_error():
        experiment = npn.Experiment(npn.CT(angles=angles), size=48, noise=0, gamma="auto", iterations=10)
        errors = resolve(experiment, npn.simulate(experiment, unfamiliar("ct")["star"])).choice.errors
        return errors[0] / min(errors[1:])

    counted = baseline_error()
    monkeypatch.setattr(Validation, "g_bias", lambda self, error, harm: 1)
    assert baseline_error() / counted == pytest.approx(factor, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("angles", "noise"), [(60, 0.05), (120, 0.01)])
def test_g_is_kept_for_a_chest_even_where_noise_or_a_long_arc_narrows_its_win(angles, noise):
    experiment = npn.Experiment(npn.CT(angles=angles), noise=noise, gamma="auto", size=64, iterations=25)
    assert npn.reconstruct(experiment, npn.load_sample("chest-heart")).gain > 1


@pytest.mark.slow
def test_ct_does_not_run_away_on_fine_strokes_that_its_denoiser_never_met():
    result = npn.reconstruct(npn.Experiment(npn.CT(), gamma=0), unfamiliar("ct")["text"])
    assert result.baseline.psnr[-1] > max(result.baseline.psnr) - 0.3


@pytest.mark.slow
@pytest.mark.usefixtures("few_iterations")
def test_auto_works_on_a_problem_of_one_s_own(brain):
    known = npn.simulate(npn.Experiment(npn.MRI(), size=32), brain)
    useless = npn.custom_problem(known.H, known.S, lambda y: 5 * known.s_estimate, known.y)
    assert resolve(useless.experiment.replace(gamma="auto", solver="pnp-fista"), useless).gamma == 0
    choice = resolve(useless.experiment.replace(gamma="auto"), useless).choice
    assert choice.gamma < max(choice.gammas)


@pytest.mark.parametrize("solver", ["pnp-fista", "pnp-admm", "red-fista"])
def test_npn_passes_smoothly_into_the_baseline_as_gamma_falls(solver, brain):
    experiment = npn.Experiment(npn.MRI(), size=48, solver=solver, iterations=20)
    problem = npn.simulate(experiment, brain)
    method = resolve(experiment, problem)
    baseline, tuned = method.baseline, method.npn
    strengths = [
        resolve(experiment.replace(gamma=tuned["gamma"] * share), problem).npn["strength"]
        for share in (0, 0.1, 0.5, 1, 3)
    ]
    assert strengths[0] == baseline["strength"]
    assert strengths[-2:] == [tuned["strength"]] * 2
    assert strengths in (sorted(strengths), sorted(strengths, reverse=True))
    result = npn.solve(problem, gamma=1e-6)
    assert result.npn.psnr[-1] == pytest.approx(result.baseline.psnr[-1], abs=0.03)
    assert len(result.observed_ciz) <= 1


@pytest.mark.slow
@pytest.mark.usefixtures("few_iterations")
def test_the_lead_is_over_the_best_separate_run_and_the_verdict_names_a_winner(brain):
    experiment = npn.Experiment(npn.MRI(), "disjoint", size=48)
    result = npn.reconstruct(experiment.replace(iterations=5), brain)
    others = [
        max(npn.solve(result.problem, solver=solver, gamma=0, iterations=None).baseline.psnr)
        for solver in ("pnp-fista", "red-fista", "sparse-fista", "pnp-admm", "unrolled")
    ]
    assert result.lead == pytest.approx(
        result.npn.psnr[-1] - max(*others, result.references["network"]["psnr"]), abs=0.01
    )
    assert result.lead < 0
    assert f"{result.rival.title} is {-result.lead:.1f} dB better" in result.verdict


@pytest.mark.slow
def test_doubt_follows_the_error_on_an_unfamiliar_image():
    result = npn.reconstruct(npn.Experiment(npn.MRI(), size=64, gamma="auto", iterations=20), npn.load_sample("camera"))
    error, doubt = (result.npn.image - result.truth)[0].abs().numpy(), result.doubt[0].numpy()
    assert np.corrcoef(gaussian_filter(error**2, 2).ravel() ** 0.5, doubt.ravel())[0, 1] > 0.6
    assert 0.75 < (error < 2 * doubt).mean() < 0.99


def test_tuned_values_replace_the_shipped_ones_for_their_own_solver(brain):
    problem = npn.simulate(npn.Experiment(npn.MRI(), size=32), brain)
    text = pack_sides("pnp-fista", {"strength": 0.02}, {"strength": 0.01, "gamma": 0.4})
    method = resolve(npn.Experiment(npn.MRI(), tuned=text), problem)
    baseline, with_npn = method.baseline, method.npn
    assert baseline == {"strength": 0.02, "momentum": 1, "start": 0, "spin": 0, "gamma": 0}
    assert with_npn["gamma"] == 0.4
    other = npn.Experiment(npn.MRI(), solver="pnp-admm")
    assert resolve(other.replace(tuned=text), problem) == resolve(other, problem)
    for damaged in ("pnp-fista/strength:1", "pnp-fista/x:1/gamma:1", "pnp-fista/strength:nan/strength:1,gamma:1"):
        with pytest.raises(npn.InputError, match="tuned"):
            other.replace(tuned=damaged)


@pytest.mark.slow
def test_a_clean_scan_keeps_its_fine_texture():
    rng, radii, angles = np.random.default_rng(1), np.hypot(*(np.indices((65, 65)) - 32)), np.arange(0, 180, 3.0)
    grain = gaussian_filter(rng.normal(size=radii.shape), 1)
    x = gaussian_filter((radii < 24) * (0.6 + 0.05 * grain / grain.std()), 0.7)
    problem = npn.from_measurement(
        npn.Experiment(npn.CT()), radon(x, angles).T + rng.normal(0, 0.02, (60, 65)), angles=angles
    )
    result = npn.solve(problem, iterations=30)
    ours, plain = (np.linalg.norm(image[0].numpy() * problem.unit - x) for image in (result.npn.image, result.linear))
    assert result.choice.factor < 1
    assert ours < plain / 2


def thirty_views(sample, noise, rings=0.0):
    """A slice from scikit-image's sinogram: the choice, and the PSNRs of the baseline, NPN, and NPN with no search."""
    rng, angles = np.random.default_rng(0), np.arange(0, 180, 6.0)
    x = resize(npn.load_sample(sample)[0].numpy(), (65, 65), anti_aliasing=True)
    x *= np.hypot(*(np.indices(x.shape) - 32)) < 31
    y = radon(x, angles).T + rng.normal(0, noise, (30, 65)) + rng.normal(0, rings, 65)
    problem = npn.from_measurement(npn.Experiment(npn.CT()), y, angles=angles)
    result = npn.solve(problem)
    images = (result.baseline.image, result.npn.image, npn.solve(problem, gamma="tuned").npn.image)
    return result.choice, *(peak_signal_noise_ratio(x, each[0].numpy() * problem.unit, data_range=1) for each in images)


@pytest.mark.slow
@pytest.mark.parametrize(("sample", "noise"), [("chest-airways", 0.01), ("chest-airways", 0.3), ("brain-axial", 0.01)])
def test_anatomy_from_few_views_keeps_its_detail(sample, noise):
    choice, baseline, ours, unsearched = thirty_views(sample, noise)
    assert choice.gamma > 0
    assert choice.factor < 1
    assert ours > unsearched + 2
    assert ours > baseline - 0.1


@pytest.mark.slow
def test_rings_do_not_weaken_the_prior():
    choice, *_ = thirty_views("chest-heart", 0.05, rings=0.2)
    assert choice.baseline_factor == 1
    assert choice.factor == 1


def clean_and_small(sample, side):
    """Its outermost samples hold far more signal than noise, so the default prior is too strong."""
    problem = npn.from_measurement(
        npn.Experiment(npn.MRI("radial", 4)), scan(1, (side, side), sample), undersample=True
    )
    assert problem.noise > 0.015
    return npn.solve(problem)


@pytest.mark.slow
def test_too_strong_a_prior_is_weakened_and_not_offset_by_a_large_gamma():
    choice = clean_and_small("brain-coronal", 64).choice
    assert choice.npn_factor < 1
    assert 0 < choice.gamma < 0.5


@pytest.mark.slow
def test_a_warm_start_that_was_made_for_too_much_noise_does_not_displace_a_better_baseline():
    assert clean_and_small("shepp-logan", 48).gain > -0.2


def test_a_strength_that_the_user_gives_is_not_chosen_again():
    problem = npn.from_measurement(npn.Experiment(npn.MRI("cartesian", 3), iterations=4), scan(2), undersample=True)
    result = npn.solve(problem, solver="pnp-admm", strength=0.3)
    assert result.baseline.settings["strength"] == result.npn.settings["strength"] == 0.3


@pytest.mark.slow
@pytest.mark.parametrize(("settings", "is_kept"), [({}, True), ({"noise": 0.01}, False)])
@pytest.mark.usefixtures("rough_network")
def test_a_clean_photo_s_measured_pixels_stay_unless_its_noise_is_stated(settings, is_kept, photo):
    x, kept = photo[:, :48, :48], np.ones((48, 48), bool)
    kept[20:23] = False
    problem = npn.from_measurement(npn.Experiment(npn.Inpainting(), **settings), x * torch.tensor(kept), mask=kept)
    image = npn.solve(problem, iterations=6).npn.image
    assert torch.allclose(image[:, kept], x[:, kept], atol=1e-6) == is_kept
    assert (image - x).abs().mean() < 0.01
