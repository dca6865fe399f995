import numpy as np
import pytest
import torch
from scipy.interpolate import griddata
from support.cases import dense

import npn_demo as npn
from npn_demo.operators import Stack

CPU = torch.device("cpu")


@pytest.mark.parametrize("mask", ["random", "box"])
@pytest.mark.parametrize("ratio", [0.05, 0.3, 0.9])
def test_the_share_kept_is_the_ratio(mask, ratio):
    assert npn.Inpainting(mask, ratio).operator((60, 90), 0, CPU).rows / 5400 == pytest.approx(ratio, abs=0.005)


def test_s_is_the_missing_pixels_and_closed_forms_agree_with_dense_matrices():
    H = npn.Inpainting().operator((9, 11), 0, CPU)
    S, b = H.complement(), torch.rand(1, 1, 9, 11)
    torch.testing.assert_close(H.A(b) + S.A(b), b)
    normal, stack = dense(H.A_adjoint_A, H.shape) + 2 * dense(S.A_adjoint_A, H.shape), Stack(H, S, (2.0,))
    expected = torch.linalg.solve(normal + 0.1 * torch.eye(99), b.flatten().double())
    torch.testing.assert_close(stack.solve(b, torch.tensor(0.1), b, iterations=0).flatten(), expected.float())
    assert stack.norm.item() == pytest.approx(torch.linalg.eigvalsh(normal)[-1].item())
    np.testing.assert_allclose(H.singular_values(), torch.linalg.svdvals(dense(H.A, H.shape)), atol=1e-6)


def test_adjacent_takes_the_rim_of_a_hole_and_disjoint_its_heart():
    H = npn.Inpainting("box", 0.75).operator((12, 12), 0, CPU)
    rim, heart = H.by_distance(20, nearest=True).kept, H.by_distance(4, nearest=False).kept
    assert rim[3:9, 3:9].sum() == 20
    assert not rim[4:8, 4:8].any()
    assert heart[5:7, 5:7].all()


def test_thinning_hides_a_twentieth_of_the_kept_pixels():
    H = npn.Inpainting(ratio=0.5).operator((20, 20), 0, CPU)
    thinned, x = H.thinned(np.random.default_rng(0)), torch.rand(1, 3, 20, 20)
    assert thinned.H.rows == 190
    assert torch.equal(thinned.restrict(H.A(x)), thinned.H.A(x))


def test_the_linear_fill_keeps_the_data_and_is_as_good_as_triangulation(photo):
    problem = npn.simulate(npn.Experiment(npn.Inpainting(), size=97, noise=0), photo[:1, :, :400])
    x, kept = problem.truth[0, 0].numpy(), problem.H.kept
    theirs = griddata(np.argwhere(kept), x[kept], tuple(np.indices(x.shape)))
    ours, inside = problem.linear[0, 0].numpy(), np.isfinite(theirs)
    np.testing.assert_allclose(ours[kept], x[kept], atol=1e-6)
    assert np.std((ours - x)[inside]) < 1.1 * np.std((theirs - x)[inside])


def test_an_array_is_stretched_to_the_image_and_survives_as_text():
    task = npn.Inpainting([[255, 0], [255, 255]])
    kept = npn.Inpainting(task.mask).operator((8, 6), 0, CPU).kept
    assert kept.sum() == 36
    assert not kept[:4, 3:].any()
    with pytest.raises(npn.InputError, match="empty"):
        npn.Inpainting(np.zeros((4, 4)))
