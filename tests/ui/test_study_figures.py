"""Compare and Design S on every kind of problem."""

import json

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.ui.tabs.compare import compare_steps
from npn_demo.ui.tabs.design import anatomy_steps, designs_steps, oracle_steps, projections_steps, sweep_figure_steps

pytestmark = pytest.mark.usefixtures("rough_network")
SMALL = {"size": 32, "iterations": 3}


def last(steps):
    snapshot = [each for each in steps if each is not None][-1]
    return json.loads(json.dumps(snapshot, allow_nan=False))


@pytest.fixture
def scan(tmp_path, brain):
    image = npn.simulate(npn.Experiment(npn.MRI(), size=32), brain).truth[0, 0].numpy()
    ramp = np.linspace(0.2, 1, 32)
    coils = image * np.stack([ramp[:, None] + 0j * ramp, 1j * ramp[::-1] + 0 * ramp[:, None]])
    kspace = np.fft.fftshift(np.fft.fft2(np.fft.ifftshift(coils, (1, 2)), norm="ortho"), (1, 2))
    np.save(tmp_path / "scan.npy", kspace + 0.005 * np.random.default_rng(0).standard_normal(kspace.shape))
    return tmp_path / "scan.npy"


@pytest.fixture(params=["coils", "scan", "inpainting"])
def case(request, scan):
    return {
        "coils": (npn.Experiment(npn.MRI(coils=2), gamma="tuned", **SMALL), npn.Source()),
        "scan": (npn.Experiment(npn.MRI("cartesian", 3), iterations=2), npn.Source(measurement=scan, undersample=True)),
        "inpainting": (npn.Experiment(npn.Inpainting(), gamma="auto", **SMALL), npn.Source()),
    }[request.param]


@pytest.mark.slow
def test_every_panel_scores_as_explore_does(case):
    experiment, source = case
    result = npn.solve(source.problem(experiment))
    final, shape = pytest.approx(result.npn.psnr[-1], abs=0.01), list(result.truth.shape[1:])
    solver = result.method.solver
    names = (f"{solver}+npn", solver, "linear", "network", "ddn-c", "twin-alone", "twin")
    compared = last(compare_steps(*case, names))
    expected = [result.baseline.psnr[-1], *(result.references[name]["psnr"] for name in names[2:4])]
    scores = [method["psnr"][-1] for method in compared["methods"]]
    assert scores[0] == final
    assert scores[1:4] == pytest.approx(expected, abs=0.01)
    assert compared["shape"] == shape
    designs = last(designs_steps(*case, ("complement", "adjacent")))
    assert designs["designs"][0]["psnr"][-1] == final
    assert designs["shape"] == shape
    assert designs["designs"][1]["g_error"] < designs["designs"][0]["g_error"]
    g = last(projections_steps(*case))["estimates"][1]
    assert g["error"] == pytest.approx(result.problem.g_relative_error, rel=1e-4)
    assert last(oracle_steps(experiment.replace(oracle=0.2), source))["npn"]["g_relative_error"] == pytest.approx(0.2)


@pytest.mark.slow
def test_each_p_ratio_has_the_curve_of_its_own_run(scan):
    experiment = npn.Experiment(npn.MRI("cartesian", 2), "adjacent", gamma="tuned", iterations=3)
    source = npn.Source(measurement=scan, undersample=True)
    swept = last(sweep_figure_steps(experiment, source, "p_ratio"))
    result = npn.solve(source.problem(experiment.replace(p_ratio=swept["points"][2]["value"])))
    assert swept["points"][2]["curve"] == pytest.approx(result.npn.psnr, abs=0.01)
    assert swept["baseline"] == pytest.approx(result.baseline.psnr, abs=0.01)


def test_with_no_reference_only_the_anatomy_is_shown(scan):
    case = npn.Experiment(npn.MRI(), iterations=3), npn.Source(measurement=scan)
    assert next(anatomy_steps(*case))["m"] > 0
    for steps in (compare_steps(*case, ("linear",)), designs_steps(*case, ("complement",)), projections_steps(*case)):
        with pytest.raises(npn.InputError, match="undersample"):
            last(steps)


def test_a_design_that_cannot_serve_is_left_out_with_its_reason():
    shown = last(designs_steps(npn.Experiment(npn.SinglePixel(0.2), "qr", **SMALL), npn.Source(), ("qr", "learned")))
    assert [each["name"] for each in shown["designs"]] == ["qr"]
    assert "0.1 readings for each pixel" in shown["refused"][0]
