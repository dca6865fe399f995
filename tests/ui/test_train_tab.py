import asyncio
import re

import numpy as np
import pytest
from support.weights import tiny_recipe

import npn_demo as npn
from npn_demo.ui.serving.hosting import PRIVATE
from npn_demo.ui.serving.service import Service
from npn_demo.ui.serving.visitors import Visitor
from npn_demo.ui.tabs import train, training_plan
from npn_demo.ui.widget import STATIC

CHOICES = training_plan.Choices({"settings": {"size": 32}}, "cascade", "minute", "scratch", "built-in", None, "", 0, 0)


@pytest.fixture(autouse=True)
def brief(monkeypatch):
    monkeypatch.setattr(training_plan, "_fresh", lambda *_: (tiny_recipe(steps=2), None))


def test_a_training_ends_with_the_users_g_beside_the_shipped_one():
    trainings, visitor = train.Trainings(Service(PRIVATE)), Visitor()

    async def watch():
        return [news async for news in trainings.run(visitor, CHOICES, False)]

    *earlier, last = asyncio.run(watch())
    assert last["state"] == "done" and {news["state"] for news in earlier} <= {"waiting", "running"}
    assert not any("free place" in news["message"] for news in earlier) and not visitor.turns
    versus = last["versus"]
    assert versus["images"].keys() == {"truth", "own", "shipped"} and "Train for longer" in versus["verdict"]
    recipe = npn.load_checkpoint(visitor.files["g"]).header.recipe
    held = training_plan._built_in("mri").split(recipe.seed)[1].pictures
    experiment = npn.Experiment(npn.MRI(), size=32, iterations=1)
    images = [held[(2 * index + 1) * len(held) // 12].pixels.astype(np.float32) for index in range(6)]
    for name, weights in (("own", visitor.files["g"]), ("shipped", ())):
        scores = [npn.reconstruct(experiment, image, weights).references["network"]["psnr"] for image in images]
        assert versus["psnr"][name] == pytest.approx(np.mean(scores), abs=0.01)


def test_only_the_server_says_that_a_visitor_waits_and_stop_ends_the_wait():
    """A message that the browser wrote by itself could land after the server's last one, and stay."""
    assert not re.search("free place", (STATIC / "train.js").read_text(encoding="utf-8"))
    trainings, visitors = train.Trainings(Service(PRIVATE)), [Visitor() for _ in range(4)]

    async def watch():
        runs = [trainings.run(visitor, CHOICES, False) for visitor in visitors]
        assert ["free place" in (await anext(run))["message"] for run in runs] == [False, False, True, True]
        trainings.service.stop(visitors[2], "train")
        assert [news["state"] async for news in runs[2]] == ["stopped"]
        await runs[0].aclose()
        assert (await anext(runs[3]))["message"] == "Reading the data…"
        for run in runs:
            await run.aclose()

    asyncio.run(watch())
    assert not trainings.line
