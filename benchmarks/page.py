"""Starting the app, streaming to Chromium, and memory."""

import itertools
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Iterator

import npn_demo as npn
from npn_demo.ui.figures.run import run_steps

from .pairs import Pair, clock
from .server import ROOT, browsing, serving

_PEAK = """
import resource, npn_demo as npn
npn.reconstruct(npn.Experiment(npn.MRI(), iterations={}), npn.load_sample("brain-axial"))
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""


def _python(code: str) -> str:
    return subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True, capture_output=True, text=True).stdout


def _start_up() -> float:
    began = time.perf_counter()
    with serving():
        return 1000 * (time.perf_counter() - began)


def pairs(remarks: list[str]) -> Iterator[Pair]:
    """Figures that have no counterpart are added to `remarks`."""
    imports = clock(lambda: _python("import os, torch, deepinv, gradio; os._exit(0)"))
    yield Pair("`python app.py` until the page answers / the three imports", _start_up, imports, 1.2, slow=True)
    long, short = (lambda count=count: float(_python(_PEAK.format(count))) for count in (1000, 100))
    yield Pair("Peak memory at 1,000 iterations / at 100", long, short, 1.2, "MB", slow=True)

    image = npn.load_sample("brain-axial")
    fresh = (8 + number / 100 for number in itertools.count(1))  # never a run that is in a cache
    runs: list[list[float]] = []
    with serving() as (url, process), browsing(url) as page:

        def streamed() -> float:
            runs.append(page.evaluate("(value) => timeRun('Acceleration', value)", next(fresh)))
            page.wait_for_timeout(300)
            return runs[-1][-1]

        alone = clock(lambda: npn.reconstruct(npn.Experiment(npn.MRI(acceleration=next(fresh))), image))
        yield Pair("A run streamed to Chromium, to its last frame / with no page", streamed, alone, 1.5)
        gamma = [page.evaluate("(value) => timeRun('γ', value)", next(fresh) / 100)[0] for _ in range(5)]
        resident = process.memory_info().rss
    *_, last = run_steps(npn.Experiment(npn.MRI()), npn.Source())
    assert last is not None
    rate = statistics.median(1000 * (len(run) - 1) / max(run[-1] - run[0], 1) for run in runs)
    remarks += [
        f"From releasing a slider to the first new frame: {statistics.median(run[0] for run in runs):.0f} ms for the "
        f"mask, {statistics.median(gamma):.0f} ms for γ (aim: 300).",
        f"Frames drawn a second: {rate:.0f} (aim: 20).",
        f"Bytes a frame: {len(json.dumps(last)) / len(last['frames']):,.0f}.",
        f"The server's memory after these runs: {resident / 1e6:.0f} MB.",
    ]
