"""The queue and the cache. The queue's order is tested on a clock that moves only when a job takes a step."""

import asyncio
import importlib.util
import threading
import time
import types

import numpy as np
import pytest
import torch
from support.jobs import last_status

import npn_demo as npn
from npn_demo.ui.figures import run_steps
from npn_demo.ui.serving import CACHE, PRIVATE, Job, Scheduler, Service, Visitor, Work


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


def test_identical_requests_are_computed_once_until_the_cache_drops_them():
    scheduler, work = Scheduler(), Counted()
    job = scheduler.join(Job("a", work))
    assert scheduler.join(Job("a", work)) is job
    work.release.set()
    until(lambda: job.ended)
    assert scheduler.join(Job("a", work)) is job
    assert work.starts == 1
    CACHE.shrink(0)
    assert scheduler.join(Job("a", work)) is not job
    until(lambda: work.starts == 2)


def test_a_full_cache_drops_the_least_recently_used_and_keeps_an_oversized_value():
    for key in range(6):
        CACHE.put(key, "value", 100 * CACHE.capacity)
    CACHE.get(0)
    CACHE.put("small", "value")
    assert [key for key in (*range(6), "small") if CACHE.get(key)] == [0, 2, 3, 4, 5, "small"]


def test_a_third_training_waits_without_reading_its_data_and_a_stopped_one_saves_first():
    service, visitors, works, prepared = Service(PRIVATE), [Visitor() for _ in range(3)], {}, []
    latest = {}

    async def train(number):
        def steps():
            prepared.append(number)
            yield from works.setdefault(number, Counted())()

        async for status in service.follow(visitors[number], "train", Work(steps, (), training=True), pause=0):
            latest[number] = status
        return latest[number]["state"], works[number].closed

    async def begun(*numbers):
        while not all(latest.get(number, {}).get("data") for number in numbers):
            await asyncio.sleep(0.01)

    async def watch():
        tasks = [asyncio.ensure_future(train(number)) for number in range(3)]
        await begun(0, 1)
        while "place 1" not in latest[2]["message"]:
            await asyncio.sleep(0.01)
        assert sorted(prepared) == [0, 1]
        service.stop(visitors[0], "train")
        await begun(2)
        for work in works.values():
            work.release.set()
        return await asyncio.gather(*tasks)

    assert asyncio.run(asyncio.wait_for(watch(), 60)) == [("stopped", True), ("done", True), ("done", True)]


def test_when_memory_is_short_jobs_wait_with_a_place_and_work_that_no_one_watches_is_dropped():
    scheduler, works = Scheduler(), [Counted() for _ in range(4)]
    scheduler._memory._limit = 0
    jobs = [scheduler.join(Job(index, work)) for index, work in enumerate(works)]
    until(lambda: all(job.snapshots for job in jobs[:2]))
    assert [scheduler.place(job) for job in jobs] == [0, 0, 1, 2]
    scheduler.leave(jobs[0])
    until(lambda: works[0].closed and works[2].starts)
    for job in jobs[1:]:
        scheduler.leave(job)
    until(lambda: not scheduler._jobs)


@pytest.mark.parametrize("ending", ["stop", "newer work", "closed tab"])
def test_work_ends_when_its_visitor_no_longer_wants_it(ending):
    service, work = Service(PRIVATE), Counted()
    visitor = service.visitors.get("tab")

    async def watch():
        async for update in service.follow(visitor, "panel", Work(work, ())):
            if update["data"] and ending == "stop":
                service.stop(visitor, "panel")
            elif update["data"] and ending == "closed tab":
                service.visitors.drop("tab")
            elif update["data"]:
                assert [status async for status in service.follow(visitor, "panel", Work(Counted(True), ()))][-1][
                    "state"
                ] == "done"
        return update["state"]

    assert asyncio.run(watch()) == ("stopped" if ending == "stop" else "running")
    until(lambda: work.closed and not service.scheduler._jobs)


class Simulation:
    """A scheduler on a simulated clock. A run takes one second: 0.15 for its picture, and the rest in 85 frames."""

    def __init__(self):
        self.now, self.scheduler, self.events = 0.0, Scheduler(), {}
        self.scheduler._worker = threading.current_thread()  # no one works until `run`
        self.scheduler._memory._limit = float("inf")

    def add(self, name, frames=85, each=0.01, then=None, **options):
        def steps():
            for frame in range(frames + 1):
                self.now += each if frame else 0.15
                self.events.setdefault(name, []).append(self.now)
                if then and frame == 1:
                    then()
                yield {"frame": frame}

        return self.scheduler.join(Job(name, steps, **options))

    def run(self):
        threading.Thread(target=self.scheduler._work, daemon=True).start()
        with self.scheduler._changed:
            assert self.scheduler._changed.wait_for(lambda: not self.scheduler._jobs, 30)


