"""Views at any angles, and fan beams. `test_operators.py` has the task's own whole degrees."""

import deepinv
import numpy as np
import pytest
import torch
from skimage.transform import radon
from support.sinograms import decibels, picture, views

import npn_demo as npn
from npn_demo.operators import Projections, detector_count, upright

CPU = torch.device("cpu")
ODD_ANGLES = np.array([0, 13.3, 45, 77.77, 135, 200.2, -30, 315, 180, 13.3, 725.5])
SCANS = {
    "wedge across 180°": (np.arange(150.25, 210), None),
    "half degrees": (np.arange(30, 70, 0.5), None),
    "golden": (np.arange(30) * 111.246, None),
    "repeats": (np.linspace(0, 360, 31), None),
    "fan wedge": (np.arange(250.0, 310), 60.0),
    "sparse fan": (np.arange(0.5, 360, 11), 60.0),
}


def image(size):
    return torch.tensor(picture(size), dtype=torch.float32)[None, None]


def pixel_views(H, x):
    return H.A(x)[0, 0].numpy() * H.shape[0] ** 0.5


def dense(apply, size):
    return apply(torch.eye(size * size).reshape(-1, 1, size, size)).flatten(1).T


@pytest.fixture(params=SCANS)
def H(request):
    angles, source = SCANS[request.param]
    return Projections(angles, 32, CPU, source)


def test_any_angles_agree_with_scikit_image():
    x = image(65)
    theirs = radon(x[0, 0].numpy(), ODD_ANGLES, circle=False, preserve_range=True).T
    np.testing.assert_allclose(pixel_views(Projections(ODD_ANGLES, 65, CPU), x)[:, :92], theirs, atol=2e-3)


@pytest.mark.parametrize("source", [None, 100.0, 600.0])
def test_discs_give_their_closed_form(source):
    exact = views(ODD_ANGLES, detector_count(96), 96, source=source)
    ours = pixel_views(Projections(ODD_ANGLES, 96, CPU, source), image(96))
    assert np.linalg.norm(ours - exact) < 0.008 * np.linalg.norm(exact)


def test_the_fan_agrees_with_deepinverse():
    # It stretches its grid by one pixel, and counts a slanted ray's samples as if they were one pixel apart.
    size, source, count = 64, 150.0, detector_count(64)
    fan = {"pixel_spacing": 1, "source_radius": source, "detector_radius": source, "n_detector_pixels": count}
    physics = deepinv.physics.Tomography(
        torch.tensor(ODD_ANGLES + 90).float(),
        size,
        circle=True,
        fan_beam=True,
        fan_parameters=fan | {"detector_spacing": 2 * size / (size - 1)},
        normalize=False,
    )
    theirs = physics.A(image(size))[0, 0].T.numpy() * np.hypot(1, (np.arange(count) - (count - 1) / 2) / source)
    ours = pixel_views(Projections(ODD_ANGLES, size, CPU, source), image(size))
    assert np.linalg.norm(ours - theirs) < 0.003 * np.linalg.norm(theirs)


def test_the_adjoint_is_exact_for_each_image_of_a_batch(H):
    matrix = dense(H.A, 32)
    for count in (1, 2, 3, 4):  # the projector indexes each size of batch in its own way
        x = torch.rand(count, 1, 32, 32)
        y = torch.randn(H.A(x).shape)
        torch.testing.assert_close(H.A(x).flatten(1), x.flatten(1) @ matrix.T, atol=1e-4, rtol=0)
        torch.testing.assert_close(H.A_adjoint(y).flatten(1), y.flatten(1) @ matrix, atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("angles", "source"),
    [
        (np.arange(0.3, 180, 1.5), None),
        (np.arange(150) * 111.246, None),
        (np.linspace(0, 360, 241), None),
        (np.r_[0:90:0.5, 90:180:2], None),
        (np.arange(0.0, 360, 2), 70.0),
        (np.arange(300.0, 540), 70.0),
    ],
    ids=["offset", "golden", "full turn", "uneven", "fan", "short fan scan"],
)
def test_back_projection_inverts_a_full_scan(angles, source):
    H = Projections(angles, 64, CPU, source)
    y = torch.tensor(views(angles, detector_count(64), 64, source=source) / 8, dtype=torch.float32)[None, None]
    found = H.filtered_back_projection(sharp=True)(y)
    assert decibels(found, picture(64)) > 35
    assert found[..., 30:36, 30:36].mean() == pytest.approx(0.5, abs=0.005)


