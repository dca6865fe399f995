import numpy as np
import pytest
import torch
from PIL import Image
from scipy.ndimage import convolve
from support.cases import dense

import npn_demo as npn
from npn_demo.operators import Stack

CPU = torch.device("cpu")
LOPSIDED = np.random.default_rng(0).random((5, 4))


@pytest.mark.parametrize("width", [60, 720])  # by matrices, and by the FFT
@pytest.mark.parametrize("factor", [2, 3, 4])
@pytest.mark.parametrize("kernel", ["bicubic", "box"])
def test_a_reduction_is_pillows_away_from_the_borders(kernel, factor, width):
    x = torch.rand(48, width)
    theirs = Image.fromarray(x.numpy()).resize((width // factor, 48 // factor), Image.Resampling[kernel.upper()])
    ours = npn.SuperResolution(factor, kernel).operator((48, width), 0, CPU).A(x)
    np.testing.assert_allclose(ours[2:-2, 2:-2], np.array(theirs)[2:-2, 2:-2], atol=1e-5)


@pytest.mark.parametrize("kernel", [LOPSIDED, np.outer([1, 2, 5], [3, 1, 1, 2])])
def test_an_own_kernel_is_a_convolution_and_then_every_third_pixel(kernel):
    H, x = npn.SuperResolution(3, kernel).operator((17, 19), 0, CPU), torch.rand(17, 19)
    np.testing.assert_allclose(H.A(x), convolve(x.numpy(), kernel / kernel.sum(), mode="wrap")[::3, ::3], atol=1e-5)
    y = torch.rand(6, 7)
    torch.testing.assert_close(H.A_adjoint(y).flatten(), dense(H.A, H.shape).float().T @ y.flatten())


@pytest.mark.parametrize("kernel", ["bicubic", "box", LOPSIDED])
def test_closed_forms_agree_with_dense_matrices(kernel):
    H = npn.SuperResolution(4, kernel).operator((16, 20), 0, CPU)
    S, b = H.complement(), torch.rand(1, 1, 16, 20)
    normal = dense(H.normal, H.shape) + 0.3 * dense(S.normal, H.shape)
    expected = torch.linalg.solve(normal + 0.1 * torch.eye(320), b.flatten().double())
    ours = Stack(H, S, (0.3,)).solve(b, torch.tensor(0.1), b, iterations=0)
    torch.testing.assert_close(ours.flatten().double(), expected, atol=1e-4, rtol=0)
    np.testing.assert_allclose(H.singular_values()[:20], torch.linalg.svdvals(dense(H.A, H.shape)), atol=1e-5)
