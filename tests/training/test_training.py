import itertools
import json
import shlex
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from support.weights import tiny_recipe

import npn_demo as npn
from npn_demo.checkpoints import manifest
from npn_demo.checkpoints.predictor import shipped_g
from npn_demo.core.files import packaged
from npn_demo.networks import Architecture, kinds_for
from npn_demo.training.augment import retoned
from npn_demo.training.datasets import built_in
from npn_demo.training.loop import Trainer
from npn_demo.training.presets import PRESETS, UNTIL_TIME_IS_UP, preset_recipe

ENTRIES = manifest.read(packaged("weights") / manifest.NAME)


@pytest.fixture(scope="module")
def pools():
    return built_in("mri").split(0)


def test_a_minute_from_a_deep_g_is_gentler_unless_s_is_learned_too():
    def rate(design, preset):
        experiment = npn.Experiment(npn.SinglePixel(), design)
        return preset_recipe("single-pixel", experiment, preset, start=shipped_g("single-pixel")).rate

    assert rate("qr", "minute") < rate("qr", "coffee") < rate("learned", "minute")


def errors(trainer):
    return [step.validation.relative_error for step in trainer if step.validation]


@pytest.mark.parametrize("network", [name for name in kinds_for("g") if name != "straight"])
def test_each_network_learns_and_its_checkpoint_serves_as_g(network, pools, tmp_path, brain):
    measured = errors(Trainer(tiny_recipe(kind=network, steps=80), *pools, tmp_path / "g"))
    assert measured[-1] < 0.95 < measured[0]
    assert npn.simulate(npn.Experiment(npn.MRI(), size=32), brain, tmp_path / "g").g_relative_error < 1


def test_one_seed_gives_one_checkpoint_and_stopping_keeps_the_best_for_a_resume(pools, tmp_path):
    recipe = tiny_recipe(steps=8)
    for name in "ab":
        checks = [
            step.validation.loss for step, _ in zip(Trainer(recipe, *pools, tmp_path / name), range(4), strict=False)
        ]
    first, second = (npn.load_checkpoint(tmp_path / name) for name in "ab")
    assert all(torch.equal(first.state[name], second.state[name]) for name in first.state)
    assert first.header.validation["loss"] <= min(checks) + 1e-5 and first.header.step >= 4
    steps = [step.step for step in Trainer(recipe, *pools, tmp_path / "a", first, resume=True)]
    assert steps == list(range(first.header.step + 1, 9))
    assert npn.load_checkpoint(tmp_path / "a").header.validation["loss"] < first.header.validation["loss"]


def test_a_timed_training_spends_little_of_its_time_on_validation(pools, tmp_path, monkeypatch):
    ticks = itertools.count()  # by this clock a step takes a second, and so does a validation
    monkeypatch.setattr("npn_demo.training.loop.time", SimpleNamespace(monotonic=lambda: next(ticks)))
    trainer = Trainer(tiny_recipe(steps=UNTIL_TIME_IS_UP).replace(seconds=20), *pools, tmp_path / "g")
    assert [step.step for step in trainer if step.validation] == [5, 10, 15, 20]


def test_a_learned_s_gains_coverage_stays_in_the_null_space_and_belongs_to_its_h(pools, tmp_path, brain):
    experiment = npn.Experiment(npn.SinglePixel(0.05), "learned", 0.05)
    errors(Trainer(tiny_recipe(experiment, steps=40, rate=0.002), *pools, tmp_path / "g"))
    learned = npn.simulate(experiment, brain, tmp_path / "g")
    assert (
        learned.coverage > 2 * npn.simulate(experiment.replace(s_design="qr"), brain).coverage
        and learned.leakage < 0.05
    )
    with pytest.raises(npn.InputError, match=r"learned for ratio=0\.05"):
        npn.simulate(experiment.replace(task=npn.SinglePixel(0.2)), brain, tmp_path / "g")


def test_the_paper_preset_has_the_papers_sizes():
    assert preset_recipe("mri", None, "paper", "unet").architecture == Architecture("unet", (128, 256, 512, 1024))
    small = npn.Experiment(npn.MRI(), size=32)
    assert all(preset_recipe("mri", small, preset, network).seconds for preset in PRESETS for network in kinds_for("g"))


@pytest.mark.parametrize(
    "name",
    [
        *("denoiser", "denoiser-mri", "g-mri", "g-photos", "g-ct", "learned-p10"),
        *("diffusion-ct", "unrolled-npn-mri", "ddn-c-single-pixel"),
    ],
)
def test_a_manifest_command_trains_the_same_recipe(name, command, tmp_path, monkeypatch):
    monkeypatch.setattr("npn_demo.training.loop._GENERAL_BATCHES", 1)
    for examples in ("examples.Examples", "families.ct.CTExamples", "families.photos.PhotoExamples"):
        monkeypatch.setattr(f"npn_demo.training.{examples}.sizes", {64: 1})
    (tmp_path / "images").mkdir()
    shutil.copy(npn.sample_path("camera"), "images")
    for line in ENTRIES[f"{name}.safetensors"]["command"].split(" && "):
        words = ["images" if word.startswith("DATA/") else word for word in shlex.split(line)]
        assert command(*words[1:], "--steps", 1)[0] == 0
    made, shipped = (
        npn.load_checkpoint(folder / f"{name}.safetensors").header for folder in (tmp_path, packaged("weights"))
    )
    assert [*made.earlier, made.recipe] == [recipe.replace(steps=1) for recipe in (*shipped.earlier, shipped.recipe)]


def test_a_g_from_scratch_is_trusted_less_than_one_from_the_shipped_weights(command, brain):
    experiment = npn.Experiment(npn.MRI(), size=64)
    small = ("train", "--task", "mri", "--size", 64, "--steps", 1, "--batch", 1)
    assert command(*small, "--out", "new.safetensors")[0] == 0
    assert command(*small, "--from", "shipped", "--out", "further.safetensors")[0] == 0
    further, new = (npn.reconstruct(experiment, brain, f"{name}.safetensors") for name in ("further", "new"))
    assert new.npn.settings["gamma"] < further.npn.settings["gamma"] and new.gain > -0.3
    assert new.npn.settings["strength"] > further.npn.settings["strength"]
    (point,) = npn.sweep(experiment, brain, values=[new.npn.settings["gamma"]], weights="new.safetensors")
    assert point.psnr == pytest.approx(new.npn.psnr[-1], abs=0.01)


def test_train_resume_and_run_from_the_command_line(command, tmp_path):
    small = ("--size", 32, "--widths", "16,16", "--stages", 1, "--batch", 1)
    assert command("train", "--task", "deblur", *small, "--steps", 2)[0] == 0
    status, printed, _ = command("train", "--resume", "--steps", 4)
    assert status == 0 and "step 4" in printed
    assert command("run", "--task", "deblur", "--size", 32, "--iterations", 2, "--weights", "g.safetensors")[0] == 0
    assert json.loads((tmp_path / "out/run.json").read_text())["source"]["weights"] == ["weights-1.safetensors"]


def test_a_random_tone_curve_changes_the_contrast_and_keeps_black_and_the_anatomy(brain):
    image = brain[0].numpy()
    views = [retoned(image, np.random.default_rng(seed)) for seed in range(8)]
    for view in views:
        assert view.min() == 0 and view.max() <= 1 and (view[image == 0] == 0).all()
        assert all(np.ptp(view[image == level]) == 0 for level in np.unique(image))
    assert np.ptp([np.median(view[image > 0.1]) for view in views]) > 0.1
    assert not retoned(np.zeros((4, 4)), np.random.default_rng(0)).any()
