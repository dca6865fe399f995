"""A new mask or design of S is one function and one line in its table."""

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.nullspace import DESIGNS, Design, ranked
from npn_demo.tasks import MASKS, inpainting
from npn_demo.ui import read_link
from npn_demo.ui.schema import schema


def stripes(shape, amount, rng):
    share = amount if amount < 1 else 1 / amount
    return np.broadcast_to(rng.random(shape[1]) < share, shape).astype(float)  # as a newcomer might write it


@pytest.mark.parametrize(("kind", "table"), [(npn.MRI, MASKS), (npn.Inpainting, inpainting.MASKS)])
def test_a_new_random_mask_follows_the_seed_and_leaves_training_as_it_was(kind, table, brain, monkeypatch):
    def drawn():
        rng = np.random.default_rng(0)
        return [kind.draw(rng, 32) for _ in range(20)]

    before = drawn()
    monkeypatch.setitem(table, "stripes", stripes)
    experiments = (npn.Experiment(kind("stripes"), size=32, noise=0, seed=seed) for seed in (0, 1))
    first, second = (npn.simulate(experiment, brain) for experiment in experiments)
    assert not first.y.equal(second.y)
    assert first.description.startswith("stripes")
    assert drawn() == before


def test_a_new_design_is_offered_by_the_tasks_that_it_names(brain, monkeypatch):
    def roughest(H, rows, sensing):
        return ranked.by_frequency(H, -ranked.roughness(H), rows)

    monkeypatch.setitem(DESIGNS, "rough", Design(roughest, "Rough", "The highest frequencies.", tasks=(npn.MRI,)))
    assert npn.simulate(npn.Experiment(npn.MRI(), "rough", size=32), brain).S.rows == pytest.approx(102, abs=1)
    assert "rough" in schema()["tasks"]["mri"]["designs"]
    assert read_link("task=mri&s_design=rough")["settings"]["s_design"] == "rough"
    with pytest.raises(npn.InputError, match="Unknown S design for CT"):
        npn.Experiment(npn.CT(), "rough")


def test_a_random_mask_for_a_complex_image_is_not_its_own_mirror_image():
    lines = npn.MRI("cartesian", 4).samples((64, 64), 0, is_complex=True).any(0)[1:]
    assert (lines != lines[::-1]).any()
