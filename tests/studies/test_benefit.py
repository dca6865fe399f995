"""The map of where NPN helps, against single runs of the same settings."""

import json

import numpy as np
import pytest

import npn_demo as npn
from npn_demo.checkpoints import store
from npn_demo.core import packaged
from npn_demo.io import SAMPLES
from npn_demo.nullspace import DESIGNS
from npn_demo.operators import missing_share
from npn_demo.research import benefit_maps
from npn_demo.research.benefit_maps import made_with
from npn_demo.solve import finish
from npn_demo.studies import benefit
from npn_demo.studies.benefit import NOISE_LEVELS, Cell
from npn_demo.tasks import shared_operator, shipped_tasks

QUICK = npn.Experiment(npn.MRI(), size=32, iterations=2)
SHIPPED = [kind() for kind in shipped_tasks()]


@pytest.mark.parametrize(
    ("situation", "changes", "sample"),
    [
        ("usual", {}, "brain-axial"),
        ("small-s", {"s_design": "adjacent"}, "brain-axial"),
        ("weak-g", {"predictor": "small"}, "brain-axial"),
        ("unfamiliar", {}, "camera"),
    ],
)
@pytest.mark.usefixtures("float32")
def test_a_cell_has_the_figures_of_a_run_of_its_settings(situation, changes, sample):
    case = benefit.in_situation(situation, QUICK.replace(snr=20), npn.Source())
    _, cell = finish(benefit.solve_cells(*case, [Cell(4, 0.1), Cell(4, 0.03)]))
    run = npn.reconstruct(QUICK.replace(task=npn.MRI(acceleration=4), noise=0.03, **changes), npn.load_sample(sample))
    expected = max(run.baseline.psnr), run.references["network"]["psnr"], run.npn.psnr[-1]
    assert (cell.baseline, cell.network, cell.npn) == pytest.approx(expected, abs=0.006)
    assert not cell.refusal


@pytest.mark.parametrize("task", SHIPPED, ids=lambda task: task.name)
def test_each_row_measures_more_than_the_last_and_each_situation_is_what_it_says(task, brain):
    experiment = npn.Experiment(task, size=48)
    rows = [benefit.at_cell(experiment, amount, 0).task for amount in benefit.amounts_of(task)]
    missing = [missing_share(shared_operator(row, brain[None, :, :48, :48], 0)) for row in rows]
    assert missing == sorted(missing, reverse=True)
    assert missing[0] > missing[-1]
    assert DESIGNS[benefit.in_situation("small-s", experiment, npn.Source())[0].design].sized
    assert benefit.in_situation("unfamiliar", experiment, npn.Source())[1].sample not in SAMPLES[task.family]


@pytest.mark.slow
def test_a_drawn_mask_has_one_row_which_can_be_filled_from_any_cell():
    experiment = QUICK.replace(task=npn.MRI(np.random.default_rng(0).random((32, 32)) < 0.5))
    steps = list(benefit.fill(experiment, npn.Source()))
    cells = [cell for cell in steps if cell]
    assert [(cell.amount, cell.noise) for cell in cells] == [(None, noise) for noise in NOISE_LEVELS]
    assert steps.count(None) == QUICK.iterations  # one batch, with a pause after each iteration
    assert [cell for cell in benefit.fill(experiment, npn.Source(), start=3) if cell] == cells[3:]


def test_a_cell_that_cannot_be_run_says_why():
    learned = npn.Experiment(npn.SinglePixel(), s_design="learned")
    (cell,) = finish(benefit.solve_cells(learned, npn.Source(), [Cell(0.5, 0)]))
    assert cell.npn is None
    assert "learned S" in cell.refusal


@pytest.mark.parametrize(
    "experiment",
    [npn.Experiment(npn.CT()), npn.Experiment(npn.MRI(coils=2)), npn.Experiment(npn.SinglePixel(), s_design="learned")],
)
def test_a_weak_g_is_refused_where_none_can_serve(experiment):
    with pytest.raises(npn.InputError, match="situation"):
        benefit.in_situation("weak-g", experiment, npn.Source())


def test_a_real_measurement_has_no_map(tmp_path):
    with pytest.raises(npn.InputError, match="needs a true image"):
        benefit.in_situation("usual", QUICK, npn.Source(measurement=tmp_path / "scan.npy"))


@pytest.mark.slow
def test_a_saved_map_is_found_for_just_the_settings_that_give_it(tmp_path, monkeypatch, request):
    made = benefit_maps.make_map(*benefit.key_of(QUICK, npn.Source()))
    benefit_maps.save([made], tmp_path / benefit.FILE)
    assert json.loads((tmp_path / benefit.FILE).read_text())["format_version"] == benefit.FORMAT_VERSION
    monkeypatch.setattr(benefit, "packaged", lambda _: tmp_path)
    benefit._ready_made.cache_clear()
    request.addfinalizer(benefit._ready_made.cache_clear)
    same = QUICK.replace(task=npn.MRI(acceleration=3), noise=0.05, s_design="complement", solver="pnp-fista")
    assert benefit.ready_made(same, npn.Source(sample="brain-axial")) == [Cell(*cell) for cell in made["cells"]]
    for other in ({"gamma": 0.5}, {"seed": 1}, {"task": npn.MRI("spiral")}, {"predictor": "small"}):
        assert benefit.ready_made(QUICK.replace(**other), npn.Source()) is None
    assert benefit.ready_made(QUICK, npn.Source(sample="camera")) is None
    monkeypatch.setattr(store, "edition", lambda: (tmp_path,))
    assert benefit.ready_made(QUICK, npn.Source()) is None


@pytest.mark.slow
def test_the_maps_that_ship_were_made_with_these_weights_and_defaults():
    saved = json.loads((packaged("assets") / benefit.FILE).read_bytes())
    assert saved["made_with"] == made_with(), "run python -m npn_demo.research.benefit_maps"
    experiment = npn.Experiment(npn.SinglePixel())
    cell = benefit.ready_made(experiment, npn.Source())[7]
    result = npn.reconstruct(benefit.at_cell(experiment, cell.amount, cell.noise), npn.load_sample("camera"))
    assert (cell.baseline, cell.npn) == pytest.approx((max(result.baseline.psnr), result.npn.psnr[-1]), abs=0.1)
