"""Planted details, against the same details painted into the image before it is measured."""

import numpy as np
import pytest
import torch
from skimage.transform import radon

import npn_demo as npn
from npn_demo.operators import unseen_directions
from npn_demo.solve import finish, planting
from npn_demo.ui import read_details

pytestmark = pytest.mark.usefixtures("one_symmetry", "float32")


def plant(result, *details):
    return finish(planting.steps(result, details))


def test_shapes_have_their_areas_and_a_needle_lies_along_the_ray_of_its_angle():
    assert planting.Detail("spot", [(0.5, 0.5)]).ink(128, 128).sum() == pytest.approx(np.pi * 2**2, rel=0.05)
    assert planting.Detail("spot", [(0, 0)]).ink(256, 200).sum() == pytest.approx(np.pi * 4**2 / 4, rel=0.05)
    dragged = planting.Detail("needle", [(0.25, 0.3), (0.75, 0.6)]).ink(100, 100)
    assert dragged.sum() == pytest.approx(1.5 * np.hypot(50, 30), rel=0.04)
    assert dragged[30, 25] > 0.5
    for angle in (20, 110):
        views = radon(planting.Detail("needle", [(0.5, 0.5)], angle).ink(128, 128), np.arange(180))
        assert views.max(0).argmax() == pytest.approx(angle, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize("task", [npn.CT(), npn.MRI(), npn.Deblur(), npn.SinglePixel()], ids=repr)
def test_it_is_the_run_of_the_image_with_the_detail_in_it(task, photo):
    experiment, image = npn.Experiment(task, size=32, iterations=6), 0.2 + 0.5 * photo[:, :256, :256]
    plain = npn.reconstruct(experiment, image)
    planted = plant(plain, planting.Detail("letter", [(0.5, 0.5)], contrast=-0.15))
    again, delta = npn.reconstruct(experiment, planted.wanted), planted.wanted - plain.truth
    torch.testing.assert_close(planted.npn, again.npn.image, atol=3e-3, rtol=0)
    sides = ((again.baseline, plain.baseline), (again.npn, plain.npn))
    kept = [(((new.image - old.image) * delta).sum() / delta.square().sum()).item() for new, old in sides]
    assert delta.min() < -0.05
    assert planted.kept == [pytest.approx(kept, abs=0.01)]


def test_a_real_scan_with_nothing_missing_keeps_a_detail_whatever_its_phase_and_units(brain):
    image = brain[0, ::4, ::4].numpy()
    ramp = np.exp(1j * (2 + np.linspace(0, 2, image.shape[1])))
    kspace = 3e4 * np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(image * ramp)))
    plain = npn.solve(npn.from_measurement(npn.Experiment(npn.MRI()), kspace), iterations=4)
    planted = plant(plain, spot := planting.Detail("spot", [(0.4, 0.4)], contrast=0.2))
    expected = 0.2 * np.quantile(plain.npn.image, 0.998) * spot.ink(*image.shape)
    assert plain.truth is None
    assert np.abs((planted.npn - plain.npn.image)[0].numpy() - expected).max() < 0.01
    assert planted.kept[0] == pytest.approx((1, 1), abs=0.02)


@pytest.mark.slow
def test_a_real_arc_names_the_directions_that_it_misses_and_loses_a_crack_in_them():
    down, across = np.mgrid[-32:32, -32:32] + 0.5
    angles = np.arange(100, 190)
    sinogram = radon(0.7 * (np.hypot(down, across) < 24), angles).T
    problem = npn.from_measurement(npn.Experiment(npn.CT(), gamma="tuned"), sinogram, angles=angles)
    assert unseen_directions(problem.H) == [(9, 100)]
    assert any("between 9° and 100°" in note for note in problem.notes)
    cracks = planting.Detail("needle", [(0.35, 0.5)], 145, -0.4), planting.Detail("needle", [(0.65, 0.5)], 55, -0.4)
    along, across = plant(npn.solve(problem), *cracks).kept
    assert min(along) > 0.7
    assert max(across) < 0.5
    assert unseen_directions(npn.CT("sparse-view", 20).operator((32, 32), 0, problem.y.device)) == []


def test_a_dark_detail_on_black_has_no_share(brain):
    plain = npn.reconstruct(npn.Experiment(npn.MRI(), size=64, iterations=1), brain)
    assert plant(plain, planting.Detail("spot", [(0, 0)], contrast=-0.5)).kept == [None]


@pytest.mark.parametrize(
    "given", [None, [], [1], [{"kind": "spot"}], [{"kind": "spot", "points": [[2, 0]]}], [{"kind": "spot"}] * 7]
)
def test_what_a_browser_sends_is_checked(given):
    with pytest.raises(npn.InputError):
        read_details(given)
