import asyncio
import gc
import json
import threading
import time
import types
from dataclasses import replace
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.weights import untrained

import npn_demo as npn
from npn_demo.ui.inputs import read_link, read_request
from npn_demo.ui.serving import Scheduler, Service, Visitor, Visitors, Work, hosting
from npn_demo.ui.serving.shelves import Shelf
from npn_demo.ui.serving.updates import UpdateRoute as Feeds
from npn_demo.ui.serving.updates import difference
from npn_demo.ui.tabs.training_plan import Choices, plan


def until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


class Counted:
    """Work that goes on until it is released."""

    def __init__(self, released=False):
        self.starts, self.closed, self.release = 0, False, threading.Event()
        if released:
            self.release.set()

    def __call__(self):
        self.starts += 1
        try:
            while not self.release.wait(0.001):
                yield {"busy": True}
            yield {"text": "x" * 20_000}
        finally:
            self.closed = True


def test_identical_requests_are_computed_once_in_a_bounded_cache():
    scheduler, work = Scheduler(cache_bytes=70_000), Counted()
    job = scheduler.join("a", work)
    assert scheduler.join("a", work) is job
    work.release.set()
    until(lambda: job.ended)
    assert scheduler.join("a", work) is job and work.starts == 1
    for key in "bc":
        scheduler.join(key, Counted(released=True))
    until(lambda: not scheduler.busy)
    assert scheduler.join("a", work) is not job


def test_when_memory_is_short_jobs_wait_with_a_place_and_work_that_no_one_watches_is_dropped():
    scheduler, works = Scheduler(), [Counted() for _ in range(4)]
    scheduler._memory._limit = 0
    jobs = [scheduler.join(index, work) for index, work in enumerate(works)]
    until(lambda: all(job.seconds > 0.2 for job in jobs[:2]))
    assert [scheduler.place(job) for job in jobs] == [0, 0, 1, 2]
    scheduler.leave(jobs[0])
    until(lambda: works[0].closed and works[2].starts)
    for job in jobs[1:]:
        scheduler.leave(job)
    until(lambda: not scheduler.busy)


@pytest.mark.parametrize("ending", ["stop", "newer work", "closed tab"])
def test_work_ends_when_its_visitor_no_longer_wants_it(ending):
    service, work = Service(hosting.PRIVATE), Counted()
    visitor = service.visitors.get("tab")

    async def watch():
        async for update in service.follow(visitor, "panel", Work(work, ())):
            if update["data"] and ending == "stop":
                service.stop(visitor, "panel")
            elif update["data"] and ending == "closed tab":
                service.visitors.drop("tab")
            elif update["data"]:
                assert [news async for news in service.follow(visitor, "panel", Work(Counted(True), ()))][-1][
                    "state"
                ] == "done"
        return update["state"]

    assert asyncio.run(watch()) == ("stopped" if ending == "stop" else "running")
    until(lambda: work.closed and not service.scheduler.busy)


JSON = st.recursive(
    st.none() | st.integers(0, 2) | st.sampled_from(["a", "b"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["value", "keys", "x"]), inner),
    max_leaves=8,
)


def applied(old, change):
    if "keys" in change:
        return old | {key: applied(old.get(key), part) for key, part in change["keys"].items()}
    return old[: change["kept"]] + change["more"] if "kept" in change else change["value"]


@given(st.lists(JSON, min_size=2, max_size=6))
def test_the_changes_rebuild_each_snapshot(snapshots):
    for old, new in pairwise(snapshots):
        assert applied(old, difference(old, new)) == new


def test_a_feed_sends_only_what_is_new_to_its_own_ticket_and_goes_with_its_visitor(monkeypatch):
    monkeypatch.setattr("npn_demo.ui.serving.feed.PATIENCE_SECONDS", 0.01)
    feeds, visitor = Feeds(), Visitor()
    visitor.feed = feeds.open("mine")

    async def pull(ticket):
        return json.loads((await feeds.answer(types.SimpleNamespace(path_params={"ticket": ticket}))).body)

    async def watch():
        visitor.feed.publish("run", {"curve": [1]})
        assert await pull("another") is None and await pull("mine") == {"value": {"run": {"curve": [1]}}}
        for curve in ([1, 2], [1, 2, float("nan")]):
            visitor.feed.publish("run", {"curve": curve})
        assert await pull("mine") == {"keys": {"run": {"keys": {"curve": {"kept": 1, "more": [2, None]}}}}}
        assert await pull("mine") == {"keys": {}}
        visitor.close()
        gc.collect()
        assert await pull("mine") is None

    asyncio.run(watch())


