import re
from pathlib import Path
from unittest.mock import patch

import deepinv
import pytest
import torch

import npn_demo as npn
from npn_demo.core.metrics import psnr
from npn_demo.nullspace import DESIGNS
from npn_demo.solvers import SOLVERS
from npn_demo.tasks import TASKS
from npn_demo.ui.schema import schema

pytestmark = pytest.mark.usefixtures("one_symmetry", "few_iterations")
DOCS = Path(__file__).parents[2] / "docs"


def python_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))


@pytest.mark.slow
def test_the_documented_examples_gain_and_deepinverse_agrees(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    torch.manual_seed(0)
    with patch.dict(TASKS):
        exec(python_in(DOCS / "own-problem.md"), names)
    result, problem = names["result"], names["problem"]
    assert result.npn.psnr[-1] > result.references["linear"]["psnr"]
    assert problem.leakage < 1e-3
    assert psnr(names["x_hat"], names["x"]).item() > psnr(problem.linear, names["x"]).item()
    assert (names["table"].npn > names["table"].baseline).all()


@pytest.mark.slow
def test_the_code_of_the_python_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with patch.dict(TASKS):
        exec(python_in(DOCS / "python.md"), names := {"__name__": "example"})
    assert names["result"].gain > 0


@pytest.fixture
def inpainting():
    mask = (torch.rand(1, 16, 16, generator=torch.Generator().manual_seed(0)) < 0.5).float()
    H, S = (deepinv.physics.Inpainting((1, 16, 16), mask=m) for m in (mask, 1 - mask))
    return H, S, H(torch.rand(1, 1, 16, 16)), mask


def test_the_fidelity_has_the_closed_forms_of_inpainting_and_calls_g_once(inpainting):
    H, S, y, mask = inpainting
    calls = []
    fidelity = npn.NPNFidelity(S, lambda y: calls.append(1) or S.A(torch.full_like(y, 0.4)), gamma=0.5)
    x, weight, target = torch.rand(1, 1, 16, 16), mask + 0.5 * (1 - mask), y + 0.4 * (1 - mask)
    torch.testing.assert_close(fidelity(x, y, H), 0.5 * (weight * (x - target) ** 2).sum()[None])
    torch.testing.assert_close(fidelity.grad(x, y, H), weight * (x - target))
    torch.testing.assert_close(fidelity.prox(x, y, H, gamma=2.0), (x + 2 * weight * target) / (1 + 2 * weight))
    assert len(calls) == 1


@pytest.mark.parametrize("solver", ["pnp-fista", "red-fista", "sparse-fista", "pnp-admm", "dip", "dps", "diffpir"])
def test_our_solvers_run_on_foreign_physics(solver, inpainting):
    H, S, y, _ = inpainting
    result = npn.solve(npn.custom_problem(H, S, lambda y: S.A(y + 0.5), y), solver=solver, iterations=8, gamma=1)
    assert result.npn.phi[-1] < result.baseline.phi[-1]


def test_a_g_of_the_wrong_shape_is_named(inpainting):
    H, S, y, _ = inpainting
    with pytest.raises(npn.InputError, match="shaped like Sx"):
        npn.custom_problem(H, S, lambda y: y.flatten(), y)


def test_the_documented_solver_design_and_task_plug_in(monkeypatch, photo):
    exec(python_in(DOCS / "extending.md"), names := {"__name__": "example"})
    monkeypatch.setitem(SOLVERS, "pnp-ista", names["SOLVER"])
    monkeypatch.setitem(DESIGNS, "rough", names["DESIGN"])
    monkeypatch.setitem(TASKS, "box-blur", names["BoxBlur"])
    monkeypatch.setattr(names["BoxBlur"], "designs", ("complement", "rough"))
    experiment = npn.Experiment({"name": "box-blur", "width": 3}, size=64, solver="pnp-ista", iterations=10)
    assert npn.reconstruct(experiment, photo).gain > 0
    assert npn.simulate(experiment.replace(s_design="rough"), photo).S.rows == pytest.approx(410, abs=2)
    assert "pnp-ista" in schema()["tasks"]["box-blur"]["solvers"]


def test_the_fidelity_follows_an_update_of_h_or_s(inpainting):
    H, S, y, mask = inpainting
    calls = []
    fidelity = npn.NPNFidelity(S, lambda y: calls.append(1) or S.A(torch.full_like(y, 0.4)), gamma=0.5)
    x, other = torch.rand(1, 1, 16, 16), mask.flip(-1)[None]
    fidelity.grad(x, y, H)
    H.update(mask=other)
    torch.testing.assert_close(fidelity.grad(x, y, H), other * (x - y) + 0.5 * (1 - mask) * (x - 0.4))
    S.mask.copy_(1 - other)
    for _ in range(2):
        torch.testing.assert_close(fidelity.grad(x, y, H), other * (x - y) + 0.5 * (1 - other) * (x - 0.4))
    assert len(calls) == 3


def test_a_problem_keeps_the_physics_that_it_was_made_with(inpainting):
    H, S, y, mask = inpainting
    problem = npn.custom_problem(H, S, lambda y: S.A(y + 0.5), y)
    H.update(mask=1 - mask[None])
    torch.testing.assert_close(problem.network, y + 0.5 * (1 - mask))


def dense(matrix):
    return deepinv.physics.LinearPhysics(
        A=lambda x, **_: x.flatten(1) @ matrix.T, A_adjoint=lambda y, **_: (y @ matrix).reshape(-1, 1, 16, 16)
    )


@pytest.fixture
def stacked(inpainting):
    """Pixels and a few sums, for H; two sets of sums, for S; and both as matrices."""
    rows = torch.randn(30, 256, generator=torch.Generator().manual_seed(1)) / 16
    H, S = inpainting[0].stack(dense(rows[:10])), dense(rows[10:15]).stack(dense(rows[15:]))
    return H, S, torch.cat([inpainting[3].flatten().diag(), rows[:10]]), rows[10:]


def test_stacked_physics_match_their_matrices(stacked):
    H, S, A, B = stacked
    truth, x = torch.rand(2, 1, 1, 16, 16)
    y, seen = H(truth), []
    fidelity = npn.NPNFidelity(S, lambda y: seen.append(len(y)) or S.A(truth), gamma=0.5)
    normal, d = A.T @ A + 0.5 * B.T @ B, (x - truth).flatten()
    torch.testing.assert_close(fidelity(x, y, H), 0.5 * (d @ normal @ d)[None])
    torch.testing.assert_close(fidelity.grad(x, y, H).flatten(), normal @ d, atol=1e-4, rtol=1e-4)
    moved = torch.linalg.solve(normal + torch.eye(256), d)
    torch.testing.assert_close((fidelity.prox(x, y, H) - truth).flatten(), moved, atol=1e-4, rtol=1e-4)
    assert seen == [2]
    model = deepinv.optim.optim_builder(
        "HQS", data_fidelity=fidelity, prior=deepinv.optim.ZeroPrior(), params_algo={"stepsize": 50.0}, max_iter=4
    )
    assert fidelity(model(y, H), y, H) < 1e-4


def test_our_solvers_run_on_stacked_physics(stacked):
    H, S, *_ = stacked
    truth = torch.rand(1, 1, 16, 16)
    problem = npn.custom_problem(H, S, lambda y: S.A(truth), [part.numpy() for part in H(truth)], truth)
    result = npn.solve(problem, iterations=8, gamma=1)
    assert problem.g_error < 1e-8
    assert result.npn.phi[-1] < result.baseline.phi[-1]
    assert problem.leakage > 0
    with pytest.raises(npn.InputError, match="list of 2 measurements"):
        npn.custom_problem(H, S, lambda y: S.A(truth), truth)


@pytest.mark.slow
def test_float64_and_numpy_give_what_float32_gives(inpainting):
    H, S, _, _ = inpainting
    truth, net = torch.rand(1, 1, 16, 16), torch.nn.Conv2d(1, 1, 3, padding=1)

    def last(convert):
        problem = npn.custom_problem(H, S, lambda y: convert(S.A(net(y))), convert(H(truth)), convert(truth))
        return npn.solve(problem, iterations=3, gamma=1).npn

    expected, fidelity = last(lambda t: t), npn.NPNFidelity(S, lambda y: S.A(net(y)))
    for convert in (torch.Tensor.double, torch.Tensor.numpy, lambda t: t.double().numpy()):
        found = last(convert)
        assert found.image.dtype == torch.float32
        assert found.psnr == pytest.approx(expected.psnr, abs=1e-4)
        gradient = fidelity.grad(truth.double(), convert(H(truth)), H)
        torch.testing.assert_close(gradient, S.A(truth - net(H(truth))).double(), atol=1e-6, rtol=0)


def test_physics_and_g_may_be_in_float64():
    rows = torch.linalg.qr(torch.randn(256, 256, dtype=torch.float64)).Q
    H, S, truth = dense(rows[:100]), dense(rows[100:]), torch.rand(1, 1, 16, 16, dtype=torch.float64)
    y = H(truth)
    mixing = y.T @ S.A(truth) / y.square().sum()
    problem = npn.custom_problem(H, S, lambda y: y @ mixing, y, truth)
    torch.testing.assert_close(problem.network, truth.float(), atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda y: "y.npy", "tensor or a NumPy array"),
        (lambda y: y[0, 0].numpy(), "batch axis"),
        (lambda y: y[..., :5], "do not fit together"),
        (lambda y: [y, y], "batch axis|do not fit|shape"),
    ],
)
def test_an_unusable_y_is_named(change, words, inpainting):
    H, S, y, _ = inpainting
    with pytest.raises(npn.InputError, match=words):
        npn.custom_problem(H, S, S.A, change(y))


def test_a_complex_y_of_a_real_image_and_a_real_h_is_named(inpainting):
    H, S, y, _ = inpainting
    with pytest.raises(npn.InputError, match=r"y is complex, but H\(x\) is real"):
        npn.custom_problem(H, S, S.A, y * 1j, truth=y)
