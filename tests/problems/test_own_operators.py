"""A user's H alone is enough: it is checked, and gets an S, a G, a noise level and sound settings."""

import json
from pathlib import Path
from typing import Annotated, Literal
from unittest.mock import patch

import deepinv
import numpy as np
import pytest
import torch
import torch.nn.functional as F
from pydantic import Field
from support.cases import KEPT, ghosted

import npn_demo as npn
from npn_demo.checkpoints import published
from npn_demo.core.metrics import psnr
from npn_demo.io import resize
from npn_demo.tasks import TASKS
from npn_demo.ui import read_link

pytestmark = pytest.mark.usefixtures("one_symmetry")
SIDE = 32
SOURCE = """
import torch, npn_demo as npn

@npn.define_task("sieve")
def Sieve(shape, share: float = 0.5, rate: int = 1):
    code = torch.rand(shape[1:]) < share
    return lambda x: (code * x).roll(rate, -1)

if __name__ == "__main__":
    raise SystemExit("this part must not run")
"""


@pytest.fixture(autouse=True)
def own_table():
    with patch.dict(TASKS), patch("npn_demo.tasks.registry.loaded", []):
        yield


@pytest.fixture(scope="module")
def colour():
    return resize(npn.load_sample("astronaut"), SIDE, SIDE)[None]


@pytest.fixture(scope="module")
def grey(colour):
    return colour.mean(1, keepdim=True)


def matrix_of(function, channels=1):
    return function(torch.eye(channels * SIDE**2).view(-1, channels, SIDE, SIDE)).flatten(1).T.double()


def coded():
    @npn.define_task("coded")
    def Coded(shape, share: Annotated[float, Field(ge=0.1, le=1)] = 0.5, way: Literal["up", "down"] = "up"):
        code = torch.rand(shape[1:]) < share
        return lambda x: F.avg_pool2d(code * (x if way == "up" else x.flip(-2)), (1, 2))

    return Coded


@pytest.mark.slow
def test_the_adjoint_the_norm_and_the_default_s_match_the_matrix(grey):
    problem, A = npn.custom_problem(ghosted, truth=grey), matrix_of(ghosted)
    norm = torch.linalg.matrix_norm(A, 2).item()
    assert problem.H.scale == pytest.approx(norm, rel=0.01)
    assert problem.H.rows == KEPT.sum()
    torch.testing.assert_close(problem.H.A_adjoint(grey).flatten(), (A.T @ grey.flatten().double()).float())
    expected = grey.flatten().double() - A.T @ (A @ grey.flatten().double()) / norm**2
    torch.testing.assert_close(problem.S.A(grey).flatten(), expected.float(), atol=0.02, rtol=0)
    found, true = problem.H.singular_values(), torch.linalg.svdvals(A).numpy() / norm
    assert np.abs(found - true).mean() < 0.03
    assert problem.H.room == pytest.approx((true < 0.1).sum(), rel=0.15)


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_the_norm_of_h_changes_nothing(grey):
    plain, *others = (
        npn.solve(npn.custom_problem(lambda x, k=k: k * ghosted(x), truth=grey, noise=0.02 * k), iterations=3)
        for k in (1, 1e-6, 3e5)
    )
    for scaled in others:
        assert scaled.npn.psnr == pytest.approx(plain.npn.psnr, abs=0.05)
        assert scaled.baseline.psnr == pytest.approx(plain.baseline.psnr, abs=0.05)


