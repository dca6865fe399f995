"""A flag that repeats a stored value changes nothing, however its number is spelt."""

import pytest

import npn_demo as npn
from npn_demo.problems import from_flat, pack_sides
from npn_demo.solvers import SOLVERS
from npn_demo.tasks import TASKS

KNOBS = dict.fromkeys(SOLVERS["pnp-fista"].knobs, 0.5)
TUNED = pack_sides("pnp-fista", KNOBS, KNOBS | {"gamma": 0.3})


@pytest.mark.parametrize("name", TASKS)
def test_every_number_in_any_spelling_keeps_the_tuning(name):
    base = npn.Experiment(TASKS[name](), size=64, noise=0.02, p_ratio=0.1, solver="pnp-fista", tuned=TUNED)
    numbers = {key: value for key, value in base.flat().items() if type(value) in (int, float)}
    for form in ("{:g}", "{:.6f}", "+{:g}"):
        assert from_flat({key: form.format(value) for key, value in numbers.items()}, base) == base
    assert from_flat({"noise": "0.03"}, base).tuned is None


def test_a_repeated_value_holds_for_another_task():
    assert from_flat({"task": "ct", "size": "64"}, npn.Experiment(npn.MRI(), size=64)).size == 64
