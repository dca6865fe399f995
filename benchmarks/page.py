"""Starting the app, streaming to Chromium, and memory."""

import contextlib
import functools
import itertools
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

import psutil

import npn_demo as npn
from npn_demo.ui.figures.run import run_steps

from .pairs import Measure, Pair, clock
from .server import ROOT, browser, browsing, serving

_RUN = "import npn_demo as n; n.reconstruct(n.Experiment(n.MRI(), iterations={}), n.load_sample('brain-axial'))"
_IMPORTS = "import os, torch, deepinv, gradio; os._exit(0)"


def _peak_megabytes(iterations: int) -> float:
    """Watched from outside: a child's own `ru_maxrss` starts at its parent's."""
    process, peak = psutil.Popen([sys.executable, "-c", _RUN.format(iterations)], cwd=ROOT), 0
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.005)
    if process.returncode:
        raise RuntimeError(f"The run of {iterations} iterations failed.")
    return peak / 1e6


def _python(*words: str) -> Measure:
    return clock(lambda: subprocess.run([sys.executable, *words], check=True, stdout=subprocess.DEVNULL, cwd=ROOT))


def _start_up() -> float:
    began = time.perf_counter()
    with serving():
        return 1000 * (time.perf_counter() - began)


def _first_screen() -> float:
    """From `python app.py` until Chromium, which is already running, has drawn a finished run."""
    with browser() as page:
        began = time.perf_counter()
        with serving(wait_for="/") as (url, _):
            page.goto(url)
            page.wait_for_selector("#viewer [data-iteration]", timeout=120_000)
            return 1000 * (time.perf_counter() - began)


def pairs(remarks: list[str]) -> Iterator[Pair]:
    """Figures that have no counterpart are added to `remarks`."""
    yield Pair(
        "`npn-demo --help` / importing torch", _python("-m", "npn_demo", "--help"), _python("-c", "import torch")
    )
    imports = _python("-c", _IMPORTS)
    yield Pair("`python app.py` until a run is on screen / the three imports", _first_screen, imports, slow=True)
    yield Pair("`python app.py` until the app answers / the three imports", _start_up, imports, slow=True)
    long, short = (functools.partial(_peak_megabytes, count) for count in (1000, 100))
    yield Pair("Peak memory at 1,000 iterations / at 100", long, short, "MB", slow=True)

    image = npn.load_sample("brain-axial")
    fresh = (8 + number / 100 for number in itertools.count(1))  # never a run that is in a cache
    runs: list[list[float]] = []
    with serving() as (url, process), browsing(f"{url}/?task=mri") as page:

        def streamed() -> float:
            runs.append(page.evaluate("(value) => timeRun('Acceleration', value)", next(fresh)))
            while (
                process.cpu_percent(0.3) > 20
            ):  # the page goes on to ask for the lead, which would slow the other side
                page.wait_for_timeout(100)
            return runs[-1][-1]

        alone = clock(lambda: npn.reconstruct(npn.Experiment(npn.MRI(acceleration=next(fresh))), image))
        yield Pair("A run streamed to Chromium, to its last frame / with no page", streamed, alone)
        gamma = [page.evaluate("(value) => timeRun('Trust, γ', value)", next(fresh) / 100)[0] for _ in range(5)]
        resident = process.memory_info().rss
    *_, last = run_steps(npn.Experiment(npn.MRI()), npn.Source())
    assert last is not None
    rate = statistics.median(1000 * (len(run) - 1) / max(run[-1] - run[0], 1) for run in runs)
    remarks += [
        f"From releasing a slider to the first new frame: {statistics.median(run[0] for run in runs):.0f} ms for the "
        f"mask, {statistics.median(gamma):.0f} ms for γ.",
        f"Frames drawn a second: {rate:.0f}.",
        f"Bytes a frame: {len(json.dumps(last)) / len(last['frames']):,.0f}.",
        f"The server's memory after these runs: {resident / 1e6:.0f} MB.",
    ]
