"""The term in DeepInverse's own physics and solvers."""

import copy

import deepinv as dinv
import pytest
import torch
import torch.nn.functional as F
from deepinv.physics import GaussianNoise, LinearPhysics
from torch import nn

import npn_demo as npn
from benchmarks.own_solver import CASES, Case, measure
from npn_demo.checkpoints import store
from npn_demo.core.metrics import psnr
from npn_demo.io import resize
from npn_demo.operators import adapted

SIDE = 32
FOURIER = LinearPhysics(torch.fft.fft2, img_size=(1, 16, 16))
for_physics = npn.NPNFidelity.for_physics
slow = pytest.mark.slow
pytestmark = pytest.mark.usefixtures("one_symmetry")


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def grey(*names, side=SIDE):
    return torch.stack([resize(npn.load_sample(name).mean(0, keepdim=True), side, side) for name in names])


def lines(count=1):
    """Masks of centred k-space, each with its own lines."""
    kept = (torch.rand(count, 1, 1, SIDE) < 0.35) | ((torch.arange(SIDE) - SIDE // 2).abs() < 4)
    return kept.expand(-1, -1, SIDE, -1).float()


def with_phase(x):
    return x * torch.exp(1j * (1 + 2 * torch.linspace(0, 1, SIDE)))


def in_pairs(x):
    return torch.cat([x.real, x.imag], dim=1)


def blur(side=16, sigma=1.0, **options):
    return dinv.physics.BlurFFT((1, side, side), dinv.physics.functional.gaussian_blur(sigma=(sigma, sigma)), **options)


def unknown(physics):
    return LinearPhysics(physics.A, physics.A_adjoint, noise_model=physics.noise_model)


class Smoother(dinv.models.Reconstructor):
    """A small f, where the shipped one would only cost time."""

    def __init__(self):
        super().__init__()
        self.layer, self.calls = nn.Conv2d(1, 1, 3, padding=1), 0

    def forward(self, y, physics):
        self.calls += 1
        return self.layer(physics.A_adjoint(y))


@slow
@pytest.mark.parametrize("name", CASES)
def test_the_network_keeps_up_with_the_built_in_task_and_total_variation_gains(name):
    # The network for MRI was trained on sides of 64 and more. At 32 it loses to total variation with coils.
    images = {"ct": ("chest-heart", 32), "mri": ("brain-axial", 64), "photos": ("camera", 32)}
    sample, side = images[CASES[name][0].family]
    row = measure(Case(name, [npn.load_sample(sample)], side, 15))
    assert min(row.network, row.with_noise_estimated) > row.built_in - 0.7
    assert row.tv_with_term > row.tv + 0.7


@slow
@torch.no_grad()
def test_an_unknown_scanner_gets_a_ramp_filter_and_nearly_the_known_one_s_image():
    x, physics = (
        grey("chest-heart"),
        dinv.physics.Tomography(20, SIDE, normalize=False, noise_model=GaussianNoise(0.05)),
    )
    y = physics(x)
    known, found = (psnr(for_physics(each, "ct").network(y), x) for each in (physics, unknown(physics)))
    assert found > known - 0.7
    assert adapted(unknown(physics), x, "ct").preconditioner is not None
    assert adapted(unknown(blur(SIDE)), x, "ct").preconditioner is None, "a blur is not undone"


@slow
@torch.no_grad()
def test_an_arc_is_turned_to_where_the_network_was_trained():
    x, found = grey("chest-heart"), []
    for turns in (0, 1):
        physics = dinv.physics.Tomography(torch.arange(1.0, 60, 2) + 90 * turns, SIDE, normalize=False)
        found.append(for_physics(physics, noise=0.05).network(physics(x.rot90(turns, (-2, -1)))))
    torch.testing.assert_close(found[0].rot90(1, (-2, -1)), found[1], atol=0.01, rtol=0)


def test_samples_that_repeat_share_their_weight():
    def thrice(x):
        k = torch.fft.fft2(x, norm="ortho").flatten(1)
        return torch.cat([k, *[k[:, :8]] * 8], dim=1)

    H = adapted(thrice, torch.zeros(1, 1, 8, 8, dtype=torch.cfloat), "mri")
    assert (H.normal(H.probe()) - H.probe()).norm() < 0.01 * H.probe().norm()


@slow
@torch.no_grad()
@pytest.mark.usefixtures("rough_network")
def test_each_image_of_a_batch_has_its_own_mask_noise_phase_and_units():
    brains, masks = grey("brain-axial", "brain-coronal"), lines(2)
    x, sigma = in_pairs(torch.cat([brains[:1] + 0j, 1e-4 * with_phase(brains[1:])])), torch.tensor([0.02, 1e-6])
    physics = dinv.physics.MRI(masks, noise_model=GaussianNoise(sigma))
    y, term = physics(x), for_physics(physics)
    together = term.network(y)
    assert not together[0, 1].any(), "the first is found to be real"
    for index in range(2):
        alone = dinv.physics.MRI(masks[index], noise_model=GaussianNoise(sigma[index]))
        assert (term.network(y[index, None], alone)[0] - together[index]).norm() < 1e-3 * together[index].norm()
        assert (together - x)[index].norm() < 0.7 * (physics.A_adjoint(y) - x)[index].norm()
    assert physics.A(term.S.A(x)).norm() < 1e-5 * y.norm()


@slow
@torch.no_grad()
@pytest.mark.usefixtures("rough_network")
def test_complex_tensors_and_two_channels_give_one_image():
    x, mask = with_phase(grey("brain-axial")), lines()
    shifted = torch.fft.ifftshift(mask, (-2, -1))
    plain = LinearPhysics(
        lambda x, **_: shifted * torch.fft.fft2(x, norm="ortho"),
        lambda y, **_: torch.fft.ifft2(shifted * y, norm="ortho"),
    )
    term, y, pairs = for_physics(plain, "mri", noise=0.005), plain(x), dinv.physics.MRI(mask)
    other, expected = for_physics(pairs, noise=0.005), pairs(in_pairs(x))
    assert psnr(term.network(y).abs(), other.network(expected).norm(dim=1, keepdim=True)) > 45
    moved = term.prox(0 * x, y, plain, gamma=3.0)
    torch.testing.assert_close(in_pairs(moved), other.prox(0 * expected, expected, pairs, gamma=3.0), atol=0.02, rtol=0)
    assert (moved + 3 * term.grad(moved, y, plain)).abs().max() < 1e-4


@slow
@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("kind", ["lines", "sums"])
def test_a_plain_function_s_y_decides_whether_the_image_is_complex(kind, is_complex):
    x, mask = grey("brain-axial"), torch.fft.ifftshift(lines(), (-2, -1))
    sums = torch.randn(SIDE**2, 400, dtype=torch.cfloat) / SIDE  # so few that a real image fits any y

    def H(x):
        return mask * torch.fft.fft2(x, norm="ortho") if kind == "lines" else x.flatten(1).cfloat() @ sums

    y = H(with_phase(x) if is_complex else x)
    problem = npn.custom_problem(H, y=y + 0.005 * torch.randn_like(y), truth=x, images="mri")
    assert problem.H.is_complex == is_complex
    assert problem.networks == ("mri-complex" if is_complex else "mri")
    assert psnr(problem.shown(problem.network), x) > 22
    torch.testing.assert_close(problem.reference, x)


def test_the_value_the_gradient_and_the_step_follow_the_formula_with_a_gamma_for_each_image():
    physics, x = LinearPhysics(lambda x, **_: 5 * F.avg_pool2d(x, 2), img_size=(1, 8, 8)), torch.rand(2, 1, 8, 8)
    y, gamma = physics(torch.rand_like(x)), torch.tensor([0.0, 0.7])
    term, plain = for_physics(physics, gamma=gamma, G=Smoother()), dinv.optim.L2()
    value = plain(x.requires_grad_(), y, physics) + 0.5 * gamma * (term.S.A(x) - term.G(y)).square().sum((1, 2, 3))
    torch.testing.assert_close(term(x, y, physics), value)
    torch.testing.assert_close(term.grad(x, y, physics), torch.autograd.grad(value.sum(), x)[0])
    moved = term.prox(x, y, physics, gamma=0.5)
    assert (moved - x + 0.5 * term.grad(moved, y, physics)).abs().max() < 1e-4
    assert term.S.compute_norm(x[:1].detach(), squared=False, verbose=False).item() == pytest.approx(2.5, rel=0.01)


@pytest.mark.parametrize("method", ["fn", "grad", "prox"])
def test_gradients_reach_gamma_g_s_x_and_y_as_differences_say(method):
    H = dinv.physics.Inpainting((1, 3, 3), 0.5).double()

    def through(gamma, g, s, x, y):
        S = LinearPhysics(lambda x, **_: s * x, lambda v, **_: s * v)
        return getattr(npn.NPNFidelity(S, lambda y: g * y.flip(-1), gamma), method)(x, y, H, gamma=2.0)

    inputs = [torch.rand(shape).double().requires_grad_() for shape in [(2,), (), (3,), (2, 1, 3, 3), (2, 1, 3, 3)]]
    assert torch.autograd.gradcheck(through, inputs, eps=1e-3, atol=1e-3, fast_mode=True)


@pytest.mark.parametrize("is_module", [True, False])
def test_g_runs_once_for_a_y_and_again_after_any_change_of_its_weights(is_module):
    physics, f, x = blur(), Smoother(), torch.rand(1, 1, 16, 16)
    y, term = physics(x), for_physics(physics, G=f)
    term = term if is_module else npn.NPNFidelity(term.S, lambda y, S=term.S: S.A(f(y, physics)))
    with torch.no_grad():
        first = term.grad(x, y, physics)
        assert torch.equal(term.grad(x, y.clone(), physics), first)
        assert f.calls == 1
        f.layer.weight.data *= 2
        assert not torch.allclose(term.grad(x, y, physics), first)
    for _ in range(2):  # a second backward pass needs a new graph
        (term(x, y, physics) + term(2 * x, y, physics)).sum().backward()
    assert f.calls == 4
    assert f.layer.weight.grad.any()


def test_s_and_g_follow_the_physics_and_a_copy_works():
    physics, other, x = blur(), blur(sigma=2.0), torch.rand(1, 1, 16, 16)
    term = for_physics(physics, G=Smoother())
    y, expected = other(x), for_physics(other, G=term.G.f)
    term.grad(x, y, physics)
    torch.testing.assert_close(copy.deepcopy(term).grad(x, y, other), expected.grad(x, y, other))
    physics.update(filter=other.filter)
    torch.testing.assert_close(term.grad(x, y, physics), expected.grad(x, y, other))
    term.S = blur(sigma=0.5)
    torch.testing.assert_close(term.G(y), term.S.A(term.network(y)))


@slow
def test_the_shipped_weights_are_not_touched_by_training_and_any_mode_gives_one_image():
    physics = dinv.physics.Inpainting((1, 16, 16), 0.5)
    term, y = for_physics(physics, "ct", noise=0.01), physics(grey("chest-heart", side=16))
    with torch.inference_mode():
        before = term.network(y)
    torch.testing.assert_close(term.network(y), before.clone(), atol=1e-4, rtol=0)
    term.G(y).square().sum().backward()
    assert all(weight.grad is not None for weight in term.parameters())
    torch.optim.SGD(term.parameters(), 1e-3).step()
    with torch.no_grad():
        assert not torch.allclose(term.network(y), before, atol=1e-4)
        torch.testing.assert_close(for_physics(physics, "ct", noise=0.01).network(y), before.clone())


@slow
@pytest.mark.usefixtures("float32")
@torch.no_grad()
def test_custom_problem_and_predict_give_the_term_s_image():
    x = grey("chest-heart", "chest-airways")
    physics = dinv.physics.Tomography(20, SIDE, normalize=False, noise_model=GaussianNoise(0.05))
    y = physics(x)
    expected = for_physics(physics).network(y)
    for given in ({"images": "ct"}, {"G": store.path_of("g-ct")}):
        problem = npn.custom_problem(physics, y=y[:1], truth=x[:1], **given)
        torch.testing.assert_close(problem.network, expected[:1], atol=1e-3, rtol=0)
    torch.testing.assert_close(problem.predict(physics, y.numpy()), expected, atol=1e-3, rtol=0)
    result = npn.solve(problem, gamma="tuned", iterations=10)
    assert result.npn.psnr[-1] > result.references["linear"]["psnr"] + 2
    assert not result.warnings


def test_a_later_failure_of_the_user_s_function_is_told_as_theirs():
    broken = []

    def H(x):
        return 1 / 0 if broken else x[..., ::2]

    problem = npn.custom_problem(H, G=lambda y: torch.zeros(1, 1, 8, 8), truth=torch.rand(1, 1, 8, 8))
    broken.append(True)
    with pytest.raises(npn.InputError, match="H raised ZeroDivisionError"):
        npn.solve(problem, gamma=1)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda H, x: for_physics(lambda x: x), "Wrap a linear function"),
        (lambda H, x: for_physics(H, "xray"), "kind of images"),
        (lambda H, x: for_physics(H, gamma=[1, -1], G=Smoother()), "zero or more"),
        (lambda H, x: for_physics(H, G=store.path_of("denoiser")), "do not make an image"),
        (lambda H, x: for_physics(H, gamma=[1, 2, 3], G=Smoother())(x, x, H), "3 values, and the batch has 2"),
        (lambda H, x: for_physics(H).network(x / 0), "NaN or infinite"),
        (lambda H, x: for_physics(LinearPhysics(H.A, lambda y: y.flip(-1))).network(x), "adjoint of H is wrong"),
        (lambda H, x: for_physics(FOURIER).network(FOURIER.A(0 * x + 0.5j)), "No real image"),
        (lambda H, x: npn.NPNFidelity(H, lambda y: y[..., 1:])(x, x, H), "shaped like Sx"),
        (lambda H, x: npn.NPNFidelity(H, lambda y: y)(x, x[..., 1:], H), r"shaped like H\(x\)"),
        (lambda H, x: npn.NPNFidelity(H, lambda y: y).network(x), "no image"),
    ],
)
def test_a_wrong_argument_is_named(call, words):
    with pytest.raises(npn.InputError, match=words):
        call(blur(), torch.rand(2, 1, 16, 16))
