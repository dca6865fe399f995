"""`python -m benchmarks.load`: a full room, long jobs, a busy machine, and many runs in one browser.

Times are in units of one run alone on the same server. It uses only loopback, and is bounded.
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
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from typing import IO, Any

import psutil

import npn_demo as npn
from npn_demo.tasks import TASKS

from .pairs import clock
from .server import browsing, serving

_DEADLINE_SECONDS, _LONG_JOBS = 600, 6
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
        button = next(item["id"] for item in config["components"] if item["props"].get("value") == "Train")
        self.run_route = next(event["id"] for event in events if event["api_name"] == "reconstruct")
        self.train_route = next(event["id"] for event in events if [button, "click"] in event["targets"])

    def experiment(self, seat: int = 0) -> npn.Experiment:
        kinds = list(TASKS.values())
        return npn.Experiment(kinds[seat % len(kinds)](), seed=next(_seeds), iterations=self.iterations)

    def open(self, route: int, *values: object) -> IO[bytes]:
        """The stream of answers. Closing it ends the work."""
        session = uuid.uuid4().hex
        body = json.dumps({"data": values, "fn_index": route, "session_hash": session}).encode()
        join = urllib.request.Request(f"{self.url}/gradio_api/queue/join", body, {"Content-Type": "application/json"})
        urllib.request.urlopen(join, timeout=60).close()
        return urllib.request.urlopen(f"{self.url}/gradio_api/queue/data?session_hash={session}", timeout=60)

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


def full_room(visitors: Visitors, server: psutil.Process, count: int) -> bool:
    """The unit is the mean over the room's tasks of a run alone, after a first one that loads its weights."""
    seats = range(min(count, len(TASKS)))
    alone = [[visitors.visit(visitors.experiment(seat)).seconds for seat in seats] for _ in range(2)][-1]
    unit = statistics.mean(alone[seat % len(alone)] for seat in range(count))
    experiments, peak = [visitors.experiment(seat) for seat in range(count)], 0
    with ThreadPoolExecutor(count) as pool:
        futures = [pool.submit(visitors.visit, experiment) for experiment in experiments]
        while wait(futures, timeout=0.1).not_done:
            peak = max(peak, server.memory_info().rss)
    visits = [future.result() for future in futures]
    # The first iterations already tell one seed from another.
    expected = [npn.solve(npn.Source().problem(experiment), iterations=3).npn.phi for experiment in experiments]
    own = sum(
        visit.answer["state"] == "done"
        and all(abs(a / b - 1) < 1e-3 for a, b in zip(visit.answer["npn"]["phi"], phi, strict=False))
        for visit, phi in zip(visits, expected, strict=True)
    )
    pictures, ends = sorted(visit.picture / unit for visit in visits), sorted(visit.seconds / unit for visit in visits)
    print(f"{count} different runs at once; {own} visitors got their own result. One run alone takes {unit:.2f} s.")
    print(f"  Everyone had a picture after {pictures[-1]:.1f}. Runs finished from {ends[0]:.1f} to {ends[-1]:.1f}.")
    print(f"  The server's memory peaked at {peak / 1e6:.0f} MB.")
    return own == count


def _slowing(measure: Callable[[], float], trouble: contextlib.AbstractContextManager[object]) -> float:
    measure()
    alone = statistics.median(measure() for _ in range(3))
    with trouble:
        return statistics.median(measure() for _ in range(3)) / alone


def long_jobs(visitors: Visitors) -> None:
    @contextlib.contextmanager
    def behind(route: int, values: Callable[[], tuple[object, ...]]) -> Iterator[None]:
        with contextlib.ExitStack() as streams:
            for _ in range(_LONG_JOBS):
                streams.enter_context(visitors.open(route, *values()))
            time.sleep(2)
            yield
        time.sleep(3)  # for the server to notice

    def dip() -> tuple[object, ...]:
        return npn.Experiment(npn.MRI(), solver="dip", iterations=5000, seed=next(_seeds)).model_dump(), None

    def training() -> tuple[object, ...]:
        return json.dumps({"settings": {}}), "cascade", "minute", "scratch", "built-in", None, "", 0.001, 0.01, False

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
    parser.add_argument("--only", choices=parts, action="append")
    options = parser.parse_args()
    with serving() as (url, server):
        visitors = Visitors(url, options.iterations)
        measures = (
            lambda: full_room(visitors, server, options.visitors),
            lambda: long_jobs(visitors),
            lambda: busy_machine(visitors),
            lambda: many_runs(url, server, options.runs),
        )
        sound = [measure() for name, measure in zip(parts, measures, strict=True) if name in (options.only or parts)]
    sys.exit(0 if False not in sound else "A visitor got a wrong result, or memory grew from run to run.")


if __name__ == "__main__":
    main()
