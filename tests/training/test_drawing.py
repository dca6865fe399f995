import numpy as np
import pytest
import torch

from npn_demo.checkpoints import shipped_g
from npn_demo.training import Dataset, TrainingImage, examples_for, random_tone_curve, scanned_object
from npn_demo.training.batches import Batches
from npn_demo.training.examples.ct import beam_hardened, photon_noise


def test_generated_objects_are_varied_and_lie_on_black():
    objects = np.stack([scanned_object(48, np.random.default_rng(seed)) for seed in range(60)])
    assert objects.min() == 0
    assert objects.max() <= 1
    assert np.median(objects.max((1, 2))) > 0.5
    assert np.median(objects[:, [0, -1]]) == 0
    assert len({image.tobytes() for image in objects}) == 60


@pytest.mark.slow
def test_examples_cover_both_geometries_and_y_measures_x():
    examples = examples_for(shipped_g("ct").header.recipe.replace(batch=1), torch.device("cpu"))
    examples.sizes = {64: 1.0}
    dataset = Dataset([TrainingImage(np.pad(np.full((30, 40), 0.5), 12), "slab", is_scan=True)])
    drawn = Batches(examples, dataset).held_out(40, np.random.default_rng(0))
    assert {(e.H.source is None, e.H.spread.is_arc) for e in drawn} == {(a, b) for a in (0, 1) for b in (0, 1)}
    assert len({e.H.projector for e in drawn}) <= 4
    for e in drawn:
        assert e.S.rows > 0
        assert (e.H.A(e.x) - e.y).std() < 2 * e.noise + 0.01


def test_a_real_beam_shortens_long_paths_and_is_noisier_on_them():
    paths = torch.tensor([0.0, 2.0, 4.0])
    assert beam_hardened(paths, paths.max(), 0.2).tolist() == pytest.approx([0, 2 / 1.125, 3.2])
    noise = photon_noise(paths.expand(1, 1, 4000, 3), 0.02, np.random.default_rng(0))[0, 0]
    assert noise.std() == pytest.approx(0.02, rel=0.05)
    assert noise[:, 2].std() > 2 * noise[:, 0].std()


def test_a_random_tone_curve_changes_the_contrast_and_keeps_black_and_the_anatomy(brain):
    image = brain[0].numpy()
    views = [random_tone_curve(image, np.random.default_rng(seed)) for seed in range(8)]
    for view in views:
        assert view.min() == 0
        assert view.max() <= 1
        assert (view[image == 0] == 0).all()
        assert all(np.ptp(view[image == level]) == 0 for level in np.unique(image))
    assert np.ptp([np.median(view[image > 0.1]) for view in views]) > 0.1
    assert not random_tone_curve(np.zeros((4, 4)), np.random.default_rng(0)).any()
