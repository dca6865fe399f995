"""`python -m benchmarks.load`: a full room, long jobs, a busy machine, and many runs in one browser.

Times are in units of one run alone on the same server. It uses only loopback, and is bounded. If the room's range is
wide, compare `--threads 1` and `--threads 2`: a range that stays is the machine's, and one that goes was the server's.
"""

import argparse
import contextlib
import itertools
import json
import os
import statistics
import subprocess
import sys
import time
import urllib.request
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
import psutil

import npn_demo as npn
from npn_demo.tasks import TASKS

from .pairs import clock
from .server import browsing, serving

_DEADLINE_SECONDS, _LONG_JOBS, _OPENING = 600, 6, 3
_CALM_SECONDS = 2
"""Long enough for the server to take back the cores that it gave up to this script."""
_seeds = itertools.count(1)  # never a run that is in a cache


@dataclass(frozen=True)
class Visit:
    answer: dict[str, Any]
    picture: float
    """Seconds until the first picture."""
    seconds: float


class Visitors:
    """Calls the server as browsers do, through Gradio's queue."""

    def __init__(self, url: str, iterations: int | None) -> None:
        self.url, self.iterations = url, iterations
        with urllib.request.urlopen(f"{url}/config") as response:
            config = json.load(response)
        events = config["dependencies"]
        buttons = {str(item["props"].get("value")): item["id"] for item in config["components"]}
        self.run_route = next(event["id"] for event in events if event["api_name"] == "reconstruct")
        self.train_route, self.stop_route = (
            next(event["id"] for event in events if [buttons[name], "click"] in event["targets"])
            for name in ("Train", "Stop")
        )

    def experiment(self, seat: int = 0) -> npn.Experiment:
        kinds = list(TASKS.values())
        return npn.Experiment(kinds[seat % len(kinds)](), seed=next(_seeds), iterations=self.iterations)

    def open(self, route: int, *values: object) -> IO[bytes]:
        """The stream of answers. Closing it ends a run."""
        session = uuid.uuid4().hex
        body = json.dumps({"data": values, "fn_index": route, "session_hash": session}).encode()
        join = urllib.request.Request(f"{self.url}/gradio_api/queue/join", body, {"Content-Type": "application/json"})
        urllib.request.urlopen(join, timeout=60).close()
        return urllib.request.urlopen(f"{self.url}/gradio_api/queue/data?session_hash={session}", timeout=60)

    def stop_training(self, owner: str) -> None:
        body = json.dumps({"data": [json.dumps({"owner": owner})], "fn_index": self.stop_route, "session_hash": owner})
        address, kind = f"{self.url}/gradio_api/run/predict", {"Content-Type": "application/json"}
        urllib.request.urlopen(urllib.request.Request(address, body.encode(), kind), timeout=60).close()

    def visit(self, experiment: npn.Experiment) -> Visit:
        began, picture = time.monotonic(), 0.0
        with self.open(self.run_route, experiment.model_dump(), None) as stream:
            for line in stream:
                seconds = time.monotonic() - began
                picture = picture or seconds * (b"data:image" in line)
                if b'"process_completed"' in line:
                    return Visit(json.loads(line.removeprefix(b"data: "))["output"]["data"][0], picture, seconds)
                if seconds > _DEADLINE_SECONDS:
                    break
        raise TimeoutError("A visitor's run did not finish.")

    def quick(self) -> float:
        return self.visit(self.experiment()).seconds


@dataclass(frozen=True)
class Spell:
    """The machine during some work."""

    seconds: float
    server: float
    """How many cores the server used."""
    others: float
    """And this script, other programs and the hypervisor together."""


@contextlib.contextmanager
def _watching(server: psutil.Process) -> Iterator[list[Spell]]:
    def look() -> tuple[float, float, float]:
        times = psutil.cpu_times()
        busy = sum(getattr(times, name, 0) for name in ("user", "nice", "system", "steal"))
        return time.monotonic(), sum(server.cpu_times()[:2]), busy

    spell: list[Spell] = []
    before = look()
    yield spell
    seconds, ours, busy = (b - a for a, b in zip(before, look(), strict=True))
    spell.append(Spell(seconds, ours / seconds, max(0, busy - ours) / seconds))


