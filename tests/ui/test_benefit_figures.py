"""What the page is told of the map of where NPN helps, and what a host allows of it."""

import sys

import pytest
from support.jobs import last_status
from support.maps import made_up_cells
from support.spaces import StandInSpaces

import npn_demo as npn
from npn_demo.studies import benefit
from npn_demo.studies.benefit import Cell
from npn_demo.ui import read_link
from npn_demo.ui.lessons import Course
from npn_demo.ui.schema import schema
from npn_demo.ui.serving import CACHE, PRIVATE, PUBLIC, Service, Visitor
from npn_demo.ui.tabs.benefit import map_figure, plan_for_compare, plan_for_lessons, summary

QUICK = {"task": "mri", "size": 32, "iterations": 1}


@pytest.fixture(autouse=True)
def none_ready_made(monkeypatch):
    monkeypatch.setattr(benefit, "_ready_made", dict)


def plan(settings, situation="usual", fill=False):
    return plan_for_compare({"settings": settings, "situation": situation, "fill": fill}, Visitor())


def outcome(service, *asked, **more):
    return last_status(service, plan(*asked, **more))


def test_each_rival_has_its_figures_and_its_sentence():
    figure = map_figure(npn.Experiment(npn.CT()), npn.Source(), "usual", made_up_cells(npn.CT()))
    assert (figure["setting"], figure["title"]) == ("angles", "Angles")
    assert figure["leads"]["baseline"][:2] == [None, 1.5]
    assert figure["leads"]["network"][:2] == [None, -0.5]
    assert figure["summaries"]["baseline"] == (
        "Against the baseline, NPN gains most, 3.8 dB, at angles 150 and noise 0.1, and loses nowhere."
    )
    assert figure["summaries"]["better"].endswith(
        "loses in 5 of 24 cells, by up to 0.5 dB at angles 20 and noise 0.003."
    )


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ([Cell(2, 0, 30, 20, 29.96)], "NPN gains nowhere, and loses nowhere."),
        ([Cell(2, 0, 30, 20, 29)], "loses in one cell, by 1.0 dB at blur σ 2 and noise 0."),
        (
            [Cell(2, 0, 20, 30, 31)],
            "So far, against the better of the baseline and the network alone, NPN gains most, 1.0",
        ),
        ([Cell(2, 0, refusal="No.")], "refused"),
    ],
)
def test_the_sentence_agrees_with_the_figures_as_they_are_shown(cells, words):
    assert words in summary(npn.Deblur(), cells, "better")


def test_a_cell_opens_with_what_its_situation_changed(tmp_path):
    experiment = npn.Experiment(npn.MRI(), p_ratio=0.3, oracle=0.1)
    source = npn.Source(sample="brain-coronal", weights=(tmp_path / "g.safetensors",))
    opened = {name: map_figure(experiment, source, name, [])["opening"] for name in benefit.SITUATIONS}
    usual = {"settings": {"snr": None, "tuned": None}, "sample": None, "drops_own_g": False}
    assert opened["usual"] == usual
    assert opened["unfamiliar"] == usual | {"sample": "camera"}
    assert opened["small-s"]["settings"] == usual["settings"] | {"s_design": "adjacent", "p_ratio": None}
    assert opened["weak-g"]["settings"] == usual["settings"] | {"predictor": "small", "oracle": None}
    assert opened["weak-g"]["drops_own_g"]
    assert opened["weak-g"]["sample"] is None
    assert read_link("?task=mri&image=camera&predictor=small")["image"] == "camera"


def test_a_ready_made_map_takes_no_solving(monkeypatch):
    key = benefit.key_of(npn.Experiment(npn.CT()), npn.Source())
    monkeypatch.setattr(benefit, "_ready_made", lambda: {key: made_up_cells(npn.CT())})
    monkeypatch.delattr(benefit, "solve_cells")
    for fill in (False, True):
        status = outcome(Service(PUBLIC), {"task": "ct", "angles": 33, "noise": 0.02}, fill=fill)
        assert status["state"] == "done"
        assert len(status["data"]["cells"]) == 25


@pytest.fixture
def one_noise_level(monkeypatch):
    monkeypatch.setattr(benefit, "NOISE_LEVELS", (0.01,))


@pytest.mark.slow
def test_another_map_waits_for_the_button_and_goes_on_from_where_it_was_stopped(one_noise_level):
    service = Service(PRIVATE)
    assert outcome(service, QUICK)["data"]["cells"] == []
    steps = plan(QUICK, fill=True).start()
    begun = next(snapshot for snapshot in steps if snapshot and len(snapshot["cells"]) == 3)
    steps.close()
    assert outcome(service, QUICK) == {"state": "done", "message": "", "data": begun}
    assert outcome(service, QUICK | {"seed": 1})["data"]["cells"] == []
    assert plan(QUICK, fill=True).runs == 2
    finished = outcome(service, QUICK, fill=True)["data"]
    CACHE.cache_clear()
    assert finished == outcome(Service(PRIVATE), QUICK, fill=True)["data"]
    assert len(finished["cells"]) == 5


def test_a_situation_that_does_not_suit_gives_way_and_an_unknown_one_is_refused():
    figure = outcome(Service(PRIVATE), {"task": "ct"}, "weak-g")["data"]
    assert figure["situation"] == "usual"
    assert "weak-g" not in [each["name"] for each in figure["situations"]]
    with pytest.raises(npn.InputError, match="situation"):
        plan(QUICK, ["usual"])


@pytest.mark.parametrize("costly", [{"size": 512}, {"size": 192, "gamma": "auto"}])
def test_a_public_host_counts_all_the_runs_of_a_map(costly):
    service, settings = Service(PUBLIC), {"task": "mri", **costly}
    assert outcome(service, settings)["state"] == "done"
    assert "shared server's limit" in outcome(service, settings, fill=True)["message"]


@pytest.mark.slow
def test_cells_that_zero_gpu_solved_are_kept_and_looking_reserves_nothing(monkeypatch, one_noise_level):
    monkeypatch.setitem(sys.modules, "spaces", spaces := StandInSpaces())
    monkeypatch.setenv("SPACES_ZERO_GPU", "true")
    monkeypatch.setattr("npn_demo.ui.serving.zero_gpu._WORTH_A_GPU_SECONDS", 0)
    filled = outcome(service := Service(PUBLIC), QUICK, fill=True)
    assert outcome(service, QUICK) == filled
    assert len(filled["data"]["cells"]) == 5
    assert len(spaces.reserved) == 1


def test_only_a_lessons_own_map_is_solved_unasked_and_never_on_the_visitors_gpu_time():
    plan_map = plan_for_lessons(Course())
    own, other = (plan_map({"settings": {"task": "ct", "seed": seed}}, Visitor()) for seed in (0, 1))
    assert own.runs == 25
    assert not own.suits_a_gpu
    assert next(other.start())["cells"] == []
    assert other.cost.processor == 0


def test_the_controls_know_where_a_small_g_ships():
    small = {name: task["small_g"] for name, task in schema()["tasks"].items()}
    assert (small["ct"], small["mri"], small["deblur"]) == (None, {"coils": 1}, {})
