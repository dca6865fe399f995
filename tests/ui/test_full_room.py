"""The scheduler's order, on a clock that moves only when a job takes a step."""

import asyncio
import json
import threading
import types

import numpy as np
import pytest
import torch

import npn_demo as npn
from npn_demo.ui.api import _answer
from npn_demo.ui.figures import run_steps
from npn_demo.ui.serving import PRIVATE, Scheduler, Service, Visitor, Work
from npn_demo.ui.serving import resources as machine
from npn_demo.ui.serving.updates import Updates as Feed


class Room:
    """A run alone takes one second: 0.15 for its picture, and the rest in 85 frames."""

    def __init__(self):
        self.now, self.scheduler, self.events = 0.0, Scheduler(), {}
        self.scheduler._worker = threading.current_thread()  # no one works until `open`
        self.scheduler._memory._limit = float("inf")

    def enter(self, name, frames=85, each=0.01, then=None, **options):
        def steps():
            for frame in range(frames + 1):
                self.now += each if frame else 0.15
                self.events.setdefault(name, []).append(self.now)
                if then and frame == 1:
                    then()
                yield {"frame": frame}

        return self.scheduler.join(name, steps, **options)

    def open(self):
        threading.Thread(target=self.scheduler._work, daemon=True).start()
        with self.scheduler._changed:
            assert self.scheduler._changed.wait_for(lambda: not self.scheduler.busy, 30)


@pytest.fixture
def room(monkeypatch):
    room = Room()
    monkeypatch.setattr("npn_demo.ui.serving.scheduler.time", types.SimpleNamespace(monotonic=lambda: room.now))
    return room


def test_thirty_visitors_have_a_picture_and_then_a_frame_before_anyone_has_more(room):
    for seat in range(30):
        room.enter(seat)
    room.open()
    pictures, firsts, seconds, *_, lasts = zip(*room.events.values(), strict=True)
    assert max(pictures) < min(firsts) and max(firsts) < min(seconds)
    assert max(pictures) < 5 and max(lasts) - min(lasts) < 4


def test_a_quick_run_passes_six_long_ones_that_have_only_just_begun(room):
    for seat in range(6):
        room.enter(seat, 40, 0.2, expected_seconds=8, then=(lambda: room.enter("quick")) if seat == 0 else None)
    room.open()
    assert room.events["quick"][-1] - room.events[0][1] < 1.7


def test_long_jobs_move_on_in_a_busy_room_and_a_newcomer_does_not_starve_an_old_one(room):
    def crowd():
        room.enter("new", 200, 0.1, expected_seconds=20)
        for seat in range(12):
            room.enter(seat)

    def old():
        room.now += 100
        yield {"frame": 0}
        crowd()
        for _ in range(200):
            room.now += 0.1
            room.events.setdefault("old", []).append(room.now)
            yield None

    room.scheduler.join("old", old, expected_seconds=120)
    room.open()
    emptied = max(room.events[seat][-1] for seat in range(12))
    steps = [sum(moment < emptied for moment in room.events[name]) for name in ("old", "new")]
    assert min(steps) > 10 and abs(room.events["old"][-1] - room.events["new"][-1]) < 12


def test_background_work_waits_for_quick_work(room):
    room.enter("background", background=True)
    room.enter("quick")
    room.open()
    assert room.events["quick"][-1] < room.events["background"][0]


def test_the_page_knows_a_long_run_before_it_starts():
    def seconds(**settings):
        return Work(run_steps, (npn.Experiment(npn.MRI(), **settings), npn.Source())).cost.processor

    assert seconds() < 4 <= min(seconds(solver="dip"), seconds(denoiser="drunet"), seconds(size=512))


def one(value):
    yield {"value": value}


async def states(service, work):
    return [news["state"] async for news in service.follow(Visitor(), "panel", work)]


def test_output_that_is_not_json_fails_its_own_job_alone():
    service = Service(PRIVATE)
    for value, ending in ((object(), "error"), (np.float32(1), "done"), (torch.ones(2), "done"), ("text", "done")):
        assert asyncio.run(asyncio.wait_for(states(service, Work(one, (value,))), 30))[-1] == ending


