import deepinv
import numpy as np
import pytest
import torch

import npn_demo as npn
from npn_demo.nullspace import leakage
from npn_demo.operators import CoilFourier, Stack
from npn_demo.tasks import MASKS


def random_operator(sets=1, coils=3, shape=(9, 12), lines=False):
    rng = np.random.default_rng(0)
    maps = np.linalg.qr(rng.standard_normal((*shape, coils, sets, 2)) @ [1, 1j]).Q.transpose(3, 2, 0, 1)
    samples = np.broadcast_to(rng.random(shape[1:] if lines else shape) < 0.4, shape)
    return CoilFourier(samples, torch.tensor(maps).cfloat())


def image_for(H, count=2):
    return torch.randn(count, *H.img_size, generator=torch.Generator().manual_seed(0))


def matrix_of(apply, H):
    size = int(np.prod(H.img_size))
    return apply(torch.eye(size).reshape(size, *H.img_size)).flatten(1).T.double()


@pytest.mark.parametrize(("sets", "coils", "lines"), [(1, 1, False), (1, 3, True), (2, 4, False), (2, 4, True)])
def test_the_adjoint_the_shortcuts_and_the_norm_agree_with_dense_matrices(sets, coils, lines):
    H = random_operator(sets, coils, lines=lines)
    S, x = H.complement(), image_for(H, 1)
    y = torch.randn(H.A(x).shape, generator=torch.Generator().manual_seed(1))
    assert (H.A(x) * y).sum().item() == pytest.approx((x * H.A_adjoint(y)).sum().item(), rel=1e-4)
    Hm, Sm, stack = matrix_of(H.A, H), matrix_of(S.A, H), Stack(H, S, (0.3,))
    normal = Hm.T @ Hm + 0.3 * Sm.T @ Sm
    torch.testing.assert_close(matrix_of(H.normal, H), Hm.T @ Hm, atol=1e-5, rtol=0)
    torch.testing.assert_close(matrix_of(stack.normal, H), normal, atol=1e-5, rtol=0)
    assert 0.85 * stack.norm.item() < torch.linalg.eigvalsh(normal)[-1] <= stack.norm.item() + 1e-5
    solved = stack.solve(x, torch.full((1, 1, 1, 1), 0.1), 0 * x, 50).flatten().double()
    torch.testing.assert_close(
        (normal + 0.1 * torch.eye(len(normal))) @ solved, x.flatten().double(), atol=1e-3, rtol=0
    )


@pytest.mark.parametrize("shape", [(16, 16), (9, 12), (17, 19)])
def test_it_agrees_with_deepinverse(shape):
    H = random_operator(shape=shape)
    x = image_for(H, 1)
    theirs = deepinv.physics.MultiCoilMRI(mask=H.mask, coil_maps=H.maps, img_size=shape).A(x)
    torch.testing.assert_close(H.A(x), theirs.transpose(1, 2).flatten(1, 2), atol=1e-5, rtol=0)


def test_s_is_in_the_null_space_of_one_coil_and_leaks_with_several(brain):
    one = random_operator(coils=1)
    assert leakage(one, one.complement()) < 1e-3
    assert npn.simulate(npn.Experiment(npn.MRI("cartesian", 4, coils=8), size=32), brain).leakage > 0.1


def test_coils_shrink_the_null_space():
    ranks = [
        (npn.MRI("cartesian", 4, coils).operator((32, 32), 0, torch.device("cpu")).singular_values() > 1e-3).mean()
        for coils in (2, 8)
    ]
    assert ranks[0] < 0.7
    assert ranks[1] > ranks[0] + 0.1


@pytest.mark.parametrize("name", MASKS)
@pytest.mark.parametrize("shape", [(64, 100), (101, 60)])
def test_masks_fit_any_grid(name, shape):
    samples = npn.MRI(name, 4, coils=2).samples(shape, 0)
    assert samples.shape == shape
    assert samples[shape[0] // 2, shape[1] // 2]
    assert 1 / samples.mean() == pytest.approx(4, rel=0.1)
