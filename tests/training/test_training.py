"""The training loop, and what each role and network learns."""

import itertools
import json
from dataclasses import replace
from types import SimpleNamespace

import pytest
import torch
from support.weights import same_weights, tiny_recipe

import npn_demo as npn
from npn_demo.checkpoints import Recipe, shipped_g
from npn_demo.networks import Architecture, kinds_for
from npn_demo.training import PRESETS, Dataset, Trainer, built_in, preset_recipe


@pytest.fixture(scope="module")
def datasets():
    """The built-in images at half their size, which halves the time of a step of these small networks."""
    halved = [replace(image, pixels=image.pixels[::2, ::2]) for image in built_in("mri").images]
    return Dataset(halved).split(0)


def test_a_minute_from_a_deep_g_is_gentler_unless_s_is_learned_too():
    def rate(design, preset):
        experiment = npn.Experiment(npn.SinglePixel(), design)
        return preset_recipe("single-pixel", experiment, preset, start=shipped_g("single-pixel")).rate

    assert rate("qr", "minute") < rate("qr", "coffee") < rate("learned", "minute")


def errors(trainer):
    return [step.validation.relative_error for step in trainer if step.validation]


@pytest.mark.slow
@pytest.mark.parametrize("network", [name for name in kinds_for("g") if name != "straight"])
def test_each_network_learns_and_its_checkpoint_serves_as_g(network, datasets, tmp_path, brain, monkeypatch):
    monkeypatch.setattr("npn_demo.training.loop._VALIDATIONS", 1)
    trainer = Trainer(tiny_recipe(kind=network, steps=50), *datasets, tmp_path / "g")
    untrained = trainer.validate().relative_error
    assert untrained > 0.95
    assert errors(trainer)[-1] < 0.95
    assert npn.simulate(npn.Experiment(npn.MRI(), size=32), brain, tmp_path / "g").g_relative_error < 1


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
def test_one_seed_gives_one_checkpoint_and_stopping_keeps_the_best_for_a_resume(datasets, tmp_path):
    recipe = tiny_recipe(steps=8)
    for name in "ab":
        checks = [
            step.validation.loss for step, _ in zip(Trainer(recipe, *datasets, tmp_path / name), range(4), strict=False)
        ]
    first, second = (npn.load_checkpoint(tmp_path / name) for name in "ab")
    assert same_weights(first, second)
    assert first.header.validation["loss"] <= min(checks) + 1e-5
    assert first.header.step >= 4
    steps = [step.step for step in Trainer(recipe, *datasets, tmp_path / "a", first, resume=True)]
    assert steps == list(range(first.header.step + 1, 9))
    assert npn.load_checkpoint(tmp_path / "a").header.validation["loss"] < first.header.validation["loss"]


@pytest.mark.usefixtures("short_validation")
@pytest.mark.slow
def test_a_timed_training_spends_little_of_its_time_on_validation(datasets, tmp_path, monkeypatch):
    ticks = itertools.count()  # by this clock a step takes a second, and so does a validation
    monkeypatch.setattr("npn_demo.training.loop.time", SimpleNamespace(monotonic=lambda: next(ticks)))
    trainer = Trainer(tiny_recipe(steps=preset_recipe("mri", None).steps, seconds=20), *datasets, tmp_path / "g")
    assert [step.step for step in trainer if step.validation] == [5, 10, 15, 20]


@pytest.mark.slow
def test_a_learned_s_gains_coverage_stays_in_the_null_space_and_belongs_to_its_h(datasets, tmp_path, brain):
    experiment = npn.Experiment(npn.SinglePixel(0.05), "learned", 0.05)
    errors(Trainer(tiny_recipe(experiment, steps=40, rate=0.002), *datasets, tmp_path / "g"))
    learned = npn.simulate(experiment, brain, tmp_path / "g")
    assert learned.coverage > 2 * npn.simulate(experiment.replace(s_design="qr"), brain).coverage
    assert learned.leakage < 0.05
    with pytest.raises(npn.InputError, match=r"learned for ratio=0\.05"):
        npn.simulate(experiment.replace(task=npn.SinglePixel(0.2)), brain, tmp_path / "g")


def test_the_paper_preset_has_the_papers_sizes():
    assert preset_recipe("mri", None, "paper", "unet").architecture == Architecture("unet", (128, 256, 512, 1024))
    small = npn.Experiment(npn.MRI(), size=32)
    assert all(preset_recipe("mri", small, preset, network).seconds for preset in PRESETS for network in kinds_for("g"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("role", "family", "kind", "channels"),
    [
        ("g", "mri", "deep", 1),
        ("g", "mri-complex", "deep", 2),
        ("g", "photos", "deep", 3),
        ("g", "ct", "cascade", 1),
        ("denoiser", "photos", "denoiser", 3),
        ("denoiser", "mri-complex", "denoiser", 2),
        ("diffusion", "ct", "diffusion", 1),
        ("unrolled-npn", "mri", "unrolled", 1),
        ("direct", "single-pixel", "ddn-c", 1),
    ],
)
@pytest.mark.usefixtures("short_validation", "small_batches")
def test_a_step_of_each_role_and_family_changes_the_weights(role, family, kind, channels, datasets):
    trainer = Trainer(Recipe(role, family, Architecture(kind, (8, 8), 2, channels=channels), steps=1), *datasets)
    trainer.objective.examples.sizes = {32 if family == "single-pixel" else 64: 1}
    before = torch.nn.utils.parameters_to_vector(trainer.objective.parameters()).clone()
    (progress,) = trainer
    assert progress.validation.relative_error < 100
    assert not torch.equal(before, torch.cat([weights.flatten() for weights in trainer.objective.parameters()]))


@pytest.mark.slow
@pytest.mark.usefixtures("one_symmetry", "few_iterations", "short_validation")
def test_a_g_from_scratch_is_trusted_less_than_one_from_the_shipped_weights(command, brain):
    experiment = npn.Experiment(npn.MRI(), size=64)
    small = ("train", "--task", "mri", "--size", 64, "--steps", 1, "--batch", 1)
    small += tuple(f"--data={npn.sample_path(name)}" for name in ("brain-coronal", "brain-sagittal"))
    assert command(*small, "--from", "scratch", "--out", "new.safetensors")[0] == 0
    assert command(*small, "--out", "further.safetensors")[0] == 0
    further, new = (npn.reconstruct(experiment, brain, f"{name}.safetensors") for name in ("further", "new"))
    assert new.npn.settings["gamma"] < further.npn.settings["gamma"]
    assert new.gain > -0.3
    assert new.npn.settings["strength"] > further.npn.settings["strength"]
    (point,) = npn.sweep(experiment, brain, values=[new.npn.settings["gamma"]], weights="new.safetensors")
    assert point.psnr == pytest.approx(new.npn.psnr[-1], abs=0.01)


@pytest.mark.slow
@pytest.mark.usefixtures("short_validation")
def test_train_resume_and_run_from_the_command_line(command, tmp_path):
    small = ("--size", 32, "--widths", "16,16", "--stages", 1, "--batch", 1)
    data = [f"--data={npn.sample_path(name)}" for name in ("cat", "camera")]
    assert command("train", "--task", "deblur", *small, *data, "--steps", 2)[0] == 0
    status, printed, _ = command("train", "--resume", *data, "--steps", 4)
    assert status == 0
    assert "step 4" in printed
    assert command("run", "--task", "deblur", "--size", 32, "--iterations", 1, "--weights", "g.safetensors")[0] == 0
    assert json.loads((tmp_path / "out/run.json").read_text())["source"]["weights"] == ["weights-1.safetensors"]
