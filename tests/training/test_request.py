"""What a request to train comes to: its start, its schedule, its split, and what it hands back."""

import shlex
import shutil
from dataclasses import replace

import nibabel
import numpy as np
import pytest
import typer
from PIL import Image
from support.weights import falling_loss, same_weights, tiny_recipe, untrained

import npn_demo as npn
from npn_demo.checkpoints import Checkpoint, Header, read_header, sharing, shipped_g, store
from npn_demo.training import PRESETS, Dataset, Request, TrainingImage, plan, run

MRI = npn.Experiment(npn.MRI(), size=32)
IMAGES = [npn.sample_path(name) for name in ("brain-axial", "brain-coronal")]
pytestmark = pytest.mark.usefixtures("rough_network", "short_validation")
TINY = {"widths": (8, 8), "stages": 1}


def planned(**fields):
    return plan(Request(MRI, IMAGES, **fields))


@pytest.fixture
def plan_of(command, monkeypatch):
    """Runs `npn-demo train` up to its plan, and leaves untrained weights of that recipe at --out."""
    plans = []

    def plan_only(request, out, watch):
        plans.append(plan(request))
        recipe = plans[-1].recipe
        state = recipe.architecture.outline().to_empty(device="cpu").state_dict()
        out.write_bytes(Checkpoint(Header(recipe), {name: value.zero_() for name, value in state.items()}).to_bytes())
        raise typer.Exit

    def plan_of(*words):
        status, _, error = command(*words)
        assert status == 0, error
        return plans[-1]

    monkeypatch.setattr("npn_demo.cli.train.run", plan_only)
    return plan_of


@pytest.mark.parametrize(
    ("fields", "is_shipped"),
    [
        ({}, True),
        ({"network": "deep"}, True),
        ({"preset": "paper"}, True),
        ({"start": "shipped", "stages": 16}, True),
        ({"start": "shipped", "network": "unet"}, True),
        ({"network": "cascade"}, False),
        ({"stages": 2}, False),
        ({"role": "denoiser"}, False),
        ({"start": None}, False),
        ({"start": "scratch"}, False),
    ],
)
def test_training_starts_from_the_shipped_g_unless_another_network_is_given(fields, is_shipped):
    start = planned(**fields).start
    assert same_weights(start, shipped_g("mri")) if is_shipped else start is None


@pytest.mark.parametrize(
    ("fields", "seconds"),
    [({}, 55), ({"steps": 5000}, None), ({"preset": "coffee"}, 600), ({"steps": 5000, "seconds": 90}, 90)],
)
def test_python_and_the_command_plan_the_same_schedule(fields, seconds, plan_of, monkeypatch):
    monkeypatch.setattr("npn_demo.training.running.Trainer", lambda recipe, *_: pytest.fail(recipe.model_dump_json()))
    with pytest.raises(pytest.fail.Exception) as reached:
        npn.train(MRI, IMAGES, **fields)
    flags = [f"--{name}={value}" for name, value in fields.items()] + [f"--data={image}" for image in IMAGES]
    recipe = plan_of("train", "--size", 32, *flags).recipe
    assert recipe.model_dump_json() == reached.value.msg
    assert recipe.seconds == seconds
    assert recipe.steps == fields.get("steps", 10_000_000)


def test_a_resume_finishes_the_schedule_or_adds_the_presets_time(tmp_path):
    start = npn.load_checkpoint(untrained(tmp_path / "g", tiny_recipe(steps=6)))
    assert planned(start=start, resume=True).recipe == start.header.recipe
    finished = replace(start, header=start.header.replace(step=6, elapsed=10))
    assert planned(start=finished, resume=True).recipe.seconds == 10 + PRESETS["minute"].seconds