def fourier(x):
    return torch.fft.fft2(x)[..., KEPT[0, 0] | (torch.fft.fftfreq(SIDE).abs()[:, None] < 0.1)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("H", "image", "gamma"),
    [
        (fourier, lambda x: x[:, :1], "tuned"),
        (fourier, lambda x: x[:, :1] * torch.exp(2j + 2j * torch.linspace(0, 1, SIDE)), "auto"),
        (lambda x: [ghosted(x), F.avg_pool2d(x.sum(1, True), 4)], lambda x: x, "tuned"),
        (lambda x: ghosted(x + 0.3 * x.roll(1, 1)), lambda x: torch.cat([x, x[:, :2].flip(1)], 1), "tuned"),
        (lambda x: ghosted(x[0])[:1].double(), lambda x: x[:, :1], "tuned"),
    ],
    ids=["complex y", "complex x", "a list", "five channels", "no batches"],
)
def test_any_kind_of_values_gives_a_real_image_that_beats_the_start(H, image, gamma, colour):
    truth = image(colour)
    result = npn.solve(npn.custom_problem(H, truth=truth), iterations=10, gamma=gamma)
    assert result.npn.image.dtype == torch.float32
    assert result.npn.image.shape == truth.shape[1:]
    assert result.npn.psnr[-1] == pytest.approx(psnr(result.npn.image[None], truth.abs()).item(), abs=1e-3)
    assert min(result.npn.psnr[-1], result.baseline.psnr[-1]) > max(20, result.references["linear"]["psnr"] - 0.2)
    assert result.predicted_ciz
    assert result.warnings == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "image", [lambda x: x[:, :1] * 1j**0.5, lambda x: torch.cat([x, x[:, :2]], 1)], ids=["complex", "five"]
)
@pytest.mark.usefixtures("rough_network")
def test_the_doubt_is_one_plane_for_any_image(image, colour):
    result = npn.solve(npn.custom_problem(ghosted, truth=image(colour)), iterations=1, gamma="tuned")
    assert result.doubt.shape == (1, SIDE, SIDE)


@pytest.mark.slow
@pytest.mark.parametrize("noise", [0.02, 0.08])
def test_the_noise_is_estimated_in_the_units_of_y(noise):
    x = resize(npn.load_sample("camera"), 96, 96)[None]
    y = 50 * (F.avg_pool2d(x, 3, 1) + noise * torch.randn(1, 1, 94, 94, generator=torch.Generator().manual_seed(1)))
    problem = npn.custom_problem(lambda x: 50 * F.avg_pool2d(x, 3, 1), y=y, shape=(1, 96, 96))
    assert problem.noise == pytest.approx(noise, rel=0.3)
    assert "Estimated the noise" in problem.notes[0]


def with_adjoint(adjoint):
    return deepinv.physics.LinearPhysics(lambda x, **_: x.roll(1, -1), lambda y, **_: adjoint(y))


@pytest.mark.parametrize(
    ("H", "words"),
    [
        (lambda x: x.abs(), "not linear"),
        (lambda x: x + 1, "adds an offset"),
        (lambda x: x / 0, "NaN or infinite"),
        (lambda x: 0 * x, "only zeros"),
        (lambda x: x + torch.randn_like(x), "other values each time"),
        (lambda x: x.flatten(), "batch axis"),
        (lambda x: x @ torch.ones(5, 5), "raised RuntimeError"),
        (lambda x: "x", "must be a tensor"),
        (lambda x: torch.from_numpy(x.detach().numpy().copy()), "Autograd cannot find the adjoint"),
        (with_adjoint(lambda y: y.roll(1, -1)), "adjoint of H is wrong"),
        (with_adjoint(lambda y: 2 * y.roll(-1, -1)), "adjoint of H is wrong"),
        (with_adjoint(lambda y: y[..., 1:]), "adjoint of H gives shape"),
        (deepinv.physics.Physics(lambda x, **_: x**2), "LinearPhysics or a linear function"),
        (np.eye(4), "LinearPhysics or a linear function"),
    ],
)
def test_a_faulty_operator_is_named_before_anything_is_solved(H, words, grey):
    with pytest.raises(npn.InputError, match=words):
        npn.custom_problem(H, truth=grey)


def test_an_inexact_adjoint_is_replaced_with_a_warning(grey):
    problem = npn.custom_problem(with_adjoint(lambda y: 1.05 * y.roll(-1, -1)), truth=grey)
    assert "dot test by 5.0%" in problem.warnings[0]
    assert torch.equal(problem.H.A_adjoint(grey), grey.roll(-1, -1))


