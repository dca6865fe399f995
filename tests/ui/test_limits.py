"""What a public server refuses, and that a private one does not."""

import time
from dataclasses import replace

import numpy as np
import pytest
from support.jobs import last_status

import npn_demo as npn
from npn_demo.ui.serving import PRIVATE, PUBLIC, Service, Work


def begun(*_):
    yield {"begun": True}


def outcome(policy, function, *arguments):
    return last_status(Service(policy), Work(function, arguments, shared=False))


@pytest.mark.parametrize(
    ("experiment", "cause"),
    [
        (npn.Experiment(npn.MRI(coils=16), size=512, iterations=1), "fewer coils"),
        (npn.Experiment(npn.MRI(), solver="dip", iterations=5000), "fewer iterations"),
        (npn.Experiment(npn.MRI(coils=16), size=256), None),
        (npn.Experiment(npn.Deblur(), size=512), None),
        (npn.Experiment(npn.CT(), size=256, solver="dip"), None),
    ],
)
def test_a_costly_simulation_is_refused_before_it_begins(experiment, cause):
    status = outcome(PUBLIC, begun, experiment, npn.Source())
    assert (status["data"] is None and cause in status["message"]) if cause else status["state"] == "done"
    assert outcome(PRIVATE, begun, experiment, npn.Source())["state"] == "done"


def test_a_measurement_is_judged_by_its_own_size(tmp_path):
    np.save(tmp_path / "k.npy", np.random.default_rng(0).normal(size=(4, 32, 48, 2)) @ [1, 1j])
    np.save(tmp_path / "photo.npy", np.random.default_rng(0).random((512, 512)))
    scan, photo = npn.Source(measurement=tmp_path / "k.npy"), npn.Source(measurement=tmp_path / "photo.npy")
    mri, deblur = (
        npn.Experiment(npn.MRI(), solver="dip", iterations=1000),
        npn.Experiment(npn.Deblur(), iterations=1000),
    )
    assert outcome(PUBLIC, begun, mri, scan)["state"] == "done"
    assert "4 coils of 1,536 pixels" in outcome(replace(PUBLIC, step_values=2000), begun, mri, scan)["message"]
    assert "limit of 120" in outcome(PUBLIC, begun, deblur, photo)["message"]
    assert outcome(PUBLIC, begun, deblur, photo.replace(crop=(0, 0, 0.5, 0.5)))["state"] == "done"


def test_a_job_that_outruns_every_forecast_is_ended_and_keeps_what_it_showed():
    def endless():
        while True:
            time.sleep(0.001)
            yield {"some": "rows"}

    status = outcome(replace(PUBLIC, job_seconds=0.01), endless)
    assert status["state"] == "error"
    assert "server's limit" in status["message"]
    assert status["data"] == {"some": "rows"}
