"""Trainings that outlive their tab, and the checkpoints that they leave."""

import asyncio
import re
import threading
import types
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from support.weights import tiny_recipe, untrained

import npn_demo as npn
from npn_demo.core.metrics import psnr
from npn_demo.tasks import TASKS
from npn_demo.training.pool import Pool
from npn_demo.ui.serving import PRIVATE, PUBLIC, Service, Visitor, shelves
from npn_demo.ui.tabs import own_g, training_plan
from npn_demo.ui.tabs.checkpoints import Checkpoints
from npn_demo.ui.tabs.trainings import Trainings
from npn_demo.ui.widget import STATIC

CHOICES = training_plan.Choices({"settings": {"size": 32}}, "cascade", "minute", "scratch", "built-in", None, "", 0, 0)

FRESH = training_plan._fresh


@pytest.fixture(autouse=True)
def recipe(monkeypatch):
    """What the next training's recipe changes. The built-in set is cut to a few pictures."""
    changes, pool = {"steps": 2, "batch": 2, "rate": 0.001}, training_plan._built_in("mri")
    monkeypatch.setattr(training_plan, "_built_in", lambda _: Pool(pool.pictures[-10:]))
    monkeypatch.setattr(training_plan, "_fresh", lambda _, experiment, *__: (tiny_recipe(experiment, **changes), None))
    return changes


async def last_of(updates):
    return [news async for news in updates][-1]


async def until(updates, wanted):
    async for news in updates:
        if wanted(news):
            return news
    raise AssertionError(news)


def train(trainings, visitor, choices=CHOICES, resume=False):
    return asyncio.run(last_of(trainings.run(visitor, choices, resume)))


def test_a_training_ends_with_the_users_g_beside_the_shipped_one():
    last = train(Trainings(Service(PRIVATE)), visitor := Visitor())
    assert last["state"] == "done" and not visitor.subscriptions
    assert last["title"] == last["own"]["title"] == "MRI (radial, acceleration 8, size 32) on built-in images"
    versus = last["versus"]
    assert versus["images"].keys() == {"truth", "own", "shipped"} and "Train for longer" in versus["verdict"]
    (held,) = training_plan._built_in("mri").split(0)[1].pictures
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=1)
    for name, weights in (("own", visitor.files["g"]), ("shipped", ())):
        problem = npn.simulate(experiment, held.pixels.astype(np.float32), weights)
        assert versus["psnr"][name] == pytest.approx(psnr(problem.least_squares, problem.truth).item(), abs=0.01)


@pytest.mark.parametrize("policy", [PRIVATE, PUBLIC], ids=["private", "public"])
def test_a_training_outlives_its_tab_and_only_its_owner_sees_it(policy, recipe):
    trainings, before, after = Trainings(Service(policy)), Visitor(owner="me"), Visitor(owner="me")
    recipe["steps"] = 10**6

    async def reload():
        step = (await until(first := trainings.run(before, CHOICES, False), lambda news: news["data"]))["data"]["step"]
        assert "state" not in (others := await last_of(trainings.attach(Visitor(), None)))
        assert bool(others["shelf"]) != policy.public
        await first.aclose()
        before.close()
        await until(again := trainings.attach(after, None), lambda news: news["data"]["step"] > step)
        trainings.stop(after)
        return await last_of(again)

    last = asyncio.run(reload())
    assert last["state"] == "stopped" and [entry["name"] for entry in last["shelf"]] == [last["own"]["name"]]
    restarted = asyncio.run(last_of(Trainings(Service(policy)).attach(Visitor(owner="me"), last["own"]["name"])))
    assert (restarted["shelf"], bool(restarted["own"])) == (([], False) if policy.public else (last["shelf"], True))


def test_an_early_stop_leaves_the_earlier_g_chosen_and_listed(recipe):
    trainings, visitor = Trainings(Service(PRIVATE)), Visitor()
    good, weights = train(trainings, visitor), visitor.files["g"].read_bytes()
    recipe |= {"steps": 10**6, "rate": 1e-6}

    async def stop_early():
        await until(run := trainings.run(visitor, CHOICES, False), lambda news: news["data"])
        trainings.stop(visitor)
        return await last_of(run)

    with patch("npn_demo.networks.optimiser.Optimiser.step"):
        last = asyncio.run(stop_early())
    assert "your G is as it was" in last["message"] and (last["own"], last["shelf"]) == (good["own"], good["shelf"])
    recipe |= {"steps": 1, "seed": 1}
    assert len(train(trainings, visitor)["shelf"]) == 2 and visitor.files["g"].read_bytes() != weights
    Checkpoints(trainings).act(visitor, {"act": "choose", "name": good["own"]["name"]})
    assert visitor.files["g"].read_bytes() == weights


def test_resume_says_when_the_task_or_the_data_differ(tmp_path):
    train(Trainings(service := Service(PRIVATE)), visitor := Visitor())
    for name in "ab":
        np.save(tmp_path / name, np.random.default_rng(ord(name)).random((32, 32)))

    def about(**changes):
        return training_plan.plan(replace(CHOICES, **changes), True, visitor, service, shelves.Shelf(tmp_path)).about

    assert about()["notes"] == []
    other = about(asked={"settings": {"task": "ct"}}, data="upload", files=[tmp_path / "a.npy", tmp_path / "b.npy"])
    assert other["title"] == "MRI (radial, acceleration 8, size 32) on a and 1 more"
    assert "not for Explore's CT (" in other["notes"][0] and "other data" in other["notes"][1]