def test_a_panel_whose_news_is_not_json_does_not_silence_the_others():
    async def watch():
        feed = Feed()
        for count in (2, 3):
            feed.publish("arrays", {"data": {"curve": np.arange(count)}})
            feed.publish("broken", {"data": object(), "serial": 7})
            panels = json.loads(await feed.take())["value"]
        return panels

    panels = asyncio.run(watch())
    assert panels["arrays"] == {"data": {"curve": [0, 1, 2]}}
    assert (panels["broken"]["state"], panels["broken"]["serial"]) == ("error", 7)


def test_news_waits_for_the_pages_rest_until_some_is_urgent(monkeypatch):
    monkeypatch.setattr("npn_demo.ui.serving.feed._REST_SECONDS", 3600)

    async def watch():
        feed = Feed()
        feed.publish("run", "first", urgent=False)
        await feed.take()
        taking = asyncio.ensure_future(feed.take())
        feed.publish("run", "midway", urgent=False)
        assert not (await asyncio.wait([taking], timeout=0.05))[0]
        feed.publish("run", "last")
        return json.loads(await asyncio.wait_for(taking, 30))

    assert asyncio.run(watch()) == {"keys": {"run": {"value": "last"}}}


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
            return service.withdraw(visitor, "panel", asked)
        return await service.answer(visitor, "panel", asked, lambda asked, _: Work(one, (asked["serial"],)))

    async def watch():
        await asyncio.gather(*map(arrive, arrivals))
        return json.loads(await visitor.feed.take())["value"]["panel"]

    news = asyncio.run(watch())
    assert (news["serial"], news["state"]) == (2, state) and news["data"] in (None, {"value": 2})


def test_threads_follow_the_cores_that_other_programs_leave_free(monkeypatch, tmp_path):
    counts, halves, usage = [4], [], [0.0, 0.0, 0.0, 4]
    monkeypatch.setattr(machine, "use_halves", halves.append)
    monkeypatch.setattr(
        machine, "torch", types.SimpleNamespace(get_num_threads=lambda: counts[-1], set_num_threads=counts.append)
    )
    monkeypatch.setattr(machine, "time", types.SimpleNamespace(monotonic=lambda: usage[0]))
    monkeypatch.setattr(machine, "_usage", lambda: tuple(usage))
    monkeypatch.setattr(machine, "_QUOTA", tmp_path / "cpu.max")
    cores = machine.Cores()

    def after_a_second(ours, others):
        usage[:3] = usage[0] + 1, usage[1] + ours + others, usage[2] + ours
        cores.share()
        return counts[-1]

    assert [after_a_second(*load) for load in ((3.8, 0.2), (2, 2), (0.5, 3.5), (1, 0))] == [4, 2, 1, 1]
    assert halves == [False, True, True, True] and cores.are_short
    assert [after_a_second(1, 0) for _ in range(6)][-1] == 4 and not halves[-1] and not cores.are_short

    def after_a_window(others):
        usage[:3] = usage[0] + 0.25, usage[1] + 0.25 * (1 + others), usage[2] + 0.25
        cores.share()
        return counts[-1]

    assert [after_a_window(others) for others in (0, 0, 0, 0, 0.5, 0, 0, 0, 0)] == [4] * 9
    assert [after_a_window(0.5) for _ in range(3)] == [4, 4, 3] and after_a_window(2) == 2
    (tmp_path / "cpu.max").write_text("200000 100000\n")
    cores = machine.Cores()
    assert after_a_second(1, 0) == 2
    monkeypatch.setenv("NPN_THREADS", "3")
    cores = machine.Cores()
    assert after_a_second(0.5, 3.5) == 3


def test_the_api_gives_gs_image_before_the_first_frame_and_passes_warnings_on():
    *_, run = run_steps(npn.Experiment(npn.MRI(), size=32, iterations=1), npn.Source())
    early = _answer({"state": "running", "message": "", "data": run | {"frames": []}})
    assert (early["state"], early["iteration"]) == ("waiting", 0) and early["network"]["image"].startswith("data:")
    late = _answer({"state": "done", "message": "", "data": run | {"warnings": ["Check the mask."]}})
    assert late["warnings"] == ["Check the mask."]