@pytest.mark.slow
def test_an_image_outside_the_unit_range_or_data_of_another_h_warns(grey):
    assert "Divide y" in npn.custom_problem(ghosted, y=ghosted(255 * grey)).warnings[0]
    twice = npn.custom_problem(lambda x: torch.cat([x, x], -1), y=torch.cat([grey, 1 - grey], -1), truth=grey, noise=0)
    assert "does not fit the model" in npn.solve(twice, iterations=1, gamma=0).warnings[0]


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_admm_s_brief_data_step_keeps_up_with_a_badly_conditioned_h(grey, monkeypatch):
    caustic = (torch.rand(1, 1, 15, 15, generator=torch.Generator().manual_seed(1)) < 0.1).float()
    A = torch.stack([F.pad(F.pad(caustic[0, 0], (j, 27 - j, i, 27 - i)), [-5] * 4) for i, j in np.ndindex(28, 28)])
    # The convolution with it, as a matrix, whose adjoint is far quicker.
    problem = npn.custom_problem(lambda x: (x.flatten(1) @ A.flatten(1).T).view(-1, 1, 28, 28), truth=grey, noise=0.01)

    def reached():
        return npn.solve(problem, gamma=0).baseline.psnr[-1]

    ours = reached()
    monkeypatch.setattr("npn_demo.operators.PhysicsAdapter.admm_iterations", 40)
    assert ours > reached() - 0.3


def test_a_g_that_gives_an_image_is_projected(grey):
    problem = npn.custom_problem(ghosted, G=lambda y: grey, y=ghosted(grey), truth=grey)
    assert problem.g_error < 1e-8
    assert "estimate of x" in problem.notes[-1]


@pytest.mark.slow
def test_a_denoiser_is_any_function_and_gets_one_image_and_a_float(grey):
    calls, problem = [], npn.custom_problem(ghosted, truth=grey)
    result = npn.solve(
        problem, denoiser=lambda x, sigma: calls.append((x.shape, type(sigma))) or 0 * x.numpy(), gamma=1
    )
    assert set(calls) == {(grey.shape, float)}
    assert not result.npn.image.any()
    for faulty, words in ((lambda x: x, "raised TypeError"), (lambda x, s: x[0], "returned shape"), (3, "any f")):
        with pytest.raises(npn.InputError, match=words):
            npn.solve(problem, denoiser=faulty)


class Doubled(deepinv.models.Reconstructor):
    def forward(self, y, physics):
        self.seen = physics
        return 2 * physics.A_adjoint(y)


@pytest.mark.slow
def test_a_reconstructor_is_the_f_of_g_and_gets_the_users_own_physics(grey, brain):
    model, H = Doubled(), deepinv.physics.Inpainting((1, SIDE, SIDE), 3 * KEPT[0].float())
    problem = npn.custom_problem(H, G=model, y=H.A(grey), noise=0.06)
    torch.testing.assert_close(problem.s_estimate, problem.S.A(2 * H.A_adjoint(H.A(grey))))
    assert type(model.seen) is type(H)
    assert model.seen.noise_model.sigma.item() == pytest.approx(0.06)
    problem = npn.simulate(npn.Experiment(npn.CT(), size=SIDE), brain, weights=model)
    torch.testing.assert_close(problem.s_estimate, problem.S.A(2 * problem.H.A_adjoint(problem.y)))
    assert npn.solve(problem, iterations=2).choice is not None


@pytest.mark.slow
def test_ram_is_fetched_from_the_hub_and_asked_with_an_h_of_norm_one(hub, tmp_path, monkeypatch, brain):
    """With a stand-in for its 36 million weights. The next test has the real architecture."""
    model = Doubled()
    monkeypatch.setitem(
        published.PUBLISHED, "ram", published.Published("RAM", "mterris/ram", "ram.pth.tar", lambda: model)
    )
    experiment = npn.Experiment(npn.CT(), size=SIDE, predictor="ram")
    with pytest.raises(npn.InputError, match="RAM needs a download"):
        npn.simulate(experiment, brain)
    torch.save({}, tmp_path / "ram")
    hub.repos["mterris/ram", "main"] = {"ram.pth.tar": (tmp_path / "ram").read_bytes()}
    problem = npn.simulate(experiment, brain)
    assert torch.linalg.matrix_norm(matrix_of(model.seen.A), 2).item() == pytest.approx(1, abs=0.01)
    assert problem.s_estimate.abs().max() > 0


