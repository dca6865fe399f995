"""`python -m benchmarks.load`: a full room at once, then many runs in one browser. Loopback only, and bounded."""

import argparse
import json
import sys
import time
import urllib.request
import uuid
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import psutil

import npn_demo as npn
from npn_demo.tasks import TASKS

from .server import browsing, serving

_DEADLINE_SECONDS, _MEMORY_LIMIT = 600, 2.5e9


def _visit(url: str, route: int, experiment: npn.Experiment) -> tuple[dict[str, Any], bool, float]:
    """One visitor's last answer, whether they were told their place, and their seconds."""
    session, began, told = uuid.uuid4().hex, time.monotonic(), False
    body = json.dumps({"data": [experiment.model_dump(), None], "fn_index": route, "session_hash": session}).encode()
    join = urllib.request.Request(f"{url}/gradio_api/queue/join", body, {"Content-Type": "application/json"})
    urllib.request.urlopen(join, timeout=60).close()
    with urllib.request.urlopen(f"{url}/gradio_api/queue/data?session_hash={session}", timeout=60) as stream:
        for line in stream:
            told = told or b"in the queue" in line
            if b'"process_completed"' in line:
                return json.loads(line.removeprefix(b"data: "))["output"]["data"][0], told, time.monotonic() - began
            if time.monotonic() - began > _DEADLINE_SECONDS:
                break
    raise TimeoutError("A visitor's run did not finish.")


def full_room(url: str, server: psutil.Process, visitors: int) -> bool:
    with urllib.request.urlopen(f"{url}/config") as response:
        route = next(event["id"] for event in json.load(response)["dependencies"] if event["api_name"] == "reconstruct")
    kinds = list(TASKS.values())
    experiments = [npn.Experiment(kinds[seat % len(kinds)](), seed=seat + 1) for seat in range(visitors)]
    peak = 0
    with ThreadPoolExecutor(visitors) as pool:
        futures = [pool.submit(_visit, url, route, experiment) for experiment in experiments]
        while wait(futures, timeout=0.1).not_done:
            peak = max(peak, server.memory_info().rss)
    answers, told, seconds = zip(*(future.result() for future in futures), strict=True)
    # The first iterations already tell one seed from another.
    expected = [npn.solve(npn.Source().problem(experiment), iterations=3).npn.phi for experiment in experiments]
    own = sum(
        answer["state"] == "done"
        and all(abs(a / b - 1) < 1e-3 for a, b in zip(answer["npn"]["phi"], phi, strict=False))
        for answer, phi in zip(answers, expected, strict=True)
    )
    print(f"{visitors} visitors at once: {own} got their own result, and {sum(told)} were shown their place.")
    print(f"They waited {min(seconds):.1f} to {max(seconds):.1f} s. Peak memory: {peak / 1e6:.0f} MB.")
    return own == visitors and peak < _MEMORY_LIMIT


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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--visitors", type=int, default=30, choices=range(1, 101), metavar="1..100")
    parser.add_argument("--runs", type=int, default=300, choices=range(3, 1001), metavar="3..1000")
    options = parser.parse_args()
    with serving() as (url, server):
        passed = [full_room(url, server, options.visitors), many_runs(url, server, options.runs)]
    sys.exit(0 if all(passed) else "The load test failed.")


if __name__ == "__main__":
    main()
