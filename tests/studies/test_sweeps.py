"""Sweeps and designs side by side, against separate runs."""

import pytest

import npn_demo as npn
from npn_demo.studies import side_by_side


@pytest.mark.slow
@pytest.mark.parametrize(("over", "values"), [("gamma", [0.001, 0.01, 0.3]), ("p_ratio", [0.05, 0.4])])
def test_a_sweep_gives_the_numbers_of_separate_runs(over, values, brain, monkeypatch):
    monkeypatch.setattr("npn_demo.studies.sweeps.batch_size", lambda problem: 2)
    experiment = npn.Experiment(npn.MRI(), "adjacent", size=32, iterations=6)
    points = list(npn.sweep(experiment, brain, over, values))
    assert [point.value for point in points] == values
    for point in points:
        alone = npn.reconstruct(experiment.replace(**{over: point.value}), brain)
        assert (point.psnr, point.baseline_psnr) == pytest.approx(
            (alone.npn.psnr[-1], max(alone.baseline.psnr)), abs=0.01
        )


@pytest.mark.slow
def test_designs_side_by_side_give_the_numbers_of_separate_runs(photo):
    experiment = npn.Experiment(npn.SinglePixel(), iterations=5, solver="pnp-admm")
    *_, shown = side_by_side(npn.simulate(experiment, photo), experiment, ["qr", "learned"])
    for design, result in shown.results.items():
        assert result.npn.psnr == pytest.approx(
            npn.reconstruct(experiment.replace(s_design=design), photo).npn.psnr, abs=0.02
        )