def test_back_projection_is_differentiable_and_never_overshoots_twofold(H):
    back = npn.CT().inverse(H, 0.01)
    y, x = torch.randn(H.A(image(32)).shape, requires_grad=True), torch.randn(1, 1, 32, 32)
    (gradient,) = torch.autograd.grad(back(y), y, x)
    assert (gradient * y).sum().item() == pytest.approx((back(y) * x).sum().item(), abs=1e-3)
    for _ in range(20):
        x = back(H.A(x / x.norm()))
    assert 0.7 < x.norm() < 2


def test_the_complement_completes_the_scan_and_lies_near_the_null_space(H):
    S, x = H.complement(), image(32)
    assert S.rows == H.room > 0
    assert np.abs((np.subtract.outer(S.angles, H.angles) + 90) % 180 - 90).min() >= 0.5
    assert decibels(H.normal(x) + S.normal(x), picture(32)) > 24


def test_shortcuts_equal_the_plain_products(H):
    x, gamma = torch.rand(2, 1, 32, 32), torch.tensor([0, 0.3]).reshape(2, 1, 1, 1)
    for S in (H.complement(), H.by_distance(200, nearest=True)):
        torch.testing.assert_close(H.fused(S).apply(x), (H.A(x), S.A(x)))
        torch.testing.assert_close(H.fused(S).normal(gamma)(x), H.normal(x) + gamma * S.normal(x), atol=1e-5, rtol=0)


def test_near_and_far_subsets_are_so():
    H = Projections(np.arange(100.5, 160), 32, CPU, 60.0)
    near, far = (H.by_distance(4 * detector_count(32), nearest).angles for nearest in (True, False))
    assert len(near) == len(far) == 4
    assert set(near % 180) <= {99, 100, 161}
    assert set(far % 180) <= {39, 40, 41}


def test_thinning_hides_whole_directions_and_the_task_still_serves(H):
    thin, x, task = H.thinned(np.random.default_rng(0)), image(32), npn.CT()
    torch.testing.assert_close(thin.restrict(H.A(x)), thin.H.A(x))
    hidden = np.setdiff1d(H.angles, thin.H.angles)
    assert 0 < len(hidden) <= 0.2 * len(H.angles)
    assert not np.isin(hidden % H.period, thin.H.angles % H.period).any()
    y = thin.H.A(x)
    assert decibels(task.inverse(thin.H, 0)(y), picture(32)) > decibels(task.inverse(H, 0)(H.A(x)), picture(32)) - 3
    assert torch.equal(task.picture(thin.H, y)[0, 0].any(1), thin.H.reach().any(1))
    assert task.describe(thin.H).startswith(f"{len(thin.H.angles)} ")


@pytest.mark.slow
def test_singular_values_are_those_of_the_matrix():
    H = Projections(np.arange(10.5, 40), 32, CPU, 60.0)
    np.testing.assert_allclose(H.singular_values()[:200], torch.linalg.svdvals(dense(H.A, 32))[:200], rtol=1e-3)


@pytest.mark.parametrize("start", [20, 70, 100, 140, 170, 250])
def test_upright_shows_any_arc_as_one_about_0_to_45_degrees(start):
    H, x = Projections(np.arange(start, start + 61), 32, CPU), image(32)
    turn, unturn = upright(H)
    middle = abs((start + 30 + 45) % 90 - 45)
    torch.testing.assert_close(turn(H.normal(unturn(x))), H.at_angles(np.arange(-30, 31) + middle).normal(x))
    assert upright(npn.CT(angles=150).operator((32, 32), 0, CPU)) is None


def test_a_full_scan_has_an_empty_complement():
    H, x = Projections(np.arange(181) * 180 / 181, 32, CPU), image(32)
    S = H.complement()
    assert S.rows == 0
    assert not S.normal(x).any()
    assert not npn.CT().picture(S, S.A(x)).any()


def test_a_detector_before_the_axis_is_refused():
    with pytest.raises(npn.InputError, match="both distances from the source"):
        npn.FanBeam(410, 143, 0.2)