def test_a_visitors_files_are_their_own_and_go_when_they_do():
    visitors = Visitors()
    first = visitors.get("a").add_file("image", npn.sample_path("cat"))
    second = visitors.get("a").add_file("image", npn.sample_path("coffee"))
    assert read_request({"image": "upload"}, visitors.get("a"))[1].image == second and not first.exists()
    for asked in ({"image": "upload"}, {"image": str(second)}, {"own_g": True}):
        with pytest.raises(npn.InputError):
            read_request(asked, visitors.get("b"))
    visitors.drop("a")
    assert not second.parent.parent.exists()


@pytest.mark.parametrize(
    ("host", "space", "public"),
    [
        ("127.0.0.1", "", False),
        ("localhost", "", False),
        ("[::1]", "", False),
        ("0.0.0.0", "", True),
        ("127.0.0.1", "a/b", True),
    ],
)
def test_public_mode_is_on_beyond_loopback_and_on_a_space(host, space, public, monkeypatch):
    monkeypatch.setenv("SPACE_ID", space)
    assert hosting.policy_for(host).public is public


def choices(**changes):
    plain = {
        "network": "cascade",
        "preset": "minute",
        "start": "scratch",
        "data": "built-in",
        "files": None,
        "folder": "",
    }
    return Choices({"settings": {"size": 32}}, **plain | changes, lambda1=0.001, lambda2=0.01)


def test_public_mode_reads_no_server_folder_and_caps_training(tmp_path):
    visitor = Visitor()

    def planned(policy=hosting.PUBLIC, resume=False, gpu=None, **changes):
        return plan(choices(**changes), resume, visitor, Service(policy, gpu=gpu), Shelf(tmp_path)).work

    with pytest.raises(npn.InputError, match="does not read its own folders"):
        planned(data="folder", folder=str(tmp_path))
    with pytest.raises(npn.InputError, match="this server's limit"):
        planned(network="unet", preset="paper")
    assert planned(preset="coffee").arguments[0].seconds == 120
    recipe = planned(hosting.PRIVATE, preset="coffee").arguments[0]
    assert recipe.seconds == 600
    start = npn.load_checkpoint(untrained(tmp_path / "g", recipe.replace(batch=256)))
    replace(start, header=start.header.replace(elapsed=100)).save(visitor.new_path("g", "g"))
    resumed = planned(resume=True).arguments[0]
    assert (resumed.seconds, resumed.batch) == (220, 2)
    # ZeroGPU counts each second as 1.5, out of 120 a day.
    assert 110 < 1.5 * planned(resume=True, gpu=object()).cost.gpu <= 120


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("task=mir", "Did you mean 'mri'"),
        ("gamma=lots", "gamma"),
        ("size=9999", "512"),
        ("mask=bits:128x128:eNo", "damaged"),
        ("image=../x", "Unknown sample"),
        ("task=ct&solver=unrolled", "solver for CT"),
        ("crop=1,2", "crop"),
        ("plant=needle_30_0.4_0.5", "two numbers for each point"),
        ("plant=crack_30_0.4_0.5_0.5", "kind"),
        ("plant=spot_0_0.4_0.5_7", "points"),
    ],
)
def test_a_damaged_link_gives_the_defaults_and_says_why(query, cause):
    opened = read_link(f"?{query}")
    assert opened["settings"] == {"task": "mri"} and cause in opened["warning"]


def test_a_link_keeps_its_settings_and_ignores_what_others_add():
    opened = read_link("?task=ct&angles=40&gamma=0&image=chest-heart&controls=off&__theme=dark&utm_source=mail")
    assert opened == {"settings": {"task": "ct", "angles": 40, "gamma": 0}, "image": "chest-heart", "crop": None}
