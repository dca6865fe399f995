"""Each job on a device, against its answer on the processor.

`make test-gpu` names the device in `NPN_TEST_DEVICE`. Without that, the device is a stand-in that computes on the
processor and refuses what a GPU refuses.
"""

import contextlib
import os

import numpy as np
import pytest
import torch
from support.scans import lines, scan
from support.weights import tiny_recipe

import npn_demo as npn
from benchmarks.stand_in import DEVICE as STAND_IN
from benchmarks.stand_in import stand_in
from npn_demo.checkpoints import Recipe, shipped_g
from npn_demo.core.device import get_device
from npn_demo.io import default_sample
from npn_demo.networks import SYMMETRIES, Architecture, SelfEnsemble
from npn_demo.solvers import offered
from npn_demo.tasks import TASKS
from npn_demo.training import Dataset, Trainer, TrainingImage, phantom

NAMED = os.environ.get("NPN_TEST_DEVICE")
DEVICE = torch.device(NAMED) if NAMED else STAND_IN
SIZE, ITERATIONS = (64, 20) if NAMED else (32, 2)
"""The stand-in is slow, and its arithmetic is the processor's."""
DB = 0.05
pytestmark = [pytest.mark.slow, pytest.mark.usefixtures(*([] if NAMED else ["rough_network"]))]
only_when_named = pytest.mark.skipif(not NAMED, reason="for make test-gpu")


@pytest.fixture
def both(monkeypatch):
    """From a job to its answers with the processor, and then the device, as the one that the package uses."""

    def answers(job):
        with monkeypatch.context() as patch:
            patch.setenv("NPN_PRECISION", "float32")
            expected = job()
        monkeypatch.setenv("NPN_DEVICE", str(DEVICE))
        with contextlib.nullcontext() if NAMED else stand_in():
            return expected, job()

    return answers


def here(values):
    """As a user might hold them: on the device, and needing gradients."""
    return torch.as_tensor(values).to(get_device()).requires_grad_()


def runs():
    tasks = [*(kind() for kind in TASKS.values()), npn.MRI("cartesian", 4, coils=2), npn.MRI(mask="spokes")]
    for task in tasks:
        for place, solver in enumerate(offered(task.family)):
            marks = [only_when_named] if place else []
            yield pytest.param(task, solver, id=f"{task.networks}-{task.name}-{solver}", marks=marks)


@pytest.mark.parametrize("shape", [(16, 16), (16, 24)], ids=["in one batch", "one by one"])
def test_the_mean_of_the_network_over_flips_and_turns(shape, both):
    def job():
        H = npn.Deblur().operator(shape, 0, get_device())
        y = H.A(npn.load_sample("camera")[None, :, 90 : 90 + shape[0], 90 : 90 + shape[1]].to(get_device()))
        f = SelfEnsemble(shipped_g("photos").network(y.device), SYMMETRIES[2:6])
        with torch.no_grad():
            return f(y, H, H.A_adjoint, 0.01).cpu()

    expected, found = both(job)
    torch.testing.assert_close(found, expected, atol=0.02, rtol=0)


def test_the_doubt_which_asks_the_network_in_flips_and_turns(both):
    def job():
        experiment = npn.Experiment(npn.Deblur(), size=SIZE, iterations=ITERATIONS)
        return npn.reconstruct(experiment, here(npn.load_sample("astronaut"))).doubt.mean().item()

    expected, found = both(job)
    assert found == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("task", "solver"), [*runs()])
def test_a_run(task, solver, both):
    size = 32 if task.name == "single-pixel" else SIZE
    experiment = npn.Experiment(task, solver=solver, size=size, iterations=ITERATIONS)

    def job():
        result = npn.reconstruct(experiment, here(npn.load_sample(default_sample(task))))
        assert result.npn.image.device.type == get_device().type
        return [result.baseline.psnr[-1], result.npn.psnr[-1], result.references["network"]["psnr"]]

    expected, found = both(job)
    # Deep Image Prior trains a network, which amplifies any difference in rounding.
    assert found == pytest.approx(expected, abs=1 if solver == "dip" else DB)


def test_evaluate_and_a_sweep(both):
    experiment = npn.Experiment(npn.CT(), size=SIZE, iterations=ITERATIONS)

    def job():
        images = [here(npn.load_sample(name)) for name in ("chest-heart", "chest-airways")]
        table = npn.evaluate(experiment, images)[["linear", "baseline", "network", "npn"]]
        return [*table.to_numpy().ravel(), *(each.psnr for each in npn.sweep(experiment, images[0], values=[0.1, 1]))]

    expected, found = both(job)
    assert found == pytest.approx(expected, abs=DB)


