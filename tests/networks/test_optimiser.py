import pytest
import torch

from npn_demo.networks import Muon, orthogonalised


@pytest.mark.parametrize("shape", [(16, 48), (48, 16)])
def test_muon_takes_the_steps_that_pytorch_takes(shape):
    generator = torch.Generator().manual_seed(0)
    start = torch.randn(shape, generator=generator)
    ours, theirs = start.clone(), start.clone()
    reference = torch.optim.Muon([theirs], lr=0.01, weight_decay=0.05, momentum=0.9, adjust_lr_fn="match_rms_adamw")
    optimisers = [Muon([ours], 0.01), reference]
    for _ in range(4):
        ours.grad = torch.randn(shape, generator=generator)
        theirs.grad = ours.grad.clone()
        for optimiser in optimisers:
            optimiser.step()
    assert (ours - theirs).norm() < 0.05 * (theirs - start).norm()


@pytest.mark.usefixtures("float32")
def test_muon_works_in_float32_where_the_networks_do():
    update = orthogonalised(torch.randn(16, 48, generator=torch.Generator().manual_seed(0)))
    assert update.dtype == torch.float32
    assert (torch.linalg.svdvals(update) - 1).abs().max() < 0.35
