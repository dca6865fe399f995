import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import npn_demo as npn
from npn_demo.problems import from_flat
from npn_demo.storage import read_run, to_csv
from npn_demo.tasks import pack, unpack

MRI = npn.MRI()
FAULTS = {
    "acceleration must lie between 2 and 16, not 40": lambda: npn.MRI(acceleration=40),
    "Did you mean 'radial'": lambda: npn.MRI("radail"),
    "Did you mean 'limited-angle'": lambda: npn.CT("limited_angle"),
    "Did you mean 'gamma'": lambda: npn.Experiment(MRI, gama=1),
    "Did you mean 'acceleration'": lambda: npn.Experiment({"name": "mri", "aceleration": 4}),
    "Did you mean 'pnp-fista'": lambda: npn.Experiment(MRI, solver="pnp_fista"),
    "Did you mean 'deblur'": lambda: npn.Experiment("debulr"),
    "'task' is required": lambda: npn.Experiment(),
    "S design for Deblurring": lambda: npn.Experiment(npn.Deblur(), "qr"),
    "size must lie between 32 and 512": lambda: npn.Experiment(MRI, size=10**9),
    "32 and 256 for CT": lambda: npn.Experiment(npn.CT(), size=300),
    "32 and 64 for Single": lambda: npn.Experiment(npn.SinglePixel(), size=65),
    "size of 32 or 64": lambda: npn.Experiment(npn.SinglePixel(mask="hadamard"), size=48),
    "1 and 1,000 for pnp-fista": lambda: npn.Experiment(MRI, iterations=1001),
    "1 and 5,000 for dip": lambda: npn.Experiment(MRI, solver="dip", iterations=5001),
    "gamma.*finite": lambda: npn.Experiment(MRI, gamma=float("nan")),
    "noise must lie between 0 and 0.1": lambda: npn.Experiment(MRI, noise=-1),
    "factor.*integer": lambda: npn.SuperResolution(2.5),
    "mask is empty": lambda: npn.MRI(np.zeros((32, 32))),
    "mask is 32×48 but k-space is 128×128": lambda: npn.Experiment(npn.MRI(np.ones((32, 48))), size=128),
    "mask has shape": lambda: npn.MRI(np.ones(32)),
    "mask is damaged": lambda: npn.MRI(npn.MRI(np.eye(32)).mask[:-6]),
    "kernel sums to zero": lambda: npn.Deblur(kernel=[[1, -1]]),
    "kernel holds NaN": lambda: npn.Deblur(kernel=[[1, np.nan]]),
    "sigma does not apply to MRI": lambda: from_flat({"task": "mri", "sigma": 2}),
    "Use load_image": lambda: npn.simulate(npn.Experiment(MRI), "brain.png"),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_bad_setting_names_the_cause(cause):
    with pytest.raises(npn.InputError, match=cause) as refusal:
        FAULTS[cause]()
    assert isinstance(refusal.value, ValueError)
    assert "\n" not in str(refusal.value)


@given(st.integers(1, 60), st.integers(1, 60), st.integers(0, 99))
def test_masks_and_kernels_survive_as_text(height, width, seed):
    values = np.random.default_rng(seed).random((height, width), np.float32)
    for array in (values, values > 0.5):
        np.testing.assert_array_equal(unpack(pack(array), "mask"), array)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
def test_an_experiment_survives_json_from_any_editor(encoding, tmp_path):
    experiment = npn.Experiment(npn.Deblur(kernel=np.eye(5) + 1), gamma=0.3, size=48)
    (tmp_path / "e.json").write_bytes(experiment.model_dump_json(indent=2).replace("\n", "\r\n").encode(encoding))
    assert npn.load_experiment(tmp_path / "e.json") == experiment == from_flat(experiment.flat())


def test_a_mask_of_another_task_is_named_as_that():
    for task in (npn.MRI, npn.SinglePixel):
        with pytest.raises(npn.InputError, match="'box' is for the task inpainting"):
            task(mask="box")


def test_stored_settings_may_be_numbers_in_quotes_but_not_words(tmp_path):
    def read(gamma):
        sides = {"baseline": {"strength": "0.02"}, "npn": {"strength": 0.01, "gamma": gamma}}
        (tmp_path / "run.json").write_text(json.dumps({"experiment": {"task": "mri"}, "settings": sides}))
        return read_run(tmp_path / "run.json")[0]

    assert read("0.3") == read(0.3) != read(0.4)
    for fault in ("high", None, [0.3], 10**400):
        with pytest.raises(npn.InputError, match="for NPN must all be numbers"):
            read(fault)


def test_text_that_looks_like_a_formula_stays_text_in_csv():
    assert to_csv(["a", "b"], [["=1+1", -2.5], ['x,"y"', None]]) == b'a,b\r\n\'=1+1,-2.5\r\n"x,""y""",\r\n'