def test_a_public_shelf_lasts_an_hour_after_its_owner_has_left(tmp_path, monkeypatch):
    trainings = Trainings(service := Service(PUBLIC))
    Checkpoints(trainings).load(visitor := service.visitors.get("tab"), untrained(tmp_path / "g"), "g")
    (file,) = trainings.shelves.of(visitor.owner).files()
    clock = [trainings.shelves.of(visitor.owner).seen]
    monkeypatch.setattr(shelves, "time", types.SimpleNamespace(monotonic=lambda: clock[0]))
    for minutes, is_kept in ((90, True), (59, True), (2, False)):
        clock[0] += 60 * minutes
        trainings.sweep()
        assert file.exists() == is_kept
        service.visitors.drop("tab")


def test_push_takes_the_branch_asks_before_replacing_and_can_be_private(hub, tmp_path):
    checkpoints, visitor = Checkpoints(Trainings(Service(PRIVATE))), Visitor()
    checkpoints.load(visitor, first := untrained(tmp_path / "first"), "first")
    assert checkpoints.push(visitor, "me/g", "trial", True)["state"] == "done" and "me/g" in hub.private
    assert "g-mri.safetensors" not in hub.repos["me/g", "main"]
    checkpoints.load(visitor, second := untrained(tmp_path / "second", tiny_recipe(seed=1)), "second")
    asked = checkpoints.push(visitor, "me/g", "trial", False)
    assert hub.repos["me/g", "trial"]["g-mri.safetensors"] == first.read_bytes()
    assert checkpoints.act(visitor, {"act": "push", **asked["confirm"]})["state"] == "done"
    assert hub.repos["me/g", "trial"]["g-mri.safetensors"] == second.read_bytes()
    with pytest.raises(npn.InputError, match="does not push"):
        Checkpoints(Trainings(Service(PUBLIC))).act(visitor, {"act": "push", **asked["confirm"]})


def test_a_g_for_k_space_comes_with_settings_that_it_runs_on(brain):
    file = npn.weights.store.path_of("g-mri-complex")
    settings = own_g.described(file)["settings"]
    assert npn.simulate(npn.problems.flat.from_flat(settings | {"size": 32}), brain, file).g_relative_error < 1


def test_a_task_of_the_users_own_trains_and_resumes(monkeypatch):
    with patch.dict(TASKS):

        @npn.define_task("every-other-row")
        def Rows(shape, first: int = 0):
            return lambda x: x[..., first::2, :]

        monkeypatch.setattr(training_plan, "_fresh", FRESH)
        monkeypatch.setitem(training_plan.PRESETS, "minute", replace(training_plan.PRESETS["minute"], seconds=1))
        trainings, visitor = Trainings(Service(PUBLIC)), Visitor()
        choices = replace(CHOICES, asked={"settings": {"task": "every-other-row", "first": 1, "size": 32}})
        for resume in (False, True):
            last = train(trainings, visitor, choices, resume)
            assert (last["state"], last["message"], last["notes"]) == ("done", "", [])
            assert last["own"]["tasks"] == ["every-other-row"] and last["title"].startswith("Every other row (first 1")


@pytest.mark.parametrize(("device", "on_the_worker"), [("mps", True), ("cpu", False)])
def test_on_mps_only_the_worker_prepares_a_training(device, on_the_worker, monkeypatch):
    def plan(*_):
        raise npn.InputError(threading.current_thread().name)

    monkeypatch.setattr("npn_demo.ui.serving.service.get_device", lambda: types.SimpleNamespace(type=device))
    monkeypatch.setattr("npn_demo.ui.tabs.trainings.plan", plan)
    assert (train(Trainings(Service(PRIVATE)), Visitor())["message"] == "npn-worker") == on_the_worker


def test_only_the_server_says_that_a_visitor_waits_and_stop_ends_the_wait(recipe):
    """A message that the browser wrote by itself could land after the server's last one, and stay."""
    assert not re.search("free place", (STATIC / "train.js").read_text(encoding="utf-8"))
    trainings, visitors = Trainings(Service(PRIVATE)), [Visitor() for _ in range(4)]
    recipe["steps"] = 10**6

    async def watch():
        runs = [trainings.run(visitor, CHOICES, False) for visitor in visitors]
        for run, words in zip(runs, ("Reading", "Reading", "free place", "free place"), strict=True):
            await until(run, lambda news, words=words: words in news["message"])
        trainings.stop(visitors[2])
        assert (await last_of(runs[2]))["state"] == "stopped"
        trainings.stop(visitors[0])
        await until(runs[3], lambda news: "free place" not in news["message"])
        for visitor, run in zip(visitors, runs, strict=True):
            trainings.stop(visitor)
            await asyncio.gather(last_of(run), return_exceptions=True)

    asyncio.run(watch())
    assert not trainings.line
