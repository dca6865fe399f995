"""With no GPU here, the meta device stands in for one: a tensor made on any other device cannot mix with its own."""

import pytest
import torch
from support.cases import EVERY_DESIGN, EVERY_PAIR, sample_for
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import npn_demo as npn
from npn_demo.defaults import sides
from npn_demo.device import get_device
from npn_demo.engine import Lane, iterate
from npn_demo.metrics import psnr, ssim
from npn_demo.operators.stack import Energies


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


def one_of_each_design():
    return list({(case.values[0].task.name, case.values[0].design): case for case in EVERY_DESIGN}.values())


def one_of_each_solver():
    return [case for case in EVERY_PAIR if case.values[0].task.name == "mri" or case.values[0].solver == "pnp-admm"]


@pytest.mark.parametrize("experiment", one_of_each_design() + one_of_each_solver())
def test_no_tensor_is_made_on_a_fixed_device(experiment, monkeypatch):
    image, experiment = sample_for(experiment), experiment.replace(iterations=1)
    monkeypatch.setenv("NPN_DEVICE", "meta")
    with OneDevice():
        problem = npn.simulate(experiment, image)
        (x,) = iterate(experiment, [Lane(problem, knobs) for knobs in sides(experiment)])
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
