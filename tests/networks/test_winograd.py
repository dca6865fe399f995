import pytest
import torch
import torch.nn.functional as F

from npn_demo.networks import UNet, winograd


@pytest.mark.parametrize("shape", [(1, 8, 8), (3, 5, 14), (2, 1, 2), (2, 33, 7)])
@pytest.mark.parametrize("band", [2**17, 500])
def test_it_is_the_direct_convolution_at_any_shape_and_across_bands(shape, band, monkeypatch):
    monkeypatch.setattr(winograd, "_BAND_VALUES", band)
    torch.manual_seed(0)
    x, weight, convolve = torch.randn(*shape, 8), torch.randn(8, 8, 3, 3) / 8, winograd.Convolution()
    direct = F.conv2d(x.permute(0, 3, 1, 2).double(), weight.double(), padding=1).permute(0, 2, 3, 1).float()
    assert torch.allclose(convolve(x, weight), direct.relu(), atol=3e-5)
    assert torch.allclose(convolve(x, weight, plus=x), x + direct, atol=3e-5)


def test_an_image_that_diverged_leaves_the_rest_of_its_batch_alone():
    x = torch.ones(3, 6, 6, 4).index_fill(0, torch.tensor(1), torch.nan)
    assert winograd.Convolution()(x, torch.ones(4, 4, 3, 3))[::2].isfinite().all()


@pytest.mark.usefixtures("float32")
def test_a_unet_answers_alike_with_and_without_gradients_after_its_weights_change():
    torch.manual_seed(0)
    unet, x = UNet(1, (48, 48)), torch.rand(2, 1, 44, 28)
    for _ in range(2):
        for weight in unet.parameters():
            weight.data.normal_(0, 0.05)
        direct = unet(x)
        with torch.no_grad():
            assert winograd.suits(torch.empty(2, 48, 22, 14))
            assert torch.allclose(unet(x), direct, atol=1e-5)
