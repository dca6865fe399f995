import numpy as np
import pytest
import torch
from support.shots import arms, brain, exact, spokes

import npn_demo as npn
from npn_demo.operators import Energies, Remainder, nufft, to_complex, to_pairs, weighted_energy
from npn_demo.operators.off_grid import OffGrid, missing_shots

CPU = torch.device("cpu")


def operator(places, shape=(32, 32), coils=2):
    maps = torch.randn(1, coils, *shape, dtype=torch.complex64, generator=torch.Generator().manual_seed(0))
    return OffGrid(places, maps / maps.norm(dim=1, keepdim=True))


@pytest.mark.parametrize("shape", [(32, 32), (33, 37)])
@pytest.mark.parametrize("places", [spokes(9), arms(3)], ids=["spokes", "arms"])
def test_h_and_its_toeplitz_form_are_the_exact_sum(places, shape):
    H, x = operator(places, shape), torch.randn(2, 2, *shape, generator=torch.Generator().manual_seed(1))
    values = exact(H.spread(x).numpy(), places)
    np.testing.assert_allclose(to_complex(H.A(x)), values, atol=2e-5)
    waves = exact(np.eye(shape[0] * shape[1]).reshape(-1, *shape), places).reshape(-1, places.size)
    images = ((values * H.density).reshape(2, 2, -1) @ waves.conj().T).reshape(2, 2, *shape)
    expected = H.gather(torch.from_numpy(images.astype("c8")))
    torch.testing.assert_close(H.normal(x), expected, atol=5e-5, rtol=0)
    torch.testing.assert_close(H.zero_fill(H.A(x)), expected, atol=5e-5, rtol=0)


def test_filtering_in_parts_changes_nothing(monkeypatch):
    H, gamma = operator(spokes(9), coils=3), torch.tensor([0.0, 2.0]).view(2, 1, 1, 1)
    S, x = H.complement(), torch.randn(2, 2, 32, 32)
    expected = H.normal(x) + gamma * S.normal(x)
    monkeypatch.setattr(nufft, "_VALUES_AT_ONCE", 2 * 64 * 64)
    torch.testing.assert_close(H.fused(S).normal(gamma)(x), expected, atol=1e-5, rtol=0)
    energies = torch.stack([H.A(x).square().sum((1, 2, 3)), weighted_energy(S, S.A(x))], dim=1)
    torch.testing.assert_close(Energies(H, S)(x), energies, rtol=1e-3, atol=0)


def test_gradients_pass_through_h():
    H, x = operator(spokes(5)), torch.randn(1, 2, 32, 32, requires_grad=True)
    H.A(x).square().sum().backward()
    torch.testing.assert_close(x.grad, 2 * H.A_adjoint(H.A(x.detach())))


def test_the_weights_are_one_over_the_density_but_never_above_one():
    places = spokes(200, angle=0.9)
    weights = nufft.density_weights(places, np.ones(places.shape, bool), (32, 32))
    radius = 32 * np.abs(places)
    between = (radius > 3) & (radius < 13)
    np.testing.assert_allclose(weights[between], (np.pi * radius / 200 / 2)[between], rtol=0.1)
    few = operator(spokes(4, angle=45)[:, ::2])
    assert 0.9 < few.density.max() <= 1
    assert few.normal_norm < 1.6


def test_s_is_the_missing_shots_and_otherwise_the_remainder():
    full = spokes(40, angle=4.5)
    np.testing.assert_allclose(missing_shots(full[::4], 32), np.delete(full, np.s_[::4], axis=0), atol=1e-9)
    np.testing.assert_allclose(missing_shots(arms(8)[::2], 32), arms(8)[1::2], atol=1e-9)
    scattered = np.random.default_rng(0).uniform(-0.5, 0.5, (4, 64, 2)) @ [1, 1j]
    assert all(isinstance(operator(places).complement(), Remainder) for places in (scattered, spokes(60, angle=3)))


def test_a_hold_out_hides_the_outer_part_of_whole_shots():
    H = operator(spokes(25))
    hidden = H.thinned(np.random.default_rng(0)).H.density == 0
    assert hidden.any(1).sum() == 2
    assert hidden[hidden.any(1), :16].all()
    assert not hidden[:, 30:35].any()


def test_a_full_scan_grids_to_its_image():
    images, places = brain(1), spokes(60, angle=3)
    H = OffGrid(places, torch.ones(1, 1, 32, 32, dtype=torch.complex64))
    x = to_pairs(torch.from_numpy(images.astype("c8"))[None])
    assert (H.zero_fill(H.A(x)) - x).norm() < 0.12 * x.norm()


@pytest.mark.parametrize("coils", [1, 3])
@pytest.mark.parametrize("mask", ["spokes", "arms"])
def test_a_simulation_takes_as_many_samples_as_a_mask_and_draws_them_in_k_space(mask, coils):
    task = npn.MRI(mask, 4, coils)
    H = task.operator((48, 48), 0, CPU)
    assert H.places.size == pytest.approx(48**2 / 4, rel=0.05)
    assert H.is_complex == (coils > 1)
    seen, added = (task.picture_space(A, H.probe())[0] > 0 for A in (H, H.complement()))
    rows, columns = (np.rint(96 * part + 48).astype(int) % 96 for part in (H.places.real, H.places.imag))
    assert seen[rows, columns].all()
    assert (seen & added).sum() < 0.05 * seen.sum() < 0.1 * added.sum()
