"""With no GPU here, the meta device stands in for one: a tensor made on any other device cannot mix with its own."""

import pytest
import torch
from support.cases import EVERY_DESIGN, EVERY_PAIR, default_method, sample_for
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import npn_demo as npn
from npn_demo.core.device import get_device, portably
from npn_demo.core.metrics import psnr, ssim
from npn_demo.operators import Energies
from npn_demo.solve import BatchItem, iterate


class OneDevice(TorchDispatchMode):
    """Some meta kernels do not check their arguments' devices, so this does."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor) and t.ndim]
        if not any(word in func.__name__ for word in ("copy", "index.", "index_put", "shallow")):
            assert len({t.device for t in tensors}) <= 1, f"{func} mixes devices"
        assert all(t.dtype not in (torch.float64, torch.complex128) for t in tensors if t.is_meta), (
            f"{func}: MPS has no doubles"
        )
        return func(*args, **(kwargs or {}))


def every_design():
    """With the oracle in place of G, which takes most of the time and is run in the other cases."""
    cases = {(case.values[0].task.name, case.values[0].design): case for case in EVERY_DESIGN}.values()
    return [pytest.param(case.values[0].replace(oracle=0.0), id=f"{case.id}-oracle") for case in cases]


def every_solver_and_task():
    """Each solver once, and each task at least once."""
    chosen, solvers, tasks = [], set(), set()
    for is_wanted in (
        lambda task, solver: task not in tasks and solver not in solvers,
        lambda _, solver: solver not in solvers,
    ):
        for case in EVERY_PAIR:
            if is_wanted(task := case.values[0].task.name, solver := case.values[0].solver):
                tasks.add(task)
                solvers.add(solver)
                chosen.append(pytest.param(*case.values, id=case.id, marks=pytest.mark.slow))
    assert tasks == {case.values[0].task.name for case in EVERY_PAIR}
    return chosen


@pytest.mark.parametrize("experiment", every_design() + every_solver_and_task())
@pytest.mark.slow
@pytest.mark.usefixtures("rough_network")
def test_no_tensor_is_made_on_a_fixed_device(experiment, monkeypatch):
    image, experiment = sample_for(experiment), experiment.replace(iterations=1)
    method = default_method(experiment.replace(oracle=0.0))
    monkeypatch.setenv("NPN_DEVICE", "meta")
    with OneDevice():
        problem = npn.simulate(experiment, image)
        (x,) = iterate(method, [BatchItem(problem, knobs) for knobs in (method.baseline, method.npn)])
        measured = [psnr(x, problem.truth), ssim(x, problem.truth), Energies(problem.H, problem.S)(x)]
    assert all(tensor.is_meta for tensor in (x, problem.s_estimate, *measured))


@pytest.mark.parametrize(
    ("cuda", "mps", "expected"), [(True, True, "cuda"), (False, True, "mps"), (False, False, "cpu")]
)
def test_the_best_device_present_is_chosen(cuda, mps, expected, monkeypatch):
    monkeypatch.delenv("NPN_DEVICE")
    monkeypatch.setattr(torch.cuda, "is_available", lambda: cuda)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert get_device().type == expected


def test_a_device_that_does_not_exist_is_named(monkeypatch):
    monkeypatch.setenv("NPN_DEVICE", "gpu")
    with pytest.raises(npn.InputError, match="Unknown device 'gpu'"):
        get_device()


class LikeMPS(TorchDispatchMode):
    """The meta device, less what MPS lacks. What is copied to the processor arrives as noise."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        on_device = any(isinstance(t, torch.Tensor) and t.is_meta for t in tree_leaves((args, kwargs)))
        if on_device and any(word in func.__name__ for word in ("linalg_qr", "eigh", "cholesky", "embedding_bag")):
            raise NotImplementedError(f"{func} is not implemented for this device")
        if on_device and "_to_copy" in func.__name__ and (kwargs or {}).get("device") == torch.device("cpu"):
            return torch.rand(args[0].shape).to(args[0].dtype) * args[0].is_floating_point()
        return func(*args, **(kwargs or {}))


@pytest.mark.parametrize(
    ("task", "design"),
    [(npn.CT(angles=21), None), *((npn.SinglePixel(0.11), design) for design in ("qr", "principal"))],
)
@pytest.mark.slow
def test_what_mps_lacks_is_done_on_the_processor(task, design, monkeypatch, brain):
    experiment = npn.Experiment(task, design, size=34, solver="pnp-admm", iterations=1)
    method = default_method(experiment.replace(oracle=0.0))
    monkeypatch.setenv("NPN_DEVICE", "meta")
    monkeypatch.setattr("npn_demo.core.device._LACKING", ("meta",))
    with LikeMPS():
        problem = npn.simulate(experiment, brain)
        (x,) = iterate(method, [BatchItem(problem, knobs) for knobs in (method.baseline, method.npn)])
    assert x.is_meta


def test_a_detour_through_the_processor_keeps_the_answer_its_names_and_its_gradient(monkeypatch):
    monkeypatch.setattr("npn_demo.core.device._LACKING", ("cpu",))
    matrix = torch.tensor([[2.0, 1.0], [1.0, 2.0]], requires_grad=True)
    values = portably(torch.linalg.eigh, matrix, UPLO="U").eigenvalues
    values.sum().backward()
    assert values.tolist() == pytest.approx([1, 3])
    assert torch.allclose(matrix.grad, torch.eye(2), atol=1e-6)
