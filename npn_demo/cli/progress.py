"""Signs of life on standard error: a bar on a terminal, and elsewhere a line now and then for a step that is long."""

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

from ..networks import tiles

_FIRST_LINE, _LATER_LINES = 3.0, 15.0
"""Seconds."""


@contextmanager
def working(title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Call what it gives after each of `total` parts."""
    columns = (SpinnerColumn("line"), TextColumn("{task.description}"), BarColumn(), TimeElapsedColumn())
    progress = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task, done = progress.add_task(title, total=total), threading.Event()

    def report() -> None:
        pause = _FIRST_LINE
        while not done.wait(pause):
            count = f" {progress.tasks[0].completed:.0f} of {total} done" if total else ""
            print(f"{progress.tasks[0].description}…{count}", file=sys.stderr, flush=True)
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
        yield lambda: progress.advance(task)


def work_through(steps: Iterable[object], title: str, total: int | None = None) -> None:
    with working(title, total) as advance:
        for _ in steps:
            advance()
