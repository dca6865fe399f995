"""Progress on standard error: a bar on a terminal, and in a log a line at intervals."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from ..networks import tiles

_FIRST_LINE, _LATER_LINES = 3.0, 15.0
"""Seconds before a step's first line in a log, and between later ones. Chosen so that a quick step prints none."""


def time_left(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(1, round(seconds))} s left"
    return f"about {seconds / 60:.0f} min left" if seconds < 5400 else f"about {seconds / 3600:.1f} h left"


@contextmanager
def working(title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show progress while the block runs. It gives a function to call after each of `total` parts."""
    columns = (SpinnerColumn("line"), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    progress = Progress(
        *columns,
        TextColumn("{task.fields[count]}"),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    )
    task = progress.add_task(title, total=total, count=f"0 of {total} done" if total else "")
    done, began = threading.Event(), time.monotonic()

    def advance() -> None:
        progress.advance(task)
        if total:
            parts = progress.tasks[0].completed
            left = time_left((time.monotonic() - began) * (total - parts) / parts)
            progress.update(task, count=f"{parts:.0f} of {total} done, {left}")

    def report() -> None:
        pause = _FIRST_LINE
        while not done.wait(pause):
            print(
                f"{progress.tasks[0].description}… {progress.tasks[0].fields['count']}".strip(),
                file=sys.stderr,
                flush=True,
            )
            pause = _LATER_LINES

    with ExitStack() as stack:
        stack.enter_context(
            tiles.reporting(lambda tile, count: progress.update(task, description=f"{title}, tile {tile} of {count}"))
        )
        if sys.stderr.isatty():
            stack.enter_context(progress)
        else:
            stack.callback(done.set)
            threading.Thread(target=report, daemon=True).start()
        yield advance


def work_through(steps: Iterable[object], title: str, total: int | None = None) -> None:
    """Exhaust `steps`, and show progress."""
    with working(title, total) as advance:
        for _ in steps:
            advance()
