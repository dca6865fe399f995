import functools
import os
import sys

import pytest
from support.jobs import last_status
from support.spaces import StandInSpaces

import npn_demo as npn
from npn_demo.training import preset_recipe
from npn_demo.ui.figures import run_steps
from npn_demo.ui.serving import PUBLIC, Service, Work
from npn_demo.ui.serving.work import training_cost

pytestmark = pytest.mark.usefixtures("rough_network")
QUICK, LONG = npn.Experiment(npn.MRI()), npn.Experiment(npn.MRI(), solver="dip", iterations=1000)


@pytest.fixture
def spaces(monkeypatch):
    monkeypatch.setitem(sys.modules, "spaces", stand_in := StandInSpaces())
    monkeypatch.setenv("SPACES_ZERO_GPU", "true")
    monkeypatch.setenv("NPN_DEVICE", "auto")
    return stand_in


@functools.cache
def cached_device():
    return os.environ["NPN_DEVICE"]


def whereabouts(_, fault=None):
    from npn_demo.ui.serving import work

    if fault == "input":
        raise npn.InputError("The mask is empty.")
    if fault == "overrun" and os.environ["NPN_DEVICE"] == "auto":
        os._exit(1)
    yield {"device": getattr(work, "probe", cached_device.__wrapped__)()}


def outcome(function, *arguments, **options):
    return last_status(Service(PUBLIC), Work(function, arguments, **options))


def test_a_quick_run_stays_on_the_processor_and_costs_the_visitor_nothing(spaces):
    assert outcome(whereabouts, QUICK) == {"state": "done", "message": "", "data": {"device": "cpu"}}
    assert spaces.declared == 1
    assert spaces.reserved == []


@pytest.mark.slow
def test_long_work_reserves_what_it_needs_and_inherits_no_tensors_from_the_processor(spaces, monkeypatch):
    monkeypatch.setattr("npn_demo.ui.serving.work.probe", cached_device, raising=False)
    assert outcome(whereabouts, QUICK)["data"] == {"device": "cpu"}
    for long in (LONG, LONG.replace(iterations=3000)):
        assert outcome(whereabouts, long)["data"] == {"device": "auto"}
    training = training_cost(preset_recipe("mri", QUICK).seconds)
    assert outcome(whereabouts, "a minute", known_cost=training)["data"] == {"device": "auto"}
    short, longer, minute = spaces.reserved
    assert short < 40
    assert short < longer
    assert 1.5 * 55 < minute <= 120
    assert outcome(whereabouts, "longer", known_cost=training_cost(70))["data"] == {"device": "auto"}


@pytest.mark.parametrize(("left", "fault", "cause"), [(10, None, "10s left"), (120, "overrun", "aborted")])
def test_a_refusal_falls_back_to_the_processor_and_says_so(spaces, left, fault, cause):
    spaces.seconds_left = left
    status = outcome(whereabouts, LONG, fault)
    assert (status["state"], status["data"]) == ("done", {"device": "cpu"})
    assert "on the processor" in status["message"]
    assert cause in status["message"]


def test_a_fault_in_the_input_keeps_its_words(spaces):
    assert outcome(whereabouts, LONG, "input") == {"state": "error", "message": "The mask is empty.", "data": None}


@pytest.mark.slow
def test_a_real_run_crosses_to_the_gpus_process_and_back(spaces, monkeypatch):
    monkeypatch.setattr("npn_demo.ui.serving.zero_gpu._WORTH_A_GPU_SECONDS", 0)
    status = outcome(run_steps, QUICK.replace(size=32, iterations=2), npn.Source())
    assert len(spaces.reserved) == 1
    assert status["message"] == ""
    assert status["data"]["frames"][-1]["iteration"] == 2