def close(found, expected):
    """Within 1% of the image, which is 40 dB."""
    return np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)


@pytest.mark.parametrize("task", [npn.MRI(), npn.CT()], ids=["k-space", "sinogram"])
def test_a_measurement_and_its_companions_as_tensors(task, both):
    experiment = npn.Experiment(task, iterations=ITERATIONS, gamma=0.1, size=SIZE)
    if task.name == "mri":
        y, others = (scan(2, (32, 32)) * lines(32)).astype(np.complex64), {"mask": np.ones((32, 1)) * lines(32)}
    else:
        y, others = npn.simulate(experiment, npn.load_sample("chest-heart")).y[0, 0], {"angles": task.degrees}

    def job():
        given = {name: here(np.float32(values)) for name, values in others.items()}
        return npn.solve(npn.from_measurement(experiment, here(y), **given)).npn.image.numpy(force=True)

    expected, found = both(job)
    assert close(found, expected)


def test_restoring_a_stack_of_slices(both, tmp_path):
    slices = [scan(2, (32, 32), sample) * lines(32) for sample in ("brain-axial", "brain-coronal")]
    np.save(file := tmp_path / "scan.npy", np.stack(slices).astype(np.complex64))
    experiment = npn.Experiment(npn.MRI(), iterations=ITERATIONS, gamma=0.1)
    source = npn.Source(measurement=file, axes="slice,coil,row,column")
    assert close(*both(lambda: np.asarray(npn.restore(experiment, source).image)))


@only_when_named
def test_an_operator_of_ones_own_with_gamma_chosen_from_the_data(both, photo):
    x, kept = photo[None, :1, 80:112, 80:112], torch.from_numpy(np.random.default_rng(0).random((32, 32)) < 0.5)

    def job():
        mask = kept.to(get_device())
        problem = npn.custom_problem(lambda image: mask * image, y=here(kept * x))
        result = npn.solve(problem, iterations=ITERATIONS)
        return result.npn.image.numpy(force=True)

    expected, found = both(job)
    assert close(found, expected)


@pytest.mark.parametrize(
    "recipe",
    [
        tiny_recipe(),
        tiny_recipe(npn.Experiment(npn.SinglePixel(0.05), "learned", 0.05)),
        *(
            Recipe(role, family, Architecture(kind, (16, 16), 2, channels=channels), batch=1)
            for role, family, kind, channels in [
                ("g", "mri-complex", "deep", 2),
                ("g", "ct", "deep", 1),
                ("g", "photos", "deep", 3),
                ("direct", "mri", "dnsn", 1),
                ("unrolled", "photos", "unrolled", 1),
                ("denoiser", "ct", "denoiser", 1),
            ]
        ),
    ],
    ids=lambda recipe: f"{recipe.role}-{recipe.family}-{recipe.architecture.kind}",
)
@pytest.mark.usefixtures("short_validation", "small_batches")
def test_two_steps_of_training(recipe, both, tmp_path):
    images = Dataset([TrainingImage(phantom(np.random.default_rng(n), True), f"{n}", is_scan=True) for n in range(2)])

    def job():
        out = tmp_path / f"{get_device().type}.safetensors"
        trainer = Trainer(recipe.replace(steps=2), images, images, out, workers=1 if NAMED else 0)
        trainer.objective.examples.sizes = {64: 1}
        losses = [step.loss for step in trainer]
        return [*losses, npn.load_checkpoint(out).header.validation["loss"]]

    expected, found = both(job)
    assert found == pytest.approx(expected, abs=0.02)  # a loss is a logarithm, so this is 0.09 dB


def test_the_stand_in_refuses_what_a_gpu_does_and_a_finished_run_waits_no_more_for_more_iterations(monkeypatch, brain):
    monkeypatch.setenv("NPN_DEVICE", str(STAND_IN))
    with stand_in() as counts:
        with pytest.raises(RuntimeError, match="mixes"):
            torch.ones(2, device=STAND_IN) + torch.ones(2)
        problem, waits = npn.simulate(npn.Experiment(npn.MRI(), size=32, oracle=0.1), brain), []
        for iterations in (1, 2, 6):
            counts.clear()
            npn.solve(problem, iterations=iterations)
            waits.append(counts["waits"])
    assert 0 < waits[1] == waits[2]
