import deepinv
import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import convolve
from skimage.transform import radon
from support.cases import EVERY_DESIGN, dense, operators_of

import npn_demo as npn
from npn_demo.operators import Projections, mirror
from npn_demo.tasks import MASKS

CPU = torch.device("cpu")


def assert_adjoint(A, channels=1):
    generator = torch.Generator().manual_seed(0)
    x = torch.randn(2, channels, *A.shape, generator=generator)
    y = torch.randn(A.A(x).shape, generator=generator)
    assert abs((A.A(x) * y).sum() - (x * A.A_adjoint(y)).sum()) < 1e-5 * x.norm() * y.norm()
    torch.testing.assert_close(A.normal(x), A.A_adjoint(A.weigh(A.A(x))), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("experiment", EVERY_DESIGN)
def test_h_and_s_are_linear_physics_with_exact_adjoints(experiment):
    for A in operators_of(experiment):
        assert isinstance(A, deepinv.physics.LinearPhysics)
        assert_adjoint(A)


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.sampled_from([npn.Deblur(3, "motion"), *map(npn.SuperResolution, (2, 3, 4))]),
)
def test_photo_operators_take_any_shape_in_colour(height, width, task):
    H = task.operator((height, width), 0, CPU)
    assert_adjoint(H, channels=3)
    assert task.inverse(H, 0.01)(H.A(torch.ones(1, 3, height, width))).shape == (1, 3, height, width)


@pytest.mark.parametrize("size", [32, 33])
def test_mri_agrees_with_deepinverse(size):
    H, x = npn.MRI().operator((size, size), 0, CPU), torch.rand(1, 1, size, size)
    theirs = deepinv.physics.MRI(mask=H.mask, img_size=(2, size, size))
    torch.testing.assert_close(H.A(x), theirs.A(torch.cat([x, 0 * x], dim=1)), atol=1e-5, rtol=0)


@pytest.mark.parametrize(
    "task",
    [npn.Deblur(1.5, kernel) for kernel in ("gaussian", "motion", "disc")]
    + [npn.Deblur(kernel=[[1, 2, 0], [0, 3, 0], [0, 0, 7]])],
)
def test_blur_agrees_with_scipy_and_deepinverse(task):
    x, kernel = torch.rand(1, 1, 17, 19), np.array(task.taps())
    ours = task.operator((17, 19), 0, CPU).A(x)
    np.testing.assert_allclose(ours[0, 0], convolve(x[0, 0].numpy(), kernel, mode="wrap"), atol=1e-5)
    theirs = deepinv.physics.Blur(torch.tensor(kernel).float()[None, None], padding="circular")
    torch.testing.assert_close(ours, theirs.A(x), atol=1e-5, rtol=0)


@pytest.mark.parametrize("factor", [2, 3, 4])
def test_super_resolution_agrees_with_deepinverse(factor):
    H, x = npn.SuperResolution(factor).operator((36, 48), 0, CPU), torch.rand(1, 3, 36, 48)
    theirs = deepinv.physics.Downsampling((3, 36, 48), torch.tensor(H.kernel).float()[None, None], factor)
    torch.testing.assert_close(H.A(x), theirs.A(x), atol=1e-5, rtol=0)


def chest(size):
    return npn.simulate(npn.Experiment(npn.CT(), size=size), npn.load_sample("chest-heart")).truth


def test_the_projector_agrees_with_scikit_image():
    x = chest(65)  # odd, so that both put the axis on the same pixel
    theirs = radon(x[0, 0].numpy(), np.arange(180), circle=False, preserve_range=True).T
    ours = Projections(np.arange(180), 65, CPU).A(x)[0, 0].numpy() * 65**0.5
    np.testing.assert_allclose(ours[:, : theirs.shape[1]], theirs, atol=2e-3)


def test_the_projector_agrees_with_deepinverse():
    x, angles = chest(128), np.arange(0, 180, 7)
    theirs = deepinv.physics.Tomography(torch.tensor(angles).float(), 128, normalize=False).A(x).transpose(-1, -2)
    ours = Projections(angles, 128, CPU).A(x) * 128**0.5
    assert (ours - theirs).norm() < 1e-3 * theirs.norm()


def test_the_projector_and_its_adjoint_are_differentiable():
    H = npn.CT().operator((33, 33), 0, CPU)
    x = torch.rand(2, 1, 33, 33, requires_grad=True)
    y = torch.rand(H.A(x).shape, requires_grad=True)
    torch.testing.assert_close(torch.autograd.grad(H.A(x), x, y)[0], H.A_adjoint(y))
    torch.testing.assert_close(torch.autograd.grad(H.A_adjoint(y), y, x)[0], H.A(x))


def test_back_projection_from_many_views_gives_the_image():
    x, task = chest(64), npn.CT("sparse-view", 90)
    H = task.operator((64, 64), 0, CPU)
    assert (task.inverse(H, 0)(H.A(x)) - x).norm() < 0.1 * x.norm()


def test_hadamard_patterns_are_orthonormal_and_start_coarse():
    H = npn.SinglePixel(0.5, "hadamard").operator((32, 32), 0, CPU)
    torch.testing.assert_close(H.matrix @ H.matrix.T, torch.eye(512))
    blocks = torch.rand(1, 1, 4, 4).repeat_interleave(8, 2).repeat_interleave(8, 3)
    torch.testing.assert_close(H.normal(blocks), blocks)
    assert dense(H.A, H.shape).abs().unique().tolist() == [1 / 32]


@pytest.mark.parametrize("name", MASKS)
@given(size=st.integers(32, 160), acceleration=st.floats(2, 16), seed=st.integers(0, 9))
def test_a_mask_has_the_acceleration_that_was_asked_for(name, size, acceleration, seed):
    H = npn.MRI(name, acceleration).operator((size, size), seed, CPU)
    assert (H.samples == mirror(H.samples)).all()
    assert H.samples[size // 2, size // 2]
    near = abs(size**2 / H.rows / acceleration - 1) <= 0.05
    lines = H.samples.all(axis=0).sum()
    # With an odd size, lines come in pairs around the central one.
    assert near or (lines * size == H.rows and abs(lines - size / acceleration) <= (1.15 if size % 2 else 0.6))


@pytest.mark.slow
def test_the_sampled_share_is_the_share_of_unknowns_that_it_fixes():
    one_sided = np.zeros((32, 32), bool)
    one_sided[:, 16:20] = True
    H = npn.MRI(one_sided).operator((32, 32), 0, CPU)
    assert torch.linalg.matrix_rank(dense(H.A, H.shape), atol=1e-3) == H.rows == 7 * 32


def test_noise_has_its_level_and_falls_on_measured_samples_only(brain):
    problem = npn.simulate(npn.Experiment(npn.MRI(), noise=0.05), brain)
    noise = problem.y - problem.H.A(problem.truth)
    assert not noise[..., problem.H.mask == 0].any()
    assert noise[..., problem.H.mask == 1].std().item() == pytest.approx(0.05, rel=0.05)
