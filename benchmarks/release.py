"""This checkout's speed beside an earlier one's in FOLDER: `python -m benchmarks.release FOLDER`."""

import argparse
import contextlib
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from .pairs import HEADER, Pair
from .server import ROOT, browsing, serving

_RUNS = {
    "MRI": ("MRI()", "brain-axial"),
    "MRI, 8 coils": ("MRI('cartesian', 4, 8)", "brain-axial"),
    "CT": ("CT()", "chest-heart"),
    "deblurring": ("Deblur()", "astronaut"),
    "super-resolution": ("SuperResolution()", "astronaut"),
    "inpainting": ("Inpainting()", "astronaut"),
    "single pixel": ("SinglePixel()", "camera"),
}
_TIMER = """
import sys, timeit, npn_demo as npn
for line in sys.stdin:
    print(timeit.timeit(line, number=1, globals=vars()))
"""


@contextlib.contextmanager
def timing(folder: Path) -> Iterator[Callable[[str], float]]:
    """From a line of Python to its milliseconds, in one process that has imported the package in `folder`."""
    command, pipe = [sys.executable, "-u", "-c", _TIMER], subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdin=pipe, stdout=pipe, text=True) as process:

        def milliseconds(line: str) -> float:
            assert process.stdout is not None
            print(line, file=process.stdin, flush=True)
            return 1000 * float(process.stdout.readline())

        yield milliseconds


def first_screen(folder: Path) -> float:
    """From `python app.py` until Chromium shows a finished run."""
    began = time.perf_counter()
    with serving(folder) as (url, _), browsing(url):
        return 1000 * (time.perf_counter() - began)


def visit(url: str) -> float:
    """The same for a new browser, from a server that is already up."""
    began = time.perf_counter()
    with browsing(url):
        return 1000 * (time.perf_counter() - began)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    if not (options.folder / "npn_demo").is_dir():
        parser.error(f"{options.folder} is no checkout of this project")
    print(HEADER)
    with timing(ROOT) as ours, timing(options.folder) as theirs:
        for title, (task, sample) in _RUNS.items():
            line = f"npn.reconstruct(npn.Experiment(npn.{task}), npn.load_sample({sample!r}))"
            pair = Pair(f"A default run: {title}", partial(ours, line), partial(theirs, line))
            print(pair.row(options.rounds), flush=True)
    cold = partial(first_screen, ROOT), partial(first_screen, options.folder)
    print(Pair("The first screen, from the command", *cold, slow=True).row(options.rounds))
    with serving(ROOT) as (new, _), serving(options.folder) as (old, _):
        print(Pair("The first screen, for a visitor", partial(visit, new), partial(visit, old)).row(options.rounds))


if __name__ == "__main__":
    main()
