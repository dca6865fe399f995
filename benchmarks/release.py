"""This checkout's speed beside an earlier one's in FOLDER: `python -m benchmarks.release FOLDER`."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from .jobs import ROOT, Figures, doing_jobs
from .pairs import HEADER, Pair
from .server import browsing, serving

_RUNS = {
    "MRI": ("MRI()", "brain-axial"),
    "MRI, 8 coils": ("MRI('cartesian', 4, 8)", "brain-axial"),
    "CT": ("CT()", "chest-heart"),
    "deblurring": ("Deblur()", "astronaut"),
    "super-resolution": ("SuperResolution()", "astronaut"),
    "inpainting": ("Inpainting()", "astronaut"),
    "single pixel": ("SinglePixel()", "camera"),
}
_JOBS = {
    "runs": {f"A default run: {title}": f"run(npn.{task}, {sample!r})" for title, (task, sample) in _RUNS.items()},
    "evaluate": {"`evaluate` on 8 MRI slices, for each": "evaluate(npn.MRI(), 'brain-axial', 8)"},
    "training": {
        "Training, for each image: the shipped G, for one H": "train(npn.MRI(), 2, start='shipped')",
        "Training, for each image: a new cascade, for one H": "train(npn.MRI(), 8, start=None)",
        "Training, for each image: the shipped G, all H of MRI": "train(None, 3, start='shipped', family='mri')",
        "Training, for each image: the shipped G, all H of photos": "train(None, 3, start='shipped', family='photos')",
    },
}


def _milliseconds(figures: Callable[[str], Figures], call: str, clock: str) -> float:
    return figures(call)[clock]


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
    parser.add_argument("--only", choices=[*_JOBS, "page"], action="append")
    parser.add_argument(
        "--clock", choices=["wall", "cpu"], default="wall", help="cpu suits one thread of a busy machine"
    )
    options = parser.parse_args()
    if not (options.folder / "npn_demo").is_dir():
        parser.error(f"{options.folder} is no checkout of this project")
    print(HEADER)
    groups = options.only or [*_JOBS, "page"]
    with doing_jobs(ROOT) as ours, doing_jobs(options.folder) as theirs:
        for each in (ours, theirs):  # loads the libraries and the weights
            each("evaluate(npn.MRI(), 'brain-axial', 1, iterations=1)")
        for group in groups:
            for title, call in _JOBS.get(group, {}).items():
                both = (partial(_milliseconds, each, call, options.clock) for each in (ours, theirs))
                print(Pair(title, next(both), next(both), slow=True).row(options.rounds), flush=True)
    if "page" not in groups:
        return
    cold = partial(first_screen, ROOT), partial(first_screen, options.folder)
    print(Pair("The first screen, from the command", *cold, slow=True).row(options.rounds))
    with serving(ROOT) as (new, _), serving(options.folder) as (old, _):
        print(Pair("The first screen, for a visitor", partial(visit, new), partial(visit, old)).row(options.rounds))


if __name__ == "__main__":
    main()
