"""A step's batch: each image with its own H, in one pass of the network, from this process or from workers."""

import multiprocessing
import pickle
import sys
from types import ModuleType, SimpleNamespace
from unittest.mock import patch

import numpy as np
import pytest
import torch
from support.weights import same_weights, tiny_recipe

import npn_demo as npn
from npn_demo.checkpoints import Recipe
from npn_demo.networks import Architecture
from npn_demo.tasks import TASKS
from npn_demo.training import Dataset, Trainer, TrainingImage, batch_for, phantom
from npn_demo.training.batches import Batches, Stacked
from npn_demo.training.workers import workers_for

IMAGES = Dataset([TrainingImage(phantom(np.random.default_rng(n), True), f"{n}", is_scan=True) for n in range(3)])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "family", "kind", "channels", "steps"),
    [
        ("g", "mri", "deep", 1, 2),
        ("g", "mri-complex", "deep", 2, 3),
        ("g", "photos", "deep", 3, 3),
        ("g", "ct", "deep", 1, 4),
        ("g", "single-pixel", "deep", 1, 1),
        ("g", "ct", "cascade", 1, 1),
        ("direct", "photos", "ddn-c", 1, 1),
        ("unrolled-npn", "mri", "unrolled", 1, 1),
    ],
)
@torch.no_grad()
@pytest.mark.usefixtures("float32")
def test_a_batch_gives_each_image_the_answer_that_it_gets_alone(role, family, kind, channels, steps, monkeypatch):
    monkeypatch.setattr("npn_demo.training.examples.mri._SIDES", (64,))
    recipe = Recipe(role, family, Architecture(kind, (8, 8), 2, channels=channels), batch=1)
    trainer = Trainer(recipe, IMAGES, IMAGES)
    objective, batches, source = trainer.objective, trainer.batches, trainer.objective.examples
    source.sizes = {32 if family in ("photos", "single-pixel") else 64: 1}
    torch.manual_seed(0)
    for parameter in objective.parameters():
        parameter.add_(0.03 * torch.randn_like(parameter))
    draws, draw, largest = [], source.draw, 0
    monkeypatch.setattr(source, "draw", lambda *args: draws.append(draw(*args)) or draws[-1])
    for step in range(steps):
        draws.clear()
        pieces = pickle.loads(pickle.dumps(batches[step]))
        assert kind != "deep" or all(isinstance(piece, Stacked) or len(piece.x) > 1 for piece in pieces)
        examples = batches.examples(pieces)
        together = {x.numpy().tobytes(): answer for each in examples for x, answer in answers(objective, each)}
        for alone in (source.measure(each, source.device, role == "unrolled-npn") for each in draws):
            for x, answer in answers(objective, alone):
                assert torch.allclose(together.pop(x.numpy().tobytes()), answer, atol=2e-3)
        assert not together
        largest = max(largest, len(draws) - len(examples))
    assert largest >= 2, "no pass took three operators at once"


def answers(objective, example):
    return zip(example.x, objective(example).estimate, strict=True)


@pytest.mark.slow
def test_the_held_out_examples_are_the_same_on_a_device_with_a_larger_batch():
    small, large = (Trainer(tiny_recipe(batch=batch), IMAGES, IMAGES).validate().loss for batch in (2, 32))
    assert small == large


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
def test_workers_change_no_weight_run_no_users_code_and_end_with_the_training(tmp_path, monkeypatch):
    script = tmp_path / "script.py"
    script.write_text("raise SystemExit('The script ran again.')")
    monkeypatch.setitem(sys.modules, "__main__", main := ModuleType("__main__"))
    main.__file__ = str(script)

    def local(shape):
        return (torch.rand(shape[1:]) < 0.5).mul

    with patch.dict(TASKS):
        task = npn.define_task("local", "mri")(local)
    own = tiny_recipe(npn.Experiment(task(), size=32), "deep", steps=3)
    general = Recipe("g", "mri", Architecture("deep", (8, 8), 2), steps=3, batch=1)
    for recipe in (own, general):
        here, there = (Trainer(recipe, IMAGES, IMAGES, workers=count) for count in (0, 2))
        before = set(multiprocessing.active_children())
        seen = [(step.loss, len(set(multiprocessing.active_children()) - before)) for step in there]
        assert seen[:2] == [(step.loss, 2) for step in here][:2]
        assert same_weights(here.best, there.best)
        assert set(multiprocessing.active_children()) <= before


def test_a_step_does_not_depend_on_the_steps_before_it():
    trainer = Trainer(Recipe("denoiser", "mri", Architecture("denoiser", (8,)), batch=1), IMAGES, IMAGES)
    _, (second,) = trainer.batches[0], trainer.batches[1]
    assert torch.equal(second.noisy, Batches(trainer.objective.examples, IMAGES)[1][0].noisy)
    assert not torch.equal(second.sigma[0], Batches(trainer.objective.examples, IMAGES, rank=1)[1][0].sigma[0])


@pytest.mark.parametrize(("gigabytes", "batch"), [(4, 8), (11, 16), (80, 32)])
def test_the_batch_follows_a_gpus_memory(gigabytes, batch, monkeypatch):
    monkeypatch.setattr(torch.cuda, "get_device_properties", lambda _: SimpleNamespace(total_memory=gigabytes * 2**30))
    assert (batch_for(torch.device("cuda"), 2), batch_for(torch.device("cpu"), 2)) == (batch, 2)


@pytest.mark.parametrize(
    ("device", "cores", "processes", "workers"), [("cpu", 2, 1, 0), ("cpu", 16, 1, 2), ("cuda", 16, 4, 3)]
)
def test_workers_take_the_cores_that_training_leaves(device, cores, processes, workers, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(cores), raising=False)
    monkeypatch.setenv("LOCAL_WORLD_SIZE", str(processes))
    assert workers_for(torch.device(device)) == workers
