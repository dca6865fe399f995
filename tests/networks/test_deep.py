"""The deep f: its data step against dense algebra, and its beginnings against plain ADMM."""

import numpy as np
import pytest
import torch

import npn_demo as npn
from npn_demo.checkpoints import store
from npn_demo.networks import Architecture, estimate, start_from, tiles
from npn_demo.operators import WarmStartedProx, as_operator
from npn_demo.tasks import shared_inverse
from npn_demo.training import colourise, random_camera

pytestmark = pytest.mark.usefixtures("float32")
CPU = torch.device("cpu")
TASKS = [npn.MRI(), npn.MRI(coils=2), npn.Deblur(), npn.SuperResolution(), npn.Inpainting(), npn.SinglePixel()]


@pytest.mark.parametrize("task", TASKS, ids=repr)
def test_the_data_step_is_the_dense_solution_each_time(task):
    H, generator = task.operator((12, 12), 0, CPU), torch.Generator().manual_seed(0)
    n = H.probe().numel()
    M = H.normal(torch.eye(n).view(n, *H.img_size)).flatten(1).double()
    b = H.normal(H.probe())
    data = WarmStartedProx(H.normal, H.shifted_inverse, b, torch.zeros_like(b), 40)
    for rho in (0.3, 0.02):
        v = torch.randn(b.shape, generator=generator)
        expected = torch.linalg.solve(M + rho * torch.eye(n), (b + rho * v).flatten().double())
        torch.testing.assert_close(data.prox(v, torch.tensor(rho)).flatten(), expected.float(), atol=2e-3, rtol=0)


def test_started_from_a_denoiser_it_is_admm(brain, monkeypatch):
    monkeypatch.setattr("npn_demo.networks.unrolled._shift", lambda stage: [0, 0])
    denoiser, problem = store.shipped("denoiser"), npn.simulate(npn.Experiment(npn.MRI(), size=32, noise=0.01), brain)
    f = Architecture("deep", (32, 48, 64), 3, 0.5).build(0, CPU)
    start_from(f, denoiser.state)
    H, z, u = problem.H, problem.linear, 0
    for sigma in np.geomspace(0.17, 0.035, 3).tolist():
        w = z - u
        v = z + H.shifted_inverse(H.A_adjoint(problem.y - H.A(w)), torch.tensor((0.01 / sigma) ** 2))
        z = denoiser.network(CPU)(v, torch.tensor(sigma))
        u = v - z
    torch.testing.assert_close(f(problem.y, H, H.A_adjoint, 0.01), z, atol=1e-3, rtol=0)


def test_started_from_a_cascade_its_first_stage_is_the_cascades(brain):
    shape, problem = Architecture("cascade", (8, 8)), npn.simulate(npn.Experiment(npn.MRI(), size=32, noise=0), brain)
    cascade, deep = shape.build(0, CPU), shape.replace(kind="deep", unets=1)
    torch.nn.init.normal_(cascade.unets[0].tail.weight, std=0.3, generator=torch.Generator().manual_seed(0))
    assert deep.holds(shape)
    assert not shape.holds(deep)
    start_from(f := deep.build(1, CPU), cascade.state_dict())
    inputs = (problem.y, problem.H, problem.H.A_adjoint, 0.0)
    assert (cascade(*inputs) - problem.linear).abs().max() > 0.01
    torch.testing.assert_close(f(*inputs), cascade(*inputs), atol=1e-3, rtol=0)


def random_deep(**sizes):
    shape = Architecture("deep", **{"widths": (8, 8), "stages": 4, "centre": 0.5} | sizes)
    f = shape.build(0, CPU).requires_grad_(False)
    for name, value in f.named_parameters():
        if "tail" in name or "gates" in name:
            value.copy_(0.05 * torch.randn(value.shape, generator=torch.Generator().manual_seed(len(name))))
    return shape, f


def test_grown_wider_and_deeper_with_more_unets_and_colour_it_does_the_same_to_grey(brain):
    (small, f), problem = random_deep(), npn.simulate(npn.Experiment(npn.Deblur(), size=32), brain)
    large = small.replace(widths=(12, 16, 16), unets=4, channels=3)
    assert large.holds(small)
    assert not small.holds(large)
    start_from(grown := large.build(1, CPU), f.state_dict())
    inputs = (problem.y, problem.H, shared_inverse(problem.task, problem.H, 0.01), 0.01)
    assert (f(*inputs) - problem.linear).abs().max() > 0.01
    torch.testing.assert_close(grown(*inputs), f(*inputs), atol=1e-4, rtol=0)


def test_tiles_change_nothing(photo, monkeypatch):
    f, problem = random_deep(channels=3)[1], npn.simulate(npn.Experiment(npn.Inpainting(), size=100), photo)
    inputs = (problem.y, problem.H, shared_inverse(problem.task, problem.H, 0.01), 0.01)
    whole, heard = f(*inputs), []
    monkeypatch.setattr(tiles, "LARGEST_WHOLE", 80)
    with tiles.reporting(lambda *progress: heard.append(progress)):
        torch.testing.assert_close(f(*inputs), whole, atol=1e-4, rtol=0)
    assert heard


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_an_image_of_a_batch_does_not_depend_on_the_others(channels, brain):
    f, problem = random_deep(channels=channels)[1], npn.simulate(npn.Experiment(npn.MRI(coils=3), size=32), brain)
    alone = estimate(f, channels, problem.y, problem.H, problem.H.zero_fill, 0.01)
    pair = estimate(f, channels, torch.cat([problem.y, 3 * problem.y.flip(1)]), problem.H, problem.H.zero_fill, 0.01)
    torch.testing.assert_close(pair[:1], alone, atol=1e-4, rtol=0)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_camera_passes_the_checks_that_a_users_operator_must(seed):
    x = torch.zeros(1, 1 + 2 * (seed % 2), 32, 32)
    assert as_operator(random_camera(x, np.random.default_rng(seed)), x).warnings == ()


def test_invented_colours_keep_the_brightness(photo):
    grey = 0.3 + 0.4 * photo.mean(0)[:64, :64].numpy()
    rgb = colourise(grey, grey.T, np.random.default_rng(0))
    assert np.median(np.abs(rgb.mean(0) - grey)) < 1e-5
    assert rgb.std(0).mean() > 0.01
