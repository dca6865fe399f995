import pytest
import torch

import npn_demo as npn
from npn_demo.networks import UNet, seeded, tiles
from npn_demo.operators import base


def random_unet(widths):
    unet = seeded(lambda: UNet(2, widths), 0).double()
    for weight in unet.parameters():  # all positive, so that the farthest pixel's influence is not lost
        weight.data = torch.rand_like(weight) * 2 / weight[0].numel()
    return unet


@pytest.mark.parametrize("widths", [(4,), (4, 4), (4, 4, 4), (4, 4, 4, 4)])
@torch.no_grad()
@pytest.mark.usefixtures("float32")
def test_tiles_give_what_the_whole_image_would(widths, monkeypatch):
    unet, x = random_unet(widths), torch.rand(2, 2, 45, 301, dtype=torch.float64)

    def outputs():
        first, memory = unet.with_memory(x, None)
        return unet(x), first, *unet.with_memory(x, memory)

    whole, heard = outputs(), []
    monkeypatch.setattr(tiles, "LARGEST_WHOLE", 60)
    with tiles.reporting(lambda done, total: heard.append((done, total))):
        torch.testing.assert_close(outputs(), whole, rtol=1e-12, atol=0)
    assert heard == 3 * [(done, 32) for done in range(1, 33)]


@pytest.mark.slow
@pytest.mark.parametrize("task", [npn.Deblur(), npn.Inpainting()], ids=lambda task: task.name)
@pytest.mark.usefixtures("float32")
def test_a_colour_photo_is_restored_alike_when_its_planes_take_turns(task, monkeypatch):
    experiment, image = npn.Experiment(task, size=32, iterations=2), npn.load_sample("astronaut")
    together = npn.reconstruct(experiment, image)
    monkeypatch.setattr(tiles, "LARGEST_WHOLE", 30)
    monkeypatch.setattr(base, "_LARGEST_AT_ONCE", 0)
    apart = npn.reconstruct(experiment, image)
    torch.testing.assert_close(apart.baseline.image, together.baseline.image, rtol=0, atol=1e-4)
    torch.testing.assert_close(apart.npn.image, together.npn.image, rtol=0, atol=1e-4)
    for side in ("baseline", "npn"):
        errors = [getattr(result, side).projection_error for result in (apart, together)]
        assert errors[0] == pytest.approx(errors[1], rel=1e-3)