def _range(values: Sequence[float], digits: int = 1) -> str:
    return f"{statistics.median(values):.{digits}f} ({min(values):.{digits}f} to {max(values):.{digits}f})"


def full_room(visitors: Visitors, server: psutil.Process, count: int, rounds: int) -> bool:
    """Each round's unit is the mean over the room's tasks of a run alone, just before the room and just after."""
    seats = range(min(count, len(TASKS)))

    def alone() -> tuple[float, Spell]:
        time.sleep(_CALM_SECONDS)
        with _watching(server) as spell:
            seconds = [visitors.visit(visitors.experiment(seat)).seconds for seat in seats]
        return statistics.mean(seconds[seat % len(seconds)] for seat in range(count)), spell[0]

    alone()  # loads the weights
    solos, peak, own = [alone()], 0, 0
    figures: dict[str, list[float]] = {"unit": [], "picture": [], "first": [], "last": []}
    print("round  alone, s  last run  cores of the server, alone / room  cores of others, alone / room")
    for number in range(1, rounds + 1):
        experiments = [visitors.experiment(seat) for seat in range(count)]
        with _watching(server) as room, ThreadPoolExecutor(count) as pool:
            futures = [pool.submit(visitors.visit, experiment) for experiment in experiments]
            while wait(futures, timeout=0.1).not_done:
                peak = max(peak, server.memory_info().rss)
        visits = [future.result() for future in futures]
        solos.append(alone())
        own += _own_results(visits, experiments)
        unit, ends = statistics.mean(seconds for seconds, _ in solos[-2:]), [visit.seconds for visit in visits]
        measured = (unit, max(visit.picture for visit in visits) / unit, min(ends) / unit, max(ends) / unit)
        for values, value in zip(figures.values(), measured, strict=True):
            values.append(value)
        used, others = (statistics.mean(getattr(s, name) for _, s in solos[-2:]) for name in ("server", "others"))
        cores = f"{used:26.2f} / {room[0].server:.2f}  {others:22.2f} / {room[0].others:.2f}"
        print(f"{number:5}  {unit:8.2f}  {measured[-1]:8.1f}  {cores}", flush=True)
    print(f"{count} different runs at once, as the median (and range) of {rounds} rounds.")
    print(f"  One run alone takes {_range(figures['unit'], 2)} s. {own} of {count * rounds} got their own result.")
    print(f"  Everyone had a picture after {_range(figures['picture'])}.")
    print(f"  The first run finished after {_range(figures['first'])}, and the last after {_range(figures['last'])}.")
    print(f"  The server's memory peaked at {peak / 1e6:.0f} MB.")
    return own == count * rounds


def _own_results(visits: Sequence[Visit], experiments: Sequence[npn.Experiment]) -> int:
    """How many answers are nearer to their own experiment's than to any other's in the room.

    The first iterations tell one seed from another. They are not equal to the digit, as threads change bfloat16's sums.
    """

    def opening(experiment: npn.Experiment) -> list[float]:
        frames = itertools.islice(npn.stream_problem(npn.Source().problem(experiment)), _OPENING)
        return [side.residual for frame in frames for side in (frame.baseline, frame.npn)]

    expected, own = np.log([opening(experiment) for experiment in experiments]), 0
    for seat, visit in enumerate(visits):
        if visit.answer["state"] == "done":
            found = np.log([visit.answer[side]["residual"][:_OPENING] for side in ("baseline", "npn")]).T.ravel()
            own += int(np.abs(expected - found).sum(1).argmin() == seat)
    return own


def _slowing(measure: Callable[[], float], trouble: contextlib.AbstractContextManager[object]) -> float:
    measure()
    alone = statistics.median(measure() for _ in range(3))
    with trouble:
        return statistics.median(measure() for _ in range(3)) / alone


