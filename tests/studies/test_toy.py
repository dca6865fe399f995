from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from npn_demo.studies.toy import World, solver_paths, train
from npn_demo.ui.tabs.geometry import verdict


@given(st.floats(0, 90), st.floats(0, 360))
def test_s_is_the_unit_null_vector_at_the_tilt_asked_for(tilt, turn):
    H, S = World("bowl", tilt, turn).matrices()
    np.testing.assert_allclose(H @ S.T, 0, atol=1e-12)
    np.testing.assert_allclose([np.linalg.norm(S), S[0, 2]], [1, np.cos(np.radians(tilt))], atol=1e-9)


@pytest.mark.slow
def test_both_networks_learn_and_npn_finds_the_point_that_the_baseline_cannot():
    first, *_, trained = train(world := World())
    sizes = [sum(weight[0].size for weight in weights) for weights in (trained.g_weights, trained.direct_weights)]
    assert sizes == [201, 201]
    for name, errors in trained.errors()["inside"].items():
        assert len(set(errors)) == 5
        assert errors.mean() < min(0.05, first.errors()["inside"][name].mean())
    assert "Both fail" in verdict(trained.errors()["outside"], trained.unaided()["outside"])
    assert "of 5 trainings" in verdict(trained.errors()["inside"], trained.unaided()["inside"])
    truth, (H, S) = world.lift(np.array(0.5), np.array(-0.4)), world.matrices()
    baseline, npn, _ = solver_paths(trained, truth, gamma=0.5)
    np.testing.assert_allclose(baseline @ S.T, 0, atol=1e-5)
    assert baseline[-1] == pytest.approx(np.linalg.pinv(H) @ H @ truth, abs=0.04)
    assert npn[-1] == pytest.approx(truth, abs=0.06)


def test_with_its_network_silenced_each_side_answers_the_same_exact_point():
    trained = next(train(world := World()))
    silent = {name: [0 * w for w in getattr(trained, name)] for name in ("g_weights", "direct_weights")}
    x, H = world.outside(7, np.random.default_rng(0)), world.matrices()[0]
    for guess in replace(trained, **silent).estimates(x).values():
        np.testing.assert_allclose(guess[0], np.linalg.lstsq(H, H @ x.T)[0].T, atol=1e-9)
