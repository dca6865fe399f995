"""Trainings that outlive their tab, and the checkpoints that they leave."""

import asyncio
import threading
import types
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from support.weights import falling_loss, same_weights, tiny_recipe, untrained

import npn_demo as npn
from npn_demo.checkpoints import store
from npn_demo.core.metrics import psnr
from npn_demo.problems import from_flat
from npn_demo.tasks import TASKS
from npn_demo.training import PRESETS, Dataset, Request, built_in, plan
from npn_demo.ui.serving import PRIVATE, PUBLIC, Service, Visitor
from npn_demo.ui.tabs.train import Trainings
from npn_demo.ui.tabs.train.checkpoints import CheckpointFolder, _describe, describe
from npn_demo.ui.tabs.train.jobs import Choices, prepare

CHOICES = Choices({"settings": {"size": 32}}, "cascade", "minute", "scratch", "built-in", None, "", 0.001, 0.01)
pytestmark = pytest.mark.usefixtures("rough_network", "short_validation", "small_batches")
TINY = {"widths": (16, 16), "stages": 1, "steps": 2, "rate": 0.001}


@pytest.fixture
def recipe(monkeypatch):
    """Fields that override the tab's next request for a new training. The built-in set is cut to a few images."""
    changes = dict(TINY)
    monkeypatch.setattr("npn_demo.training.request.built_in", lambda _: Dataset(built_in("mri").images[-10:]))
    monkeypatch.setattr(
        "npn_demo.ui.tabs.train.jobs.plan", lambda asked: plan(asked if asked.resume else replace(asked, **changes))
    )
    return changes


async def last_of(updates):
    return [news async for news in updates][-1]


async def until(updates, wanted):
    async for news in updates:
        if wanted(news):
            return news
    raise AssertionError(news)


def train(trainings, visitor, choices=CHOICES, resume=False):
    return asyncio.run(last_of(trainings.start(visitor, choices, resume)))


@pytest.mark.slow
def test_a_training_ends_with_the_users_g_beside_the_shipped_one(recipe):
    last = train(Trainings(Service(PRIVATE)), visitor := Visitor())
    assert last["state"] == "done"
    assert not visitor.subscriptions
    assert last["title"] == last["own"]["title"] == "MRI (radial, acceleration 8, size 32) on built-in images"
    versus = last["versus"]
    assert versus["name"] == last["own"]["name"]
    assert last["data"]["checks"][0][0] == 0
    assert versus["images"].keys() == {"truth", "own", "shipped"}
    assert "Train for longer" in versus["verdict"]
    (held,) = Dataset(built_in("mri").images[-10:]).split(0)[1].images
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=1)
    for name, weights in (("own", visitor.files["g"]), ("shipped", ())):
        problem = npn.simulate(experiment, held.pixels.astype(np.float32), weights)
        assert versus["psnr"][name] == pytest.approx(psnr(problem.least_squares, problem.truth).item(), abs=0.01)


@pytest.mark.parametrize("policy", [PRIVATE, PUBLIC], ids=["private", "public"])
@pytest.mark.slow
def test_a_training_outlives_its_tab_and_only_its_owner_sees_it(policy, recipe):
    trainings, before, after = Trainings(Service(policy)), Visitor(owner="me"), Visitor(owner="me")
    recipe["steps"] = 10**6

    async def reload():
        step = (await until(first := trainings.start(before, CHOICES, False), lambda news: news["data"]))["data"][
            "step"
        ]
        assert "state" not in (others := await last_of(trainings.attach(Visitor(), None)))
        assert bool(others["shelf"]) != policy.public
        await first.aclose()
        before.close()
        await until(again := trainings.attach(after, None), lambda news: news["data"]["step"] > step)
        trainings.stop(after)
        return await last_of(again)

    last = asyncio.run(reload())
    assert last["state"] == "stopped"
    assert [entry["name"] for entry in last["shelf"]] == [last["own"]["name"]]
    restarted = asyncio.run(last_of(Trainings(Service(policy)).attach(Visitor(owner="me"), last["own"]["name"])))
    assert (restarted["shelf"], bool(restarted["own"])) == (([], False) if policy.public else (last["shelf"], True))