def long_jobs(visitors: Visitors) -> None:
    owners: list[str] = []

    @contextlib.contextmanager
    def behind(route: int, values: Callable[[], tuple[object, ...]]) -> Iterator[None]:
        with contextlib.ExitStack() as streams:
            for _ in range(_LONG_JOBS):
                streams.enter_context(visitors.open(route, *values()))
            time.sleep(2)
            yield
        for owner in reversed(owners):
            visitors.stop_training(owner)
        time.sleep(3)  # for the server to notice

    def dip() -> tuple[object, ...]:
        return npn.Experiment(npn.MRI(), solver="dip", iterations=5000, seed=next(_seeds)).model_dump(), None

    def training() -> tuple[object, ...]:
        owners.append(uuid.uuid4().hex)
        asked = json.dumps({"settings": {}, "owner": owners[-1]})
        return asked, "cascade", "minute", "scratch", "built-in", None, "", 0.001, 0.01, False

    for title, route, values in (("DIP runs", visitors.run_route, dip), ("trainings", visitors.train_route, training)):
        print(f"A quick run behind {_LONG_JOBS} {title}: {_slowing(visitors.quick, behind(route, values)):.1f}.")


def busy_machine(visitors: Visitors) -> None:
    """With as many busy programs as cores, a fair share would make a run take about twice as long."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

    @contextlib.contextmanager
    def others() -> Iterator[None]:
        spin = f"import time; end = time.time() + {_DEADLINE_SECONDS}\nwhile time.time() < end: pass"
        programs = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(cores)]
        try:
            yield
        finally:
            for program in programs:
                program.kill()
                program.wait()

    in_python = clock(lambda: npn.solve(npn.Source().problem(visitors.experiment())))
    served, direct = (_slowing(measure, others()) for measure in (visitors.quick, in_python))
    print(f"With {cores} busy programs on {cores} cores: {served:.1f} on the server, and {direct:.1f} from Python.")


def many_runs(url: str, server: psutil.Process, runs: int) -> bool:
    """Memory after a third of the runs, and after all of them."""
    marks = []
    with browsing(f"{url}/?task=mri&iterations=10") as page:
        tools = page.context.new_cdp_session(page)
        for number in range(1, runs + 1):
            page.evaluate("(value) => timeRun('Acceleration', value)", 4 + number / 100)
            if number in (runs // 3, runs):
                tools.send("HeapProfiler.collectGarbage")
                marks.append((server.memory_info().rss, tools.send("Runtime.getHeapUsage")["usedSize"]))
    for name, before, after in zip(("Server", "Browser heap"), *marks, strict=True):
        print(f"{name}: {before / 1e6:.0f} MB after {runs // 3} runs, {after / 1e6:.0f} MB after {runs}.")
    return all(after < 1.1 * before for before, after in zip(*marks, strict=True))


def main() -> None:
    parts = ("room", "long", "busy", "browser")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=30, choices=range(1, 101), metavar="1..100")
    parser.add_argument("--runs", type=int, default=300, choices=range(3, 1001), metavar="3..1000")
    parser.add_argument("--iterations", type=int, help="of each run; by default the solver's own")
    parser.add_argument("--rounds", type=int, default=5, choices=range(1, 21), metavar="1..20", help="of the room")
    parser.add_argument("--threads", default="", help="fix the server's; by default it follows the free cores")
    parser.add_argument("--only", choices=parts, action="append")
    options = parser.parse_args()
    with serving(NPN_THREADS=options.threads) as (url, server):
        visitors = Visitors(url, options.iterations)
        measures = (
            lambda: full_room(visitors, server, options.visitors, options.rounds),
            lambda: long_jobs(visitors),
            lambda: busy_machine(visitors),
            lambda: many_runs(url, server, options.runs),
        )
        sound = [measure() for name, measure in zip(parts, measures, strict=True) if name in (options.only or parts)]
    sys.exit(0 if False not in sound else "A visitor got a wrong result, or memory grew from run to run.")


if __name__ == "__main__":
    main()
