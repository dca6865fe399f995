"""What a visitor sends, what comes back, and what becomes of their files."""

import asyncio
import gc
import json
import types
from itertools import pairwise
from unittest.mock import patch

import numpy as np
import pytest
from filelock import FileLock
from hypothesis import given
from hypothesis import strategies as st

import npn_demo as npn
from npn_demo.operators.ranking import MOST_UNKNOWNS
from npn_demo.tasks import TASKS
from npn_demo.ui import read_link
from npn_demo.ui.inputs import read_request
from npn_demo.ui.serving import PRIVATE, Service, Visitor, Visitors, Work, policy_for, server_folder
from npn_demo.ui.serving.updates import UpdateRoute, Updates, difference
from npn_demo.ui.tabs import design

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


def test_a_poll_gets_only_its_own_tickets_changes_and_nothing_once_its_visitor_has_left(monkeypatch):
    monkeypatch.setattr("npn_demo.ui.serving.updates.POLL_SECONDS", 0.01)
    route, visitor = UpdateRoute(), Visitor()
    visitor.updates = route.open("mine")

    async def pull(ticket):
        return json.loads((await route.respond(types.SimpleNamespace(path_params={"ticket": ticket}))).body)

    async def watch():
        visitor.updates.publish("run", {"curve": [1]})
        assert await pull("another") is None
        assert await pull("mine") == {"value": {"run": {"curve": [1]}}}
        for curve in ([1, 2], [1, 2, float("nan")]):
            visitor.updates.publish("run", {"curve": curve})
        assert await pull("mine") == {"keys": {"run": {"keys": {"curve": {"kept": 1, "more": [2, None]}}}}}
        assert await pull("mine") == {"keys": {}}
        visitor.close()
        gc.collect()
        assert await pull("mine") is None

    asyncio.run(watch())


def test_a_panel_whose_status_is_not_json_does_not_silence_the_others():
    async def watch():
        updates = Updates()
        for count in (2, 3):
            updates.publish("arrays", {"data": {"curve": np.arange(count)}})
            updates.publish("broken", {"data": object(), "serial": 7})
            panels = json.loads(await updates.take())["value"]
        return panels

    panels = asyncio.run(watch())
    assert panels["arrays"] == {"data": {"curve": [0, 1, 2]}}
    assert (panels["broken"]["state"], panels["broken"]["serial"]) == ("error", 7)


def test_updates_are_throttled_until_one_is_urgent(monkeypatch):
    monkeypatch.setattr("npn_demo.ui.serving.updates._THROTTLE_SECONDS", 3600)

    async def watch():
        updates = Updates()
        updates.publish("run", "first", urgent=False)
        await updates.take()
        taking = asyncio.ensure_future(updates.take())
        updates.publish("run", "midway", urgent=False)
        assert not (await asyncio.wait([taking], timeout=0.05))[0]
        updates.publish("run", "last")
        return json.loads(await asyncio.wait_for(taking, 30))

    assert asyncio.run(watch()) == {"keys": {"run": {"value": "last"}}}


def one(value):
    yield {"value": value}


@pytest.mark.parametrize(
    ("arrivals", "state"),
    [(("ask 2", "ask 1"), "done"), (("stop 2", "ask 2"), "stopped"), (("ask 2", "stop 1"), "done")],
)
def test_requests_that_overtake_one_another_keep_their_meaning(arrivals, state):
    service, visitor = Service(PRIVATE), Visitor()

    async def arrive(text):
        verb, serial = text.split()
        asked = {"ticket": "t", "serial": int(serial)}
        if verb == "stop":
            return service.cancel(visitor, "panel", asked)
        return await service.submit(visitor, "panel", asked, lambda asked, _: Work(one, (asked["serial"],)))

    async def watch():
        await asyncio.gather(*map(arrive, arrivals))
        return json.loads(await visitor.updates.take())["value"]["panel"]

    news = asyncio.run(watch())
    assert (news["serial"], news["state"]) == (2, state)
    assert news["data"] in (None, {"value": 2})


def test_a_visitors_files_are_their_own_and_go_when_they_do():
    visitors, upload = Visitors(), {"image": "upload", "files": {"image": "image"}}
    first = visitors.get("a").add_file("image", npn.sample_path("cat"))
    second = visitors.get("a").add_file("image", npn.sample_path("coffee"))
    assert read_request(upload, visitors.get("a"))[1].image == second
    assert not first.exists()
    for asked in (upload, {"image": str(second)}, {"own_g": True}):
        with pytest.raises(npn.InputError):
            read_request(asked, visitors.get("b"))
    visitors.drop("a")
    assert not second.parent.parent.exists()


def test_start_up_removes_a_dead_servers_files_and_leaves_a_live_servers(tmp_path, monkeypatch):
    monkeypatch.setenv("GRADIO_TEMP_DIR", str(tmp_path))
    dead, unrelated = tmp_path / "npn-server-dead/uploads/scan.npy", tmp_path / "another-app/scan.npy"
    alive = tmp_path / "npn-server-alive/scan.npy"
    for file in (dead, unrelated, alive):
        file.parent.mkdir(parents=True)
        file.write_text("private")
    (tmp_path / "npn-server-dead.lock").touch()
    with FileLock(tmp_path / "npn-server-alive.lock"):
        first, second = server_folder.__wrapped__(), server_folder.__wrapped__()
    assert not list(tmp_path.glob("npn-server-dead*"))
    assert [path.exists() for path in (alive, unrelated, first, second)] == [True] * 4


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
    assert policy_for(host).public is public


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
    assert opened["settings"] == {"task": "mri"}
    assert cause in opened["warning"]


def test_a_link_keeps_its_settings_and_ignores_what_others_add():
    opened = read_link("?task=ct&angles=40&gamma=0&image=chest-heart&controls=off&__theme=dark&utm_source=mail")
    assert opened == {"settings": {"task": "ct", "angles": 40, "gamma": 0}, "image": "chest-heart", "crop": None}


def test_a_fault_in_a_users_task_names_its_line_and_a_way_out():
    with patch.dict(TASKS):

        @npn.define_task("divider")
        def Divider(shape, by: int = 0):
            return lambda x: x * (1 / by)

        with pytest.raises(npn.InputError) as refusal:
            npn.simulate(npn.Experiment(Divider(), size=32), npn.load_sample("cat"))
    line = Divider.function.__code__.co_firstlineno + 2
    assert str(refusal.value).startswith(f"Your own code failed at line {line} of 'test_serving.py'.")
    assert "division by zero. Try other settings" in str(refusal.value)


def test_p_over_n_is_swept_for_a_users_task_at_a_size_that_its_designs_allow():
    with patch.dict(TASKS):
        npn.define_task("halves")(lambda shape: lambda x: x[..., ::2, :])
        swept, *_ = design._p_sweep({"settings": {"task": "halves"}}, Visitor()).arguments
    assert 3 * swept.side**2 <= MOST_UNKNOWNS
    assert design._p_sweep({"settings": {"task": "mri"}}, Visitor()).arguments[0].side == 128
