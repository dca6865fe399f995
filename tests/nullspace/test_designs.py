import numpy as np
import pytest
import scipy.linalg
import torch
from scipy.sparse.linalg import LinearOperator, eigs
from support.cases import EVERY_DESIGN, dense, grey_problem, operators_of

import npn_demo as npn
from npn_demo.nullspace import leakage


def exactly_null(experiment):
    if getattr(experiment.task, "mask", None) in ("spokes", "arms"):  # off the grid, no two waves are orthogonal
        return False
    return isinstance(experiment.task, npn.MRI | npn.SinglePixel | npn.Inpainting) and experiment.design != "learned"


def top(apply):
    """The largest eigenvalue of a map on 32×32 images, by ARPACK."""
    matrix = LinearOperator((1024, 1024), lambda v: apply(torch.tensor(v).float().view(1, 1, 32, 32)).numpy().ravel())
    start = np.random.default_rng(1).standard_normal(1024)
    return abs(eigs(matrix, 1, v0=start, tol=1e-3, return_eigenvectors=False)[0])


@pytest.mark.parametrize("experiment", EVERY_DESIGN)
def test_s_lies_in_the_null_space_where_that_is_claimed_and_leakage_says_how_far(experiment):
    H, S = operators_of(experiment)
    x = torch.randn(1, 1, 32, 32, generator=torch.Generator().manual_seed(0))
    if exactly_null(experiment):
        assert H.A(S.A_adjoint(S.A(x))).norm() < 1e-5 * x.norm()
        torch.testing.assert_close(S.normal(S.normal(x)), S.normal(x), atol=1e-4, rtol=0)
        assert leakage(H, S) < 1e-4
    else:
        expected = (top(lambda x: H.normal(S.normal(x))) / top(H.normal) / top(S.normal)) ** 0.5
        assert leakage(H, S) == pytest.approx(expected, rel=0.03, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("task", [npn.MRI(), npn.SinglePixel()])
def test_coverage_is_the_share_of_null_space_energy(task):
    problem = grey_problem(npn.Experiment(task, "smooth", 0.2, 32))
    x, H, S = problem.truth.flatten().double(), dense(problem.H.A, (32, 32)), dense(problem.S.A, (32, 32))
    hidden = x - torch.linalg.pinv(H, atol=1e-4) @ (H @ x)
    assert problem.coverage == pytest.approx(((S @ hidden).norm() / hidden.norm()).item() ** 2, abs=1e-4)
    assert problem.S.rows == pytest.approx(0.2 * 1024, abs=2)
    assert grey_problem(npn.Experiment(task, "complement", size=32)).coverage == pytest.approx(1, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(("task", "wraps"), [(npn.MRI(), True), (npn.SinglePixel(), False)])
def test_smooth_holds_the_lowest_modes_of_the_laplacian_in_the_null_space(task, wraps):
    problem = grey_problem(npn.Experiment(task, "smooth", 0.05, 32))
    steps = (np.eye(32) - np.roll(np.eye(32), 1, axis=1))[: 32 if wraps else 31]
    laplacian = np.kron(steps.T @ steps, np.eye(32)) + np.kron(np.eye(32), steps.T @ steps)
    N = scipy.linalg.null_space(dense(problem.H.A, (32, 32)).numpy(), rcond=1e-4)
    least = np.linalg.eigvalsh(N.T @ laplacian @ N)[: problem.S.rows].sum()
    assert np.trace(dense(problem.S.normal, (32, 32)).numpy() @ laplacian) == pytest.approx(least, rel=1e-3)


def test_principal_and_learned_see_more_than_a_random_subspace(photo):
    coverage = {
        d: npn.simulate(npn.Experiment(npn.SinglePixel(), d), photo).coverage for d in ("principal", "learned", "qr")
    }
    assert coverage["principal"] > 0.6
    assert coverage["learned"] > 0.4
    assert coverage["qr"] < 0.25


@pytest.mark.slow
def test_disjoint_fails_where_adjacent_works(brain):
    near, far = (
        npn.simulate(npn.Experiment(npn.MRI("cartesian", 12), d, 1 / 12), brain) for d in ("adjacent", "disjoint")
    )
    assert near.g_relative_error < 0.6
    assert far.g_relative_error > 0.95


def test_ct_designs_take_the_angles_beside_the_arc_or_opposite_it():
    near, far = (
        grey_problem(npn.Experiment(npn.CT(), d, 10 * 46 / 1024, 32)).S.angles for d in ("adjacent", "disjoint")
    )
    assert near.tolist() == [60, 61, 62, 63, 64, 175, 176, 177, 178, 179]
    assert far.tolist() == list(range(115, 125))


@pytest.mark.slow
@pytest.mark.parametrize("task", [npn.MRI(), npn.Deblur(), npn.SuperResolution(), npn.CT(angles=20), npn.SinglePixel()])
def test_singular_values_agree_with_a_dense_decomposition(task):
    H, S = operators_of(npn.Experiment(task, task.designs[1], size=32))
    of_h, of_s = (dense(A.A_adjoint_A, (32, 32)) for A in (H, S))
    for found, normal in ((H.singular_values(), of_h), (H.singular_values(S), of_h + of_s)):
        expected = torch.linalg.eigvalsh(normal).flip(0).numpy()
        np.testing.assert_allclose(found**2, expected, atol=1e-4 * expected[0])


def test_a_full_mask_leaves_npn_nothing_to_add(brain):
    experiment = npn.Experiment(npn.MRI(np.ones((32, 32))), size=32, noise=0, iterations=3, strength=0)
    result = npn.reconstruct(experiment, brain)
    assert torch.equal(result.npn.image, result.baseline.image)
    assert result.npn.psnr[-1] > 80
    assert any("no null space" in note for note in result.problem.notes)
    with pytest.raises(npn.InputError, match="no null space"):
        npn.simulate(experiment.replace(s_design="adjacent"), brain)


@pytest.mark.parametrize(
    ("task", "size"), [(npn.MRI(acceleration=2), 32), (npn.SinglePixel(0.5), 32), (npn.CT(angles=150), 64)]
)
def test_a_p_beyond_the_null_space_is_refused_with_the_largest_that_fits(task, size, brain):
    with pytest.raises(npn.InputError, match=r"null space has only .* Use p_ratio ≤ 0\.\d+"):
        npn.simulate(npn.Experiment(task, task.designs[1], 0.95, size), brain)


def test_a_learned_s_that_does_not_ship_says_how_to_train_it(photo):
    with pytest.raises(npn.InputError, match="npn-demo train"):
        npn.simulate(npn.Experiment(npn.SinglePixel(0.2), "learned"), photo)