@pytest.mark.slow
def test_an_early_stop_leaves_the_earlier_g_chosen_and_listed(recipe):
    trainings, visitor = Trainings(Service(PRIVATE)), Visitor()
    good, weights = train(trainings, visitor), visitor.files["g"].read_bytes()
    recipe |= {"steps": 10**6, "rate": 1e-6}

    async def stop_early():
        await until(run := trainings.start(visitor, CHOICES, False), lambda news: news["data"])
        trainings.stop(visitor)
        return await last_of(run)

    with patch("npn_demo.networks.optimiser.Optimiser.step"):
        last = asyncio.run(stop_early())
    assert "you keep the network that you had" in last["message"]
    assert (last["own"], last["shelf"]) == (good["own"], good["shelf"])
    recipe |= {"steps": 1, "seed": 1}
    assert len(train(trainings, visitor)["shelf"]) == 2
    assert visitor.files["g"].read_bytes() != weights
    trainings.store.from_list(visitor, {"act": "choose", "name": good["own"]["name"]})
    assert visitor.files["g"].read_bytes() == weights


@pytest.mark.slow
def test_resume_says_when_the_task_differs_and_refuses_other_images(recipe, tmp_path):
    train(Trainings(service := Service(PRIVATE)), visitor := Visitor())
    for name in "ab":
        np.save(tmp_path / name, np.random.default_rng(ord(name)).random((32, 32)))

    def prepared(resume=True, **changes):
        return prepare(replace(CHOICES, **changes), resume, visitor, service, CheckpointFolder(tmp_path))

    assert prepared().about["notes"] == []
    assert "not for Explore's CT (" in prepared(experiment={"settings": {"task": "ct"}}).about["notes"][0]
    others = {"data": "upload", "files": [tmp_path / "a.npy", tmp_path / "b.npy"]}
    with pytest.raises(npn.InputError, match=r"on built-in images\) was trained on other images"):
        prepared(**others)
    further = prepared(False, start="own", **others)
    assert further.about["title"] == "MRI (radial, acceleration 8, size 32) on a and 1 more"
    assert same_weights(further.plan.start, npn.load_checkpoint(visitor.files["g"]))

    train(Trainings(service), visitor, replace(CHOICES, **others))
    assert prepared(**others).about["notes"] == []
    with pytest.raises(npn.InputError, match="a and 1 more"):  # the controls after a restart
        prepared()