@pytest.mark.slow
def test_the_real_architecture_of_ram_takes_what_it_is_given(photo):
    problem = npn.simulate(npn.Experiment(coded()(), size=SIDE), photo, published.PUBLISHED["ram"].make().eval())
    assert problem.s_estimate.shape == problem.truth.shape
    assert problem.s_estimate.isfinite().all()


@pytest.mark.slow
def test_a_defined_task_has_checked_settings_and_follows_the_seed(photo):
    Coded = coded()
    with pytest.raises(npn.InputError, match=r"share must lie between 0\.1 and 1"):
        Coded(share=2)
    state, experiment = torch.get_rng_state(), npn.Experiment(Coded(0.3, way="down"), size=SIDE, noise=0)
    first, other = (npn.simulate(experiment.replace(seed=seed), photo).y for seed in (0, 1))
    assert torch.equal(state, torch.get_rng_state())
    assert not torch.equal(first, other)
    assert torch.equal(npn.simulate(experiment.replace(task=coded()(0.3, "down")), photo).y, first)


@pytest.mark.slow
@pytest.mark.parametrize("design", ["smooth", "principal"])
def test_a_small_s_lies_in_the_null_space_and_beats_a_random_one(design, grey):
    experiment = npn.Experiment(coded()(), design, 0.1, SIDE)
    problem = npn.simulate(experiment, grey[0])
    S = problem.S.matrix
    torch.testing.assert_close(S @ S.T, torch.eye(102), atol=1e-3, rtol=0)
    assert problem.leakage < 0.01
    assert problem.coverage > 3 * 102 / problem.H.room
    with pytest.raises(npn.InputError, match="size of 70 or less"):
        npn.simulate(experiment.replace(size=96), grey[0])


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_sweeps_auto_and_real_measurements_work_for_a_defined_task(photo):
    experiment = npn.Experiment(coded()(), size=SIDE, iterations=2)
    problem = npn.simulate(experiment, photo)
    (point,) = npn.sweep(experiment, photo, values=[0.1])
    assert point.psnr == pytest.approx(npn.solve(problem, gamma=0.1).npn.psnr[-1], abs=0.02)
    assert len(npn.solve(problem).choice.gammas) > 1
    assert npn.solve(problem, gamma="tuned").choice is None
    real = npn.from_measurement(experiment.replace(noise=0.01), problem.y[0].permute(1, 2, 0).numpy())
    assert real.truth is None
    assert torch.equal(real.s_estimate, problem.s_estimate)
    with pytest.raises(npn.InputError, match="this task's H gives"):
        npn.from_measurement(experiment, np.ones(77))