@pytest.fixture
def queue(monkeypatch):
    queue = Simulation()
    monkeypatch.setattr("npn_demo.ui.serving.scheduler.time", types.SimpleNamespace(monotonic=lambda: queue.now))
    return queue


def test_thirty_visitors_have_a_picture_and_then_a_frame_before_anyone_has_more(queue):
    for number in range(30):
        queue.add(number)
    queue.run()
    pictures, firsts, seconds, *_, lasts = zip(*queue.events.values(), strict=True)
    assert max(pictures) < min(firsts)
    assert max(firsts) < min(seconds)
    assert max(pictures) < 5
    assert max(lasts) - min(lasts) < 4


def test_a_quick_run_passes_six_long_ones_that_have_only_just_begun(queue):
    for number in range(6):
        queue.add(number, 40, 0.2, expected_seconds=8, then=(lambda: queue.add("quick")) if number == 0 else None)
    queue.run()
    assert queue.events["quick"][-1] - queue.events[0][1] < 1.7


def test_long_jobs_move_on_under_load_and_a_newcomer_does_not_starve_an_old_one(queue):
    def crowd():
        queue.add("new", 200, 0.1, expected_seconds=20)
        for number in range(12):
            queue.add(number)

    def old():
        queue.now += 100
        yield {"frame": 0}
        crowd()
        for _ in range(200):
            queue.now += 0.1
            queue.events.setdefault("old", []).append(queue.now)
            yield None

    queue.scheduler.join(Job("old", old, expected_seconds=120))
    queue.run()
    emptied = max(queue.events[number][-1] for number in range(12))
    steps = [sum(moment < emptied for moment in queue.events[name]) for name in ("old", "new")]
    assert min(steps) > 10
    assert abs(queue.events["old"][-1] - queue.events["new"][-1]) < 12


def test_background_work_waits_for_quick_work(queue):
    queue.add("background", background=True)
    queue.add("quick")
    queue.run()
    assert queue.events["quick"][-1] < queue.events["background"][0]


def test_the_page_knows_a_long_run_before_it_starts():
    def seconds(**settings):
        return Work(run_steps, (npn.Experiment(npn.MRI(), **settings), npn.Source())).cost.processor

    assert seconds() < 4 <= min(seconds(solver="dip"), seconds(denoiser="drunet"), seconds(size=512))


def one(value):
    yield {"value": value}


def test_output_that_is_not_json_fails_its_own_job_alone():
    service = Service(PRIVATE)
    for value, ending in ((object(), "error"), (np.float32(1), "done"), (torch.ones(2), "done"), ("text", "done")):
        assert last_status(service, Work(one, (value,)))["state"] == ending


def test_threads_follow_the_cores_that_other_programs_leave_free(monkeypatch, tmp_path):
    # A private copy of the module, since the queues of earlier tests may still be calling the real one.
    spec = importlib.util.find_spec("npn_demo.ui.serving.resources")
    spec.loader.exec_module(resources := importlib.util.module_from_spec(spec))
    counts, halves, usage = [4], [], [0.0, 0.0, 0.0, 4]
    monkeypatch.setattr(resources, "use_halves", halves.append)
    monkeypatch.setattr(
        resources, "torch", types.SimpleNamespace(get_num_threads=lambda: counts[-1], set_num_threads=counts.append)
    )
    monkeypatch.setattr(resources, "time", types.SimpleNamespace(monotonic=lambda: usage[0]))
    monkeypatch.setattr(resources, "_usage", lambda: tuple(usage))
    monkeypatch.setattr(resources, "_QUOTA", tmp_path / "cpu.max")
    cores = resources.Cores()

    def after_a_second(ours, others):
        usage[:3] = usage[0] + 1, usage[1] + ours + others, usage[2] + ours
        cores.adjust()
        return counts[-1]

    assert [after_a_second(*load) for load in ((3.8, 0.2), (2, 2), (0.5, 3.5), (1, 0))] == [4, 2, 1, 1]
    assert halves == [False, True, True, True]
    assert cores.are_short
    assert [after_a_second(1, 0) for _ in range(6)][-1] == 4
    assert not halves[-1]
    assert not cores.are_short

    def after_a_window(others):
        usage[:3] = usage[0] + 0.25, usage[1] + 0.25 * (1 + others), usage[2] + 0.25
        cores.adjust()
        return counts[-1]

    assert [after_a_window(others) for others in (0, 0, 0, 0, 0.5, 0, 0, 0, 0)] == [4] * 9
    assert [after_a_window(0.5) for _ in range(3)] == [4, 4, 3]
    assert after_a_window(2) == 2
    (tmp_path / "cpu.max").write_text("200000 100000\n")
    cores = resources.Cores()
    assert after_a_second(1, 0) == 2
    monkeypatch.setenv("NPN_THREADS", "3")
    cores = resources.Cores()
    assert after_a_second(0.5, 3.5) == 3
