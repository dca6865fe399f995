"""What commands print: notes, warnings, tables, and progress as a bar on a terminal or a line at intervals in a log."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.markup import escape
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from ..networks import tiles

_FIRST_LINE, _LATER_LINES = 3.0, 15.0
"""Seconds before a step's first line in a log, and between later ones. Chosen so that a quick step prints none."""


def warn(text: str) -> None:
    """Print a warning on standard error, in colour on a terminal."""
    Console(stderr=True, soft_wrap=True, highlight=False).print(f"[bold yellow]Warning:[/] {escape(text)}", emoji=False)


def note(text: str) -> None:
    print(text, file=sys.stderr)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    table = Table(*header, box=None, header_style="bold", pad_edge=False)
    for row in rows:
        table.add_row(
            *("" if cell is None else f"{cell:.5g}" if isinstance(cell, float) else escape(str(cell)) for cell in row)
        )
    Console(width=None if sys.stdout.isatty() else 200).print(table)


def _time_left(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(1, round(seconds))} s left"
    return f"about {seconds / 60:.0f} min left" if seconds < 5400 else f"about {seconds / 3600:.1f} h left"


@contextmanager
def working(title: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Show progress while the block runs. It gives a function to call after each of `total` parts."""
    began, ended = time.monotonic(), threading.Event()
    columns = (SpinnerColumn("line"), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn())
    count = TextColumn("{task.fields[count]}")
    progress = Progress(*columns, count, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = progress.add_task(title, total=total, count=f"0 of {total} done" if total else "")
    shown = progress.tasks[0]

    def advance() -> None:
        progress.advance(task)
        if total:
            left = _time_left((time.monotonic() - began) * (total - shown.completed) / shown.completed)
            progress.update(task, count=f"{shown.completed:.0f} of {total} done, {left}")

    def report() -> None:
        pause = _FIRST_LINE
        while not ended.wait(pause):
            print(f"{shown.description}… {shown.fields['count']}".strip(), file=sys.stderr, flush=True)
            pause = _LATER_LINES

    with ExitStack() as stack:
        stack.enter_context(
            tiles.reporting(lambda tile, count: progress.update(task, description=f"{title}, tile {tile} of {count}"))
        )
        if sys.stderr.isatty():
            stack.enter_context(progress)
        else:
            stack.callback(ended.set)
            threading.Thread(target=report, daemon=True).start()
        yield advance


def work_through(steps: Iterable[object], title: str, total: int | None = None) -> None:
    """Exhaust `steps`, and show progress."""
    with working(title, total) as advance:
        for _ in steps:
            advance()