def test_a_public_folder_lasts_an_hour_after_its_owner_has_left(tmp_path, monkeypatch):
    trainings = Trainings(service := Service(PUBLIC))
    trainings.store.load(visitor := service.visitors.get("tab"), untrained(tmp_path / "g"), "g")
    (file,) = trainings.store.of(visitor.owner).files()
    clock = [trainings.store.of(visitor.owner).last_used]
    monkeypatch.setattr("npn_demo.ui.tabs.train.checkpoints.time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    for minutes, is_kept in ((90, True), (59, True), (2, False)):
        clock[0] += 60 * minutes
        trainings.clean_up()
        assert file.exists() == is_kept
        service.visitors.drop("tab")


def test_push_takes_the_branch_asks_before_replacing_and_can_be_private(hub, tmp_path):
    checkpoints, visitor = Trainings(Service(PRIVATE)).store, Visitor()
    checkpoints.load(visitor, first := untrained(tmp_path / "first"), "first")
    assert checkpoints.push(visitor, "me/g", "trial", True)["state"] == "done"
    assert "me/g" in hub.private
    assert "g-mri.safetensors" not in hub.repos["me/g", "main"]
    checkpoints.load(visitor, second := untrained(tmp_path / "second", tiny_recipe(seed=1)), "second")
    asked = checkpoints.push(visitor, "me/g", "trial", False)
    assert hub.repos["me/g", "trial"]["g-mri.safetensors"] == first.read_bytes()
    assert checkpoints.from_list(visitor, {"act": "push", **asked["confirm"]})["state"] == "done"
    assert hub.repos["me/g", "trial"]["g-mri.safetensors"] == second.read_bytes()
    with pytest.raises(npn.InputError, match="does not push"):
        Trainings(Service(PUBLIC)).store.from_list(visitor, {"act": "push", **asked["confirm"]})


def test_a_g_for_k_space_comes_with_settings_that_it_runs_on(brain):
    file = store.path_of("g-mri-complex")
    settings = describe(file)["settings"]
    assert npn.simulate(from_flat(settings | {"size": 32}), brain, file).g_relative_error < 1


@pytest.mark.slow
def test_a_task_of_the_users_own_trains_and_resumes(recipe, monkeypatch):
    with patch.dict(TASKS):

        @npn.define_task("every-other-row")
        def Rows(shape, first: int = 0):
            return lambda x: x[..., first::2, :]

        monkeypatch.setitem(PRESETS, "minute", replace(PRESETS["minute"], seconds=1))
        trainings, visitor = Trainings(Service(PUBLIC)), Visitor()
        choices = replace(CHOICES, experiment={"settings": {"task": "every-other-row", "first": 1, "size": 32}})
        for resume in (False, True):
            last = train(trainings, visitor, choices, resume)
            assert (last["state"], last["message"], last["notes"]) == ("done", "", [])
            assert last["own"]["tasks"] == ["every-other-row"]
            assert last["title"].startswith("Every other row (first 1")
    _describe.cache_clear()  # as after a restart
    rows = asyncio.run(last_of(trainings.attach(Visitor(owner=visitor.owner), None)))["shelf"]
    assert len(rows) == 2
    assert all(row["unusable"] and "'every-other-row', is not loaded" in row["text"] for row in rows)


@pytest.mark.parametrize(("device", "on_the_worker"), [("mps", True), ("cpu", False)])
def test_on_mps_only_the_worker_prepares_a_training(device, on_the_worker, monkeypatch):
    def refuse(*_):
        raise npn.InputError(threading.current_thread().name)

    monkeypatch.setattr("npn_demo.ui.tabs.train.trainings.get_device", lambda: types.SimpleNamespace(type=device))
    monkeypatch.setattr("npn_demo.ui.tabs.train.trainings.prepare", refuse)
    assert (train(Trainings(Service(PRIVATE)), Visitor())["message"] == "npn-worker") == on_the_worker


@pytest.mark.slow
def test_a_third_training_waits_in_the_queue_and_stop_ends_the_wait(recipe):
    service, visitors = Service(PRIVATE), [Visitor() for _ in range(4)]
    trainings, recipe["steps"] = Trainings(service), 10**6

    async def watch():
        runs = [trainings.start(visitor, CHOICES, False) for visitor in visitors]
        for run in runs[:2]:
            await until(run, lambda news: news["data"])
        for place, run in enumerate(runs[2:], 1):
            await until(run, lambda news, place=place: f"place {place} in the queue" in news["message"])
        trainings.stop(visitors[2])
        assert (await last_of(runs[2]))["state"] == "stopped"
        trainings.stop(visitors[0])
        await until(runs[3], lambda news: news["data"])
        for visitor in visitors:
            trainings.stop(visitor)
        await asyncio.gather(*map(last_of, runs), return_exceptions=True)

    asyncio.run(watch())
    assert not service.scheduler._jobs


def test_the_tab_plans_what_python_plans(tmp_path):
    prepared = prepare(
        replace(CHOICES, start="shipped"), False, Visitor(), Service(PRIVATE), CheckpointFolder(tmp_path)
    )
    assert prepared.plan.starts_from_shipped
    assert prepared.plan.recipe == plan(Request(npn.Experiment(npn.MRI(), size=32))).recipe


@pytest.mark.slow
def test_the_tab_keeps_the_shipped_weights_when_training_made_them_worse(recipe, monkeypatch):
    recipe |= {"widths": None, "stages": None, "steps": 1, "rate": 0.1}
    monkeypatch.setattr("npn_demo.training.objectives.log_error", falling_loss())
    last = train(Trainings(Service(PRIVATE)), visitor := Visitor(), replace(CHOICES, start="shipped"))
    assert "holds those" in last["versus"]["verdict"]
    assert same_weights(npn.load_checkpoint(visitor.files["g"]), store.shipped("g-mri"))


def test_a_public_server_reads_no_folder_and_caps_training(tmp_path):
    visitor = Visitor()

    def prepared(policy=PUBLIC, resume=False, gpu=None, **changes):
        service = Service(policy, gpu=gpu)
        return prepare(replace(CHOICES, **changes), resume, visitor, service, CheckpointFolder(tmp_path))

    with pytest.raises(npn.InputError, match="does not read its own folders"):
        prepared(data="folder", folder=str(tmp_path))
    with pytest.raises(npn.InputError, match="this server's limit"):
        prepared(network="unet", preset="paper")
    assert prepared(preset="coffee").plan.recipe.seconds == 120
    recipe = prepared(PRIVATE, preset="coffee").plan.recipe
    assert recipe.seconds == 600
    start = npn.load_checkpoint(untrained(tmp_path / "g", recipe.replace(batch=256)))
    replace(start, header=start.header.replace(elapsed=100)).save(visitor.new_path("g", "g"))
    resumed = prepared(resume=True).plan.recipe
    assert (resumed.seconds, resumed.batch) == (220, 2)
    # ZeroGPU counts each second as 1.5, out of 120 a day.
    assert 110 < 1.5 * prepared(resume=True, gpu=object()).work.cost.gpu <= 120
