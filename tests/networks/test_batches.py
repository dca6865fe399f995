import pytest
import torch
from support.scans import lines, scan

import npn_demo as npn
from npn_demo.modalities import KSpace, calibrate
from npn_demo.networks import SYMMETRIES, Cascade, Deep, SelfEnsemble, estimate
from npn_demo.operators import BlockDiagonal, block_diagonal


@pytest.mark.parametrize("coils", [1, 2])
@pytest.mark.parametrize(("kind", "channels"), [(Cascade, 1), (Deep, 1), (Deep, 2)])
@torch.no_grad()
@pytest.mark.usefixtures("float32")
def test_slices_with_their_own_coils_and_noise_come_out_of_one_pass_as_out_of_several(kind, channels, coils):
    torch.manual_seed(0)
    f, sensing = kind((8, 8), 2, 0.0, channels), npn.Experiment(npn.MRI())
    for parameter in f.unets.parameters():
        parameter.normal_(0, 0.05)
    scans = [scan(coils, (32, 32), sample) * lines(32) for sample in ("brain-axial", "brain-coronal")]
    slices, noises = [calibrate(sensing, KSpace.from_arrays(each), False) for each in scans], (0.01, 0.2)
    Hs, y = [each.H for each in slices], torch.cat([each.y for each in slices])
    apart = [estimate(f, channels, one.y, one.H, one.H.A_adjoint, at) for one, at in zip(slices, noises, strict=True)]
    back, levels = block_diagonal([H.A_adjoint for H in Hs]), torch.tensor(noises).reshape(2, 1, 1, 1)
    assert torch.allclose(estimate(f, channels, y, BlockDiagonal(Hs), back, levels), torch.cat(apart), atol=1e-4)
    assert not torch.allclose(
        estimate(f, channels, y, BlockDiagonal(Hs), back, levels.flip(0)), torch.cat(apart), atol=1e-4
    )


@pytest.mark.parametrize(("kind", "shape"), [(Cascade, (16, 16)), (Deep, (16, 16)), (Deep, (16, 24))])
@torch.no_grad()
@pytest.mark.usefixtures("float32")
def test_the_symmetries_of_an_ensemble_come_out_of_one_pass_as_out_of_several(kind, shape):
    torch.manual_seed(0)
    f, H = kind((8, 8), 2, 0.0), npn.Deblur(sigma=2, kernel="motion").operator(shape, 0, torch.device("cpu"))
    for parameter in f.unets.parameters():
        parameter.normal_(0, 0.05)
    inputs = H.A(torch.rand(2, 1, *shape)), H, H.A_adjoint, torch.tensor([0.01, 0.2]).reshape(2, 1, 1, 1)
    apart = torch.stack([SelfEnsemble(f, [symmetry])(*inputs) for symmetry in SYMMETRIES])
    assert torch.allclose(apart[0], f(*inputs), atol=1e-6)
    assert apart.std(0).mean() > 1e-4
    assert torch.allclose(SelfEnsemble(f, SYMMETRIES)(*inputs), apart.mean(0), atol=1e-5)