@pytest.mark.slow
def test_every_command_of_the_manifest_plans_the_recipe_that_was_trained(plan_of, tmp_path):
    (tmp_path / "images").mkdir()
    shutil.copy(npn.sample_path("shepp-logan"), "images")
    results = {}
    for name, entry in sharing.packaged_entries().items():
        if entry["role"] == "statistics":
            continue
        header, history = read_header(store.path_of(name.removesuffix(".safetensors"))), ()
        for line, recipe in zip(entry["command"].split(" && "), (*header.earlier, header.recipe), strict=True):
            words = ["images" if word.startswith("DATA/") else word for word in shlex.split(line)[1:]]
            before, history = results.get(history), (*history, line.replace(name, "FILE"))
            if history in results:  # many files share their first rounds
                continue
            if before:
                shutil.copy(before, name)
            made = plan_of(*words)
            assert made.recipe == recipe, line
            assert (made.start is not None) == ("--from" in words), line
            results[history] = shutil.move(name, f"round-{len(results)}")
    assert len(results) > 30


@pytest.mark.parametrize(
    "pattern",
    [
        "p{0}_{1}.png",
        "p{0}/{1}.dcm",
        "all/case_{0}_slice_{1}.png",
        "p{0}/t{1}_x.nii",
        "p{0}.nii.gz[{1}]",
        "p{0}.npy[{1}]",
    ],
)
def test_no_patient_is_on_both_sides_of_the_split(pattern):
    images = [TrainingImage(np.array(p), pattern.format(p, n), is_scan=True) for p in range(20) for n in range(3)]
    train, val = ([int(image.pixels) for image in side.images] for side in Dataset(images).split(0))
    assert (len(train), len(val)) == (54, 6)
    assert not set(train) & set(val)


@pytest.mark.parametrize("task", [npn.MRI(), npn.Deblur()], ids=lambda task: task.name)
def test_a_volume_is_held_out_whole_and_one_alone_is_refused(task, tmp_path):
    def add_volume(name):
        values = np.random.default_rng(0).random((32, 32, 5), np.float32)
        nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / name)

    request = Request(npn.Experiment(task, size=32), tmp_path, **TINY)
    add_volume("a.nii")
    with pytest.raises(npn.InputError, match=r"two readable image files or volumes.*--val"):
        plan(request)
    add_volume("b.nii")
    assert len({image.file[0] for image in plan(request).val.images}) == 1
    assert len(plan(request).val.images) == 5


def test_scans_whose_names_give_no_patient_are_split_by_file(tmp_path):
    for number in range(3):
        Image.fromarray(np.eye(32, k=number, dtype=np.uint8) * 255).save(tmp_path / f"slice_{number}.png")
    assert len(plan(Request(MRI, tmp_path, **TINY)).val.images) == 1


@pytest.mark.slow
def test_a_g_that_got_worse_on_the_held_out_images_is_replaced_by_its_start(tmp_path, monkeypatch):
    monkeypatch.setattr("npn_demo.training.objectives.log_error", falling_loss())
    outcome = run(Request(MRI, IMAGES, steps=1, batch=1, rate=0.1), tmp_path / "g")
    assert outcome.trainer.best.header.step == 1
    assert outcome.comparison.psnr["own"] < outcome.comparison.psnr["start"]
    for result in (outcome.checkpoint, npn.load_checkpoint(tmp_path / "g")):
        assert same_weights(result, shipped_g("mri"))
        assert result.header.recipe.sensing == MRI.sensing()
    assert [file.name for file in tmp_path.iterdir()] == ["g"]


@pytest.mark.slow
def test_a_g_that_got_better_is_handed_back(tmp_path):
    start = untrained(tmp_path / "start")
    outcome = run(Request(MRI, IMAGES, start=start, steps=30, batch=1, rate=0.005), None)
    assert outcome.comparison.psnr["own"] > outcome.comparison.psnr["start"]
    assert outcome.checkpoint is outcome.trainer.best


def test_a_second_training_to_a_file_in_use_is_refused(tmp_path):
    def meanwhile(_, trainer):
        with pytest.raises(npn.InputError, match="Another command is writing"):
            npn.train(MRI, IMAGES, out=tmp_path / "g", steps=1, **TINY)
        list(trainer)

    first = run(Request(MRI, IMAGES, steps=1, **TINY), tmp_path / "g", meanwhile)
    assert same_weights(npn.load_checkpoint(tmp_path / "g"), first.checkpoint)
