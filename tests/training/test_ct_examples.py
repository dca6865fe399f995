import numpy as np
import pytest
import torch

from npn_demo.checkpoints.predictor import shipped_g
from npn_demo.training.families.ct import CTExamples, hardened, photon_noise
from npn_demo.training.objects import scanned_object
from npn_demo.training.pool import Picture, Pool


def test_generated_objects_are_varied_and_lie_on_black():
    objects = np.stack([scanned_object(48, np.random.default_rng(seed)) for seed in range(60)])
    assert objects.min() == 0 and objects.max() <= 1 and np.median(objects.max((1, 2))) > 0.5
    assert np.median(objects[:, [0, -1]]) == 0 and len({image.tobytes() for image in objects}) == 60


def test_examples_cover_both_geometries_and_y_measures_x():
    examples = CTExamples(shipped_g("ct").header.recipe.replace(batch=1), torch.device("cpu"))
    examples.sizes = {64: 1.0}
    pool = Pool([Picture(np.pad(np.full((30, 40), 0.5), 12), "slab", whole=True)])
    drawn = [examples.draw(pool, np.random.default_rng(seed)) for seed in range(40)]
    assert {(e.H.source is None, e.H.spread.is_arc) for e in drawn} == {(a, b) for a in (0, 1) for b in (0, 1)}
    assert len({e.H.projector for e in drawn}) <= 4
    for e in drawn:
        assert e.S.rows > 0 and (e.H.A(e.x) - e.y).std() < 2 * e.noise + 0.01


def test_a_real_beam_shortens_long_paths_and_is_noisier_on_them():
    paths = torch.tensor([0.0, 2.0, 4.0])
    assert hardened(paths, paths.max(), 0.2).tolist() == pytest.approx([0, 2 / 1.125, 3.2])
    noise = photon_noise(paths.expand(1, 1, 4000, 3), 0.02, np.random.default_rng(0))[0, 0]
    assert noise.std() == pytest.approx(0.02, rel=0.05) and noise[:, 2].std() > 2 * noise[:, 0].std()