@pytest.mark.parametrize(
    ("define", "words"),
    [
        (lambda: npn.define_task(lambda shape: None), "Give the task a name"),
        (lambda: npn.define_task("mri")(lambda shape: None), "task that ships"),
        (lambda: npn.define_task("a b")(lambda shape: None), "letters, digits"),
        (lambda: npn.define_task("a")(lambda: None), "first parameter"),
        (lambda: npn.define_task("a")(lambda shape, width: None), "needs a default"),
        (lambda: npn.define_task("a")(lambda shape, noise=0.1: None), "already has a meaning"),
        (lambda: npn.Experiment(coded()), r"write Coded\(\)"),
        (lambda: coded()(1, "up", 3), "once at most"),
        (lambda: npn.custom_problem(ghosted), "y=, or a truth="),
        (lambda: npn.custom_problem(fourier, y=torch.ones(1, 1, 9)), "shape="),
        (lambda: npn.custom_problem(ghosted, y=KEPT, noise="low"), "noise must be"),
        (lambda: npn.custom_problem(ghosted, G=3, y=KEPT), "G must be"),
        (lambda: npn.solve(npn.Experiment(npn.MRI())), "Expected a Problem"),
        (lambda: npn.simulate(npn.Experiment(npn.MRI(), size=32), KEPT[0].float(), weights=3), "weights takes"),
        (lambda: npn.train(npn.MRI(), None), "Expected an Experiment"),
        (lambda: npn.train(npn.Experiment(npn.MRI()), None, second=3), "option of train"),
        (lambda: npn.evaluate(npn.Experiment(npn.MRI()), 3), "images must be"),
    ],
)
def test_a_wrong_argument_is_named(define, words):
    with pytest.raises(npn.InputError, match=words):
        define()


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation", "rough_network")
def test_load_offers_a_task_to_the_commands_and_its_run_needs_it_again(command):
    Path("sieve.py").write_text(SOURCE)
    flags = ("--task", "sieve", "--share", "0.4", "--size", SIDE)
    assert command("--load", "sieve.py", "run", *flags, "--iterations", 2, "--out", "first")[0] == 0
    assert command("run", "--from", "first", "--out", "again", "--load=sieve.py")[0] == 0
    first, again = (json.loads(Path(name, "run.json").read_text()) for name in ("first", "again"))
    del first["summary"]["choice"]  # a replay takes the γ that was chosen
    assert first["experiment"]["task"]["share"] == 0.4
    assert first["summary"] == again["summary"]
    tiny = ("--steps", 1, "--widths", "8,8", *(f"--data={npn.sample_path(name)}" for name in ("cat", "camera")))
    assert command("train", *flags, "--task-rate", 2, "--rate", 0.001, *tiny)[0] == 0
    recipe = npn.load_checkpoint("g.safetensors").header.recipe
    assert (recipe.rate, recipe.sensing.task.rate, recipe.architecture.kind) == (0.001, 2, "deep")
    del TASKS["sieve"]
    for words in (("--from", "first"), flags, ("--weights", "g.safetensors")):
        status, _, error = command("run", *words)
        assert status == 2
        assert error.count("\n") == 1
        assert "--load" in error
    assert "--load" in read_link("task=sieve&share=0.4")["warning"]


@pytest.mark.parametrize(
    ("text", "words"), [("x = 1\n1 / 0", "line 2: ZeroDivisionError"), ("x = 1", "defines no task")]
)
def test_a_faulty_file_of_tasks_is_named(text, words, command):
    Path("bad.py").write_text(text)
    status, _, error = command("--load", "bad.py", "run")
    assert status == 2
    assert "'bad.py'" in error
    assert words in error


@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_evaluate_gives_each_image_the_scores_of_its_own_run_and_paired_errors(command, colour):
    experiment, images = (
        npn.Experiment(coded()(), size=SIDE, iterations=2),
        torch.cat([colour, 1 - colour])[:, :1],
    )
    scores, alone = npn.evaluate(experiment, images), [npn.reconstruct(experiment, image) for image in images]
    assert scores.npn.tolist() == pytest.approx([result.npn.psnr[-1] for result in alone], abs=0.02)
    assert scores.network.tolist() == pytest.approx([result.references["network"]["psnr"] for result in alone])
    paired = scores.attrs["summary"]["npn_less"]["linear"]
    assert paired["standard_error"] == pytest.approx((scores.npn - scores.linear).sem(), abs=1e-3)
    Path("folder").mkdir()
    np.save("folder/=1+1.npy", colour[0].permute(1, 2, 0).numpy())
    quick = ("--size", SIDE, "--iterations", 1)
    assert command("evaluate", "--images", "folder", "--task", "coded", *quick, "--out", "s.csv")[0] == 0
    header, row = Path("s.csv").read_text().splitlines()
    assert header.startswith("image,linear,baseline,network,npn")
    assert row.startswith("'=1+1.npy,")


def test_a_setting_may_have_an_everyday_name():
    kind = npn.define_task("plain")(lambda shape, amount=0.5, real=True, trained=False: lambda x: amount * x)
    assert kind(amount=0.2).amount == 0.2
