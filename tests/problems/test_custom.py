import re
from pathlib import Path

import deepinv
import pytest
import torch

import npn_demo as npn
from npn_demo.nullspace import DESIGNS
from npn_demo.solvers import SOLVERS
from npn_demo.tasks import TASKS
from npn_demo.ui.schema import schema

DOCS = Path(__file__).parents[2] / "docs"


def python_in(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(encoding="utf-8"), re.S))


def test_the_documented_inpainting_example_gains_and_deepinverse_agrees():
    names = {}
    exec(python_in(DOCS / "own-problem.md"), names)
    result = names["result"]
    assert result.problem.leakage == 0 and result.gain > 1
    assert npn.metrics.psnr(names["x_hat"], names["x"]).item() > max(result.baseline.psnr)


@pytest.mark.parametrize("page", [DOCS / "python.md", DOCS.parent / "README.md"])
def test_the_other_documented_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(python_in(page), names)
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
